"""What is kept of a conversation's latest frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from streamsep.methods.talkers.mixture import Weighed

LEAST_TALKER_PRIOR = 0.05  # while they are active
LEAST_NOISE_PRIOR = 0.1


@dataclass
class Frame:
    """One frame of a conversation. Its classes are the mixture's: the noise, then one for each talker that may come."""

    time: float  # seconds
    spectra: np.ndarray  # complex64 (1, M, bins)
    tiled: np.ndarray  # the same as complex lanes (1, tiles, M)
    presence: np.ndarray  # (1, tiles, LANES): how far each bin stands above the noise floor, from 0 to 1
    shares: np.ndarray  # (classes,): each class's share of the bins above the noise floor
    active: np.ndarray  # (classes,) bool; it may be corrected while the frame is kept
    echo: np.ndarray | None = None  # (M + loopbacks, bins): what was cancelled in each microphone, then the loopback
    weighed: Weighed | None = None  # under the model of the frame's own time
    is_disputed: bool = False  # it may hold a talker who has no class yet, so nothing is learned from it

    @property
    def priors(self) -> np.ndarray:
        return priors_of(self.shares, self.active)


def priors_of(shares: np.ndarray, active: np.ndarray) -> np.ndarray:
    """The mixture weights (..., classes). A silent talker's is zero, so any number of talkers can take turns."""
    return np.maximum(shares, _least_priors(shares.shape[-1])) * active


@cache
def _least_priors(classes: int) -> np.ndarray:
    return np.array([LEAST_NOISE_PRIOR, *[LEAST_TALKER_PRIOR] * (classes - 1)], np.float32)


def stacked(frames: Sequence[Frame]) -> tuple[np.ndarray, np.ndarray]:
    """The frames' `tiled` and `presence`, with time as axis 0."""
    return np.concatenate([frame.tiled for frame in frames]), np.concatenate([frame.presence for frame in frames])
