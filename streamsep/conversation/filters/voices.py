"""Each active talker's voice: an MVDR beamformer against everything else, then the post-filter."""

from collections.abc import Callable

import numpy as np

from streamsep.conversation.config import FilterTuning
from streamsep.conversation.filters.loops import apply_beams, solve_beams
from streamsep.conversation.filters.mask import PostFilter
from streamsep.conversation.spatial.mixture import Mixture
from streamsep.simd.tiles import LANES, Complexes, Reals, empty


class VoiceFilter:
    """It keeps each talker's beams until the model or the set of active talkers changes."""

    def __init__(self, mixture: Mixture, new_post_filter: Callable[[], PostFilter], tuning: FilterTuning) -> None:
        self._mixture, self._new_post_filter, self._tuning = mixture, new_post_filter, tuning
        self._post_filters: dict[int, PostFilter] = {}  # by slot, like the beams
        self._beams: dict[int, np.ndarray] = {}
        self._revision = -1

    def prepare(self, slots: list[int]) -> None:
        """Get ready for a frame in which the talkers in these slots are active."""
        if self._revision != self._mixture.revision or slots != list(self._beams):
            self._beams, self._revision = {slot: self._solve(slot, slots) for slot in slots}, self._mixture.revision
            self._post_filters = {slot: self._post_filters.get(slot) or self._new_post_filter() for slot in slots}

    def apply(self, slot: int, frame: Complexes, posterior: Reals, microphones: np.ndarray, voice: np.ndarray) -> None:
        """Fill in `voice` (microphones, bins), from one `frame` (tiles, M) and the talker's `posterior` (tiles,)."""
        apply_beams(self._beams[slot], microphones, frame, self._post_filters[slot].gains(posterior.ravel()), voice)

    def _solve(self, slot: int, active: list[int]) -> np.ndarray:
        mixture, tuning, channels = self._mixture, self._tuning, len(self._mixture.usable)
        seconds = mixture.seconds[: np.flatnonzero(mixture.seconds).max(initial=max(active)) + 1].astype(float) + 1e-3
        weights = np.full(len(seconds), tuning.silent_talker_weight)
        weights[[0, *active]], weights[slot] = 1, 0
        beams = empty((mixture.priors.shape[1], channels, channels, 2, LANES))
        values = tuning.prior_seconds / seconds[slot], tuning.loading, tuning.least_noise, tuning.least_gain
        weights = weights * seconds[slot] / seconds
        solve_beams(mixture.covariances, slot, mixture.priors[slot], values, weights, mixture.usable, beams)
        return beams
