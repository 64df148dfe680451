"""Two synthesised trios of ten seconds: the pieces of ensemble.py, played by decaying partials and bursts of noise."""

from pathlib import Path

import numpy as np
import soundfile

from offline.data import RATE
from offline.ensemble import SEMIQUAVER_SECONDS, notes_of

_SECONDS = 10
_TRACKS = {  # the part, the piece, and the seconds in which a note falls to 1/e
    "nodrums_1": ("bass", 0, 0.5),
    "nodrums_2": ("melody1", 0, 1.0),
    "nodrums_3": ("midrange", 0, 0.3),
    "wdrums_1": ("melody2", 1, 0.03),  # so short a note is a drum
    "wdrums_2": ("midrange", 1, 0.4),
    "wdrums_3": ("bass", 1, 0.5),
}


def make(folder: Path) -> None:
    rng = np.random.default_rng(0)
    for name, (part, piece, decay) in _TRACKS.items():
        played, timbre = [], rng.uniform(0.3, 1, 16) / np.arange(1, 17)
        for pitches, length in notes_of(part, _SECONDS, piece):
            time = np.arange(round(length * SEMIQUAVER_SECONDS * RATE)) / RATE
            hertz = np.outer(440 * 2 ** ((pitches - 69) / 12), np.arange(1, 17))
            tone = (timbre * (hertz < RATE / 2)).ravel() @ np.sin(2 * np.pi * np.outer(hertz, time))
            sound = rng.standard_normal(len(time)) if decay < 0.1 else tone
            played.append(sound * np.exp(-time / decay) * np.minimum(1, 300 * np.minimum(time, time[::-1])))
        track = np.concatenate(played)[: _SECONDS * RATE]
        soundfile.write(folder / f"{name}.flac", track / (2 * np.abs(track).max()), RATE)
