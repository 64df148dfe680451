"""The delays at the microphones that best explain the cross-spectra of all pairs. No geometry is assumed."""

import numpy as np

from streamsep.conversation.tracks.loops import best_free, correlate
from streamsep.simd.tiles import LANES, to_tiles, zeros


class DelaySearch:
    """Searches a grid of lags, of up to `longest` seconds between two microphones, in steps of at least `step`."""

    def __init__(self, channels: int, frequencies: np.ndarray, longest: float, step: float, most_steps: int) -> None:
        """The `frequencies` are evenly spaced."""
        steps, spacing = min(int(np.ceil(longest / step)), most_steps), np.ptp(frequencies[:2])
        self.longest, self._step = longest, longest / steps
        self._phasors = to_tiles(
            np.exp(2j * np.pi * self._step * np.outer([frequencies[0], spacing], range(steps + 1)))
        )
        self._correlations = np.zeros((channels * (channels - 1) // 2, 2 * steps + 1), np.float32)
        self._halves, self._scratch = zeros((2, LANES)), np.zeros((2, 2 * steps + 1), np.float32)
        self._tried = np.zeros(channels, np.int64)

    def best(self, cross_spectra: np.ndarray, microphones: np.ndarray) -> np.ndarray:
        """complex64 (pairs, frequencies) -> (channels,) seconds, with a mean of zero; NaN but at `microphones`."""
        delays = np.empty(len(self._tried))
        correlate(cross_spectra, self._phasors, self._halves, self._correlations)
        best_free(self._correlations, microphones, self._step, self._scratch, self._tried, delays)
        return delays
