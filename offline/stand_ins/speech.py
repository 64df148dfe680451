"""Eight synthesised talkers, under the numbers of the real ones. Needs eSpeak NG (on Debian, espeak-ng)."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile
import soxr

from offline.data import RATE

VOICES = {  # eSpeak's voice, and words a minute
    "367": ("en-us+f2", 150),
    "533": ("en-gb+f4", 145),
    "1688": ("en-us+m3", 155),
    "2033": ("en-us+m2", 140),
    "2414": ("en-gb+m7", 150),
    "3005": ("en-gb+m6", 160),
    "3080": ("en-us+f3", 135),
    "3331": ("en-us+f5", 155),
}
_UTTERANCES = 10
_CLAUSE = (  # one choice from each row makes a clause
    "the gardener|my sister|our teacher|a young doctor|the old captain|your neighbor|the driver|every student",
    "carried|painted|found|ordered|forgot|repaired|borrowed|counted|opened|delivered",
    "the yellow boxes|a wooden table|some fresh apples|the heavy curtains|a small engine|the morning paper|a letter",
    "in the kitchen|before breakfast|near the station|last winter|behind the church|on the island|after the storm",
)
_JOINTS = ", and then ", ", because ", ", while ", ", but "


def make(folder: Path) -> None:
    if not shutil.which("espeak-ng"):
        sys.exit("The stand-in talkers need eSpeak NG: install it (on Debian, espeak-ng), or set STREAMSEP_SHARED.")
    lines, spoken = [], folder / "spoken.wav"
    for talker, (voice, pace) in VOICES.items():
        (folder / talker).mkdir()
        rng = np.random.default_rng(int(talker))
        for number in range(_UTTERANCES):
            clauses = [" ".join(rng.choice(row.split("|")) for row in _CLAUSE) for _ in range(rng.integers(1, 4))]
            text = clauses[0] + "".join(rng.choice(_JOINTS) + clause for clause in clauses[1:])
            subprocess.run(["espeak-ng", "-v", voice, "-s", str(pace), "-g", "5", "-w", spoken, f"{text}."], check=True)
            sound = _stressed(soxr.resample(*soundfile.read(spoken), RATE), rng)
            soundfile.write(folder / talker / f"{talker}-{number}.flac", sound, RATE)
            lines.append(f"{talker}-{number} {text.replace(',', '').upper()}\n")
    spoken.unlink()
    (folder / "transcripts.txt").write_text("".join(lines))


def _stressed(sound: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """eSpeak's syllables are all equally loud. People's are not, and so each dominates a mixture now and then."""
    syllables = np.arange(len(sound)) * 4 / RATE
    levels_db = rng.normal(0, 6, int(syllables[-1]) + 2).clip(-9, 9)
    sound = sound * 10 ** (np.interp(syllables, np.arange(len(levels_db)), levels_db) / 20)
    return sound / (2 * np.abs(sound).max())
