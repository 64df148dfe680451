"""Stereo source images of three talkers and of three instruments, in simulated rooms."""

from pathlib import Path

import numpy as np
import soundfile

from offline.data import RATE
from offline.rendering.acoustics import heard_through, simulated_response, towards
from offline.rendering.scenes import SISEC, dry

_SOURCES = {  # the reverberation time, and each sound's azimuth
    "sisec_speech": (0.13, {"speech/367": 40, "speech/3080": 100, "speech/3331": 135}),
    "sisec_music": (0.25, {"music/nodrums_1": 50, "music/nodrums_2": 85, "music/nodrums_3": 135}),
}
_SIZE, _CENTRE = (4.45, 3.55, 2.5), np.array([2.1, 1.5, 1.4])


def make(folder: Path) -> None:
    for scene, (stem, spacing) in SISEC.items():
        (t60, azimuths), microphones = _SOURCES[scene], _CENTRE + np.outer([-spacing / 2, spacing / 2], [1, 0, 0])
        for number, (sound, azimuth) in enumerate(azimuths.items(), 1):
            response = simulated_response(_SIZE, t60, microphones, _CENTRE + towards(azimuth))
            image = heard_through(response, dry(sound, 10 * RATE))[: 10 * RATE]
            soundfile.write(folder / f"{stem}_sim_{number}.flac", 0.03 * image / image.std(), RATE)
