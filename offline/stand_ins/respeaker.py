"""Simulated clips of one to three talkers at once, named after their directions as the real ReSpeaker clips are."""

from pathlib import Path

import numpy as np
import soundfile

from offline.data import RATE
from offline.rendering.acoustics import towards
from offline.rendering.meeting_recipes import ARRAYS, Meeting, Talker
from offline.stand_ins.recordings import mixture_of

_DIRECTIONS = {"2033": (180, 19), "3080": (224, 34), "2414": (269, 49)}  # azimuth and elevation
_DISTANCE = 1.5


def make(folder: Path) -> None:
    ARRAYS["respeaker"] = 0.0323 * towards(np.arange(45, 360, 90))
    name, talkers = f"{100 * _DISTANCE:.0f}cm", []
    for voice, (azimuth, elevation) in _DIRECTIONS.items():
        along, up, _ = _DISTANCE * towards(elevation)
        talkers.append(Talker(voice, azimuth, along, height=up))
        name += f"_a{azimuth}e{elevation}"
        clip = mixture_of(Meeting("respeaker", 0.3, tuple(talkers), overlap=1, seconds=15))
        soundfile.write(folder / f"{name}.flac", clip, RATE)
