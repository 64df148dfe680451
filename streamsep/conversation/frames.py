"""What is kept of a conversation's latest frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamsep.simd.tiles import Complexes, Reals


@dataclass
class Frame:
    time: float  # seconds
    spectra: np.ndarray  # complex64 (1, M, bins)
    tiled: Complexes  # the same, (1, tiles, M)
    presence: Reals  # (1, tiles): each bin's speech presence probability
    weights: np.ndarray  # (slots,): the mixture weights
    active: np.ndarray  # (slots,) bool; it may be corrected while the frame is kept
    echo: np.ndarray | None  # (M + loopbacks, bins): what was cancelled in each microphone, then the loopback
    likelihoods: Reals | None = None  # (1, classes, tiles), under the model of the frame's own time
    is_withheld: bool = False  # from the block's update, since it may hold a talker who has no class yet


def stacked(frames: Sequence[Frame]) -> tuple[Complexes, Reals]:
    """The frames' `tiled` and `presence`, with time as axis 0."""
    return np.concatenate([frame.tiled for frame in frames]), np.concatenate([frame.presence for frame in frames])
