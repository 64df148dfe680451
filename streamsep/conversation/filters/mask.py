"""The post-filter, which takes out what the beamformer lets through."""

from math import exp
from typing import Protocol

import numpy as np

from streamsep.conversation.config import FilterTuning
from streamsep.conversation.filters.loops import smooth_mask


class PostFilter(Protocol):
    """Serves one talker while their gate is open. A new one is made each time that it opens."""

    def gains(self, posterior: np.ndarray) -> np.ndarray:
        """The gain of each bin in the next frame, from the talker's posterior there.

        Both are float32 (bins,), and hold only until the next call.
        """


class SmoothedMask:
    """A `PostFilter` that smooths the posterior, which in a single bin is so noisy that it tears holes in a voice."""

    def __init__(self, bins: int, frame_seconds: float, tuning: FilterTuning) -> None:
        self._values = exp(-frame_seconds / tuning.mask_memory_seconds), tuning.mask_bias, tuning.odds_floor
        self._earlier = np.full(bins, tuning.first_posterior, np.float32)
        self._mask = np.empty_like(self._earlier)

    def gains(self, posterior: np.ndarray) -> np.ndarray:
        smooth_mask(posterior, *self._values, self._earlier, self._mask)
        return self._mask
