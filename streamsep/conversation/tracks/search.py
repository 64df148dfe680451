"""The delays at the microphones that best explain the cross-spectra of all pairs. No geometry is assumed."""

import numpy as np

from streamsep.conversation.tracks.loops import best_free


class DelaySearch:
    """Searches a grid of lags, of up to `longest` seconds between two microphones, in steps of at least `step`."""

    def __init__(self, frequencies: np.ndarray, longest: float, step: float, most_steps: int) -> None:
        steps = min(int(np.ceil(longest / step)), most_steps)
        self.longest, self._step = longest, longest / steps
        phases = np.outer(2 * np.pi * frequencies, self._step * np.arange(steps + 1))
        self._phasors = np.array([np.cos(phases), -np.sin(phases)], np.float32)  # negative lags follow by symmetry

    def best(self, cross_spectra: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """(pairs, frequencies) -> (channels,) seconds, with a mean of zero; NaN for a microphone that is not usable."""
        even, odd = np.array([cross_spectra.real, cross_spectra.imag], np.float32) @ self._phasors
        correlations = np.concatenate([(even - odd)[:, :0:-1], even + odd], 1)
        microphones, steps = usable.nonzero()[0], np.zeros((2, len(usable)), np.int64)
        best_free(correlations, microphones, np.empty((2, correlations.shape[1]), np.float32), steps)
        return np.where(usable, self._step * (steps[0] - steps[0].sum() / len(microphones)), np.nan)
