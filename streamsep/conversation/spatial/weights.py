"""The mixture weights of a frame, common to all its bins, and the evidence that each class sounds in it."""

import numpy as np

from streamsep.conversation.config import WeightTuning
from streamsep.conversation.spatial.loops import fit_weights
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, Reals, tile_count


class WeightEstimator:
    """A class's *evidence* is the log-likelihood, in nats, that would be lost without it. Class 0 is the noise."""

    def __init__(self, settings: Settings, talkers: int, tuning: WeightTuning) -> None:
        bin_hz, highest = settings.rate / settings.fft, min(tuning.range_hz[1], settings.rate / 2)
        hertz = bin_hz * np.arange(tile_count(settings.bins) * LANES).reshape(-1, LANES)
        is_counted = (hertz >= min(tuning.range_hz[0], highest / 4)) & (hertz <= highest)
        self._tuning, self._observations = tuning, is_counted * np.float32(bin_hz / tuning.observation_hz)
        self._least = np.array([tuning.least_noise_weight, *[tuning.least_talker_weight] * talkers], "f")

    def fit(self, likelihoods: Reals, presence: Reals) -> tuple[np.ndarray, np.ndarray]:
        """Each class's weight and evidence, from one frame's `likelihoods` (classes, tiles) and `presence` (tiles,)."""
        weights, evidence = np.zeros((2, len(likelihoods)), np.float32)
        fit_weights(likelihoods, presence * self._observations, self._tuning.steps, weights, evidence)
        total = float(np.vdot(presence, self._observations))
        credited = total / (total + self._tuning.noise_hz / self._tuning.observation_hz)
        weights *= credited
        weights[0] += 1 - credited
        return weights, evidence

    def joint_evidence(self, likelihoods: Reals, presence: Reals) -> np.ndarray:
        """Each class's evidence in several frames that share their weights. Both arrays have time as axis 0."""
        weights, evidence = np.zeros((2, likelihoods.shape[1]), np.float32)
        counts = (presence * self._observations).reshape(-1, LANES)
        fit_weights(np.hstack(tuple(likelihoods)), counts, self._tuning.trial_steps, weights, evidence)
        return evidence

    def gated(self, weights: np.ndarray, active: np.ndarray) -> np.ndarray:
        """The weights (..., slots) to use. A silent talker's is zero, so any number of talkers can take turns."""
        return np.maximum(weights, self._least) * active
