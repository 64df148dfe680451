"""The delays at the microphones that best explain the cross-spectra of all pairs. No geometry is assumed."""

import numpy as np

from streamsep.conversation.tracks.loops import best_free


class DelaySearch:
    """Searches a grid of lags, of up to `longest` seconds between two microphones, in steps of at least `step`."""

    def __init__(self, frequencies: np.ndarray, longest: float, step: float, most_steps: int) -> None:
        steps = min(int(np.ceil(longest / step)), most_steps)
        self.longest, self._step = longest, longest / steps
        phases = np.outer(self._step * np.arange(-steps, steps + 1), -2j * np.pi * frequencies)
        self._phasors = np.exp(phases).astype(np.complex64).view(np.float32)

    def best(self, cross_spectra: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """(pairs, frequencies) -> (channels,) seconds, with a mean of zero; NaN for a microphone that is not usable."""
        correlations = np.ascontiguousarray(cross_spectra, np.complex64).view(np.float32) @ self._phasors.T
        microphones, steps = usable.nonzero()[0], np.zeros((2, len(usable)), np.int64)
        best_free(correlations, microphones, np.empty((2, len(self._phasors)), np.float32), steps)
        return np.where(usable, self._step * (steps[0] - steps[0].sum() / len(microphones)), np.nan)
