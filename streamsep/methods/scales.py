"""Moves of scale from the source model into Q. Left alone, the two would drift apart until float32 overflowed."""

import numpy as np

from streamsep.kernels.diagonalizer import scale_covariances
from streamsep.kernels.tiles import LANES, aligned
from streamsep.methods.base import Frames
from streamsep.methods.diagonalized import Diagonalized


def divide_outputs(model: Diagonalized, frames: Frames, divisor: np.ndarray) -> None:
    """Divide |Q x|^2 by `divisor`, which broadcasts to (tiles, channels, LANES). The caller divides the variances."""
    amplitude = np.broadcast_to(divisor**-0.5, (model.tiles, model.settings.channels, LANES))
    model.parameters["diagonalizer"] *= amplitude[:, :, None, None]
    model.diagonalizer_changed()
    frames["power"] *= amplitude**2
    if model.settings.streaming:
        model.across_tiles(scale_covariances, aligned(amplitude, np.float32), model.statistics["covariances"])


def whiten(model: Diagonalized, frames: Frames) -> None:
    """Give each of Q's outputs unit power in each bin, which is what flat bases describe."""
    divide_outputs(model, frames, frames["power"].mean(0))
