"""Simulated rooms with the geometry and the reverberation of the measured ones."""

from pathlib import Path

import numpy as np
import soundfile

from offline.data import RATE
from offline.rendering.acoustics import measured_array, simulated_response, towards

_OFFICE_X, _OFFICE_Y = (0.09, 0.44, 0.78), (0.33, 0.61, 0.9)  # its nine places are a grid, row by row
_REVERB = {"room1": ((5.6, 6.3, 2.7), 0.25), "room2": ((6.3, 7.4, 3.0), 0.5), "room3": ((8.2, 7.1, 3.3), 0.7)}
_ORIGIN = np.array([2.6, 2.2, 1.2])  # of the array's coordinates


def make(name: str, folder: Path) -> None:
    """`name` is such as "office/7.wav" or "reverb/room2_far_a.wav"."""
    if name.startswith("office"):
        row, column = divmod(int(Path(name).stem) - 1, 3)
        size, t60, place = (5.5, 4.4, 2.9), 0.3, np.array([_OFFICE_X[column], _OFFICE_Y[row], 0])
    else:
        room, distance, side = Path(name).stem.split("_")
        (size, t60), place = _REVERB[room], {"near": 0.5, "far": 2}[distance] * towards({"a": 47, "b": 135}[side])
    response = simulated_response(size, t60, _ORIGIN + measured_array(name), _ORIGIN + place)
    soundfile.write(folder / "response.wav", response, RATE, "FLOAT")
