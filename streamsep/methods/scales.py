"""Moves of scale from the source model into Q. Left alone, the two would drift apart until float32 overflowed."""

import numpy as np

from streamsep.methods.base import Frames
from streamsep.methods.diagonalized import Diagonalized


def divide_outputs(model: Diagonalized, frames: Frames, divisor: np.ndarray) -> None:
    """Divide |Q x|^2 by `divisor`, which broadcasts to (tiles, channels, LANES). The caller divides the variances."""
    amplitudes = divisor**-0.5
    model.scale_diagonalizer(amplitudes)
    frames["power"] *= amplitudes**2


def whiten(model: Diagonalized, frames: Frames) -> None:
    """Give each of Q's outputs unit power in each bin, which is what flat bases describe."""
    divide_outputs(model, frames, frames["power"].mean(0))
