"""Simulated meetings in the place of the real recordings: a walker, and a device that hears its loudspeaker."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

from offline.data import RATE
from offline.rendering.acoustics import ring
from offline.rendering.meeting_recipes import ARRAYS, Meeting, Talker
from offline.rendering.meetings import render


def mixture_of(meeting: Meeting) -> np.ndarray:
    with TemporaryDirectory() as folder:
        render(meeting, Path(folder))
        return soundfile.read(Path(folder, "mix.wav"))[0]


def make(folder: Path) -> None:
    ARRAYS["ring8"] = -ring(8, 0.1)
    walker = Meeting("ring8", 0.25, (Talker("2033", 0, 1.5, walks=5),), seconds=15)
    soundfile.write(folder / "one_walker_8ch.flac", mixture_of(walker), RATE)
    echo = mixture_of(Meeting("pair", 0.3, (Talker("367", 60),), seconds=20, loudspeaker=("2414", 30)))
    soundfile.write(folder / "echo_2mics_2loopback.flac", echo[:, [0, 1, 2, 2]], RATE)
