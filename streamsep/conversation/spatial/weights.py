"""The mixture weights of a frame, common to all its bins, and the evidence that each class sounds in it."""

from collections.abc import Sequence

import numpy as np

from streamsep.conversation.config import WeightTuning
from streamsep.conversation.frames import Frame
from streamsep.conversation.spatial.loops import fit_weights
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, Reals, empty, tile_count


class WeightEstimator:
    """A class's *evidence* is the log-likelihood, in nats, that would be lost without it. Class 0 is the noise."""

    def __init__(self, settings: Settings, talkers: int, tuning: WeightTuning) -> None:
        bin_hz, highest = settings.rate / settings.fft, min(tuning.range_hz[1], settings.rate / 2)
        hertz = bin_hz * np.arange(tile_count(settings.bins) * LANES).reshape(-1, LANES)
        is_counted = (hertz >= min(tuning.range_hz[0], highest / 4)) & (hertz <= highest)
        self._tuning, self._observations = tuning, is_counted * np.float32(bin_hz / tuning.observation_hz)
        self._least = [tuning.least_noise_weight, *[tuning.least_talker_weight] * talkers]
        self._for_frames = tuning.steps, tuning.noise_hz / tuning.observation_hz
        self._evidence = np.zeros(1 + talkers, np.float32)
        self.posteriors = empty((1 + talkers, hertz.size))  # of each class, in the frame of the latest `fit`

    def fit(self, frame: Frame, likelihoods: Reals, slots: np.ndarray) -> list[float]:
        """Fill in a frame's weights, from the `likelihoods` (1, classes, tiles) of these slots.

        The list starts with each class's evidence.
        """
        results = frame.weights, self._evidence, self.posteriors
        fit_weights(likelihoods, frame.presence, self._observations, *self._for_frames, slots, *results)
        return self._evidence.tolist()

    def joint_evidence(self, likelihoods: Reals, presence: Reals) -> np.ndarray:
        """Each class's evidence in several frames that share their weights. Both arrays have time as axis 0."""
        count, steps = likelihoods.shape[1], self._tuning.trial_steps
        weights, evidence = np.zeros((2, count), np.float32)
        results = weights, evidence, self.posteriors[:0]
        fit_weights(likelihoods, presence, self._observations, steps, 0.0, np.arange(count), *results)
        return evidence

    def gated(self, frames: Sequence[Frame], slots: list[int]) -> np.ndarray:
        """The weights (T, slots) to use. A silent talker's is zero, so any number of talkers can take turns."""
        least, rows = self._least, ((frame.weights.tolist(), frame.active) for frame in frames)
        gated = [[max(weights[k], least[k]) if k in active else 0.0 for k in slots] for weights, active in rows]
        return np.array(gated, np.float32)
