"""A change of rate that gives out its samples evenly. soxr holds them back, and lets up to 0.17 s go at once."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_PHASES = 960  # between two samples; exact from all the usual rates to 48 kHz
_ZEROS = 32  # of the sinc, on each side
_KAISER_BETA = 8.0


class Interpolator:
    """Mono, by a windowed sinc. Equal rates pass unchanged."""

    def __init__(self, from_rate: int, to_rate: int) -> None:
        self._from_rate, self._to_rate = from_rate, to_rate
        band = min(to_rate / from_rate, 1)
        reach = round(_ZEROS / band)
        distances = np.arange(1 - reach, reach + 1) - np.arange(_PHASES)[:, None] / _PHASES
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (distances / reach) ** 2)) / np.i0(_KAISER_BETA)
        self._taps = (band * np.sinc(band * distances) * window).astype(np.float32)
        # At a whole multiple, such as from 16 to 48 kHz, every input sample takes the same few phases.
        multiple = 0 if to_rate % from_rate else to_rate // from_rate
        self._cycle = [self._taps[index * _PHASES // multiple] for index in range(multiple)]
        self._held = np.zeros(2 * reach - 1, np.float32)
        self._next = 0  # the next output's time, in input samples times `to_rate`

    def process(self, samples: np.ndarray) -> np.ndarray:
        if self._from_rate == self._to_rate or not len(samples):
            return samples
        joined, end = np.concatenate([self._held, samples]), len(samples) * self._to_rate
        self._held = joined[len(samples) :]
        if self._cycle:
            return np.array([np.correlate(joined, taps) for taps in self._cycle]).ravel("F")
        firsts, fractions = np.divmod(np.arange(self._next, end, self._from_rate), self._to_rate)
        self._next = (self._next - end) % self._from_rate
        stretches = sliding_window_view(joined, self._taps.shape[1])[firsts]
        return np.vecdot(stretches, self._taps[fractions * _PHASES // self._to_rate])
