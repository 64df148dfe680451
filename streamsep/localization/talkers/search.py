"""The delays at the microphones that best explain the cross-spectra of all pairs."""

from math import ceil, log2

import numpy as np

from streamsep.geometry import steering
from streamsep.geometry.steering import LONGEST_LAG, SPEED_OF_SOUND
from streamsep.localization.talkers.aperture import Aperture
from streamsep.simd.hermitian import pair_index
from streamsep.simd.jit import kernel

_LAG_STEP = 1 / 160_000  # seconds, for a small array; a large one takes coarser steps
_MOST_STEPS = 256  # on each side of zero
_LEAST_REACH = 0.3  # metres, because a noise from one direction makes an array seem smaller than it is
_WIDEST_FOR_PLANE_WAVES = 0.4  # metres; across a wider array, a talker's wavefront is curved
_STARTS = 3
_SWEEPS = 2


def direction_table(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The directions that the array can tell apart: azimuths, elevations, and delays (directions, channels).

    Its elevations are closer than those of `steering.elevation_grid`, because these delays are tracked and reported.
    """
    if steering.line_azimuth(positions) is not None:
        elevations = np.zeros(1) if np.ptp(positions[:, 2]) < 1e-3 else np.arange(-60, 61, 6.0)
    elif steering.is_level(positions):
        elevations = np.array([0, 15, 23, 30, 36, 42, 48, 54, 60, 67, 75.0])
    else:
        elevations = np.arange(-60, 76, 7.5)
    grid = steering.direction_grid(steering.azimuth_grid(positions, 180), elevations)
    return *grid, steering.delays(positions, *grid)


@kernel
def _best_listed(correlations: np.ndarray, lags: np.ndarray) -> int:
    """The row of `lags` (directions, pairs) with the highest sum of `correlations` (pairs, lags)."""
    best, most = 0, -np.inf
    for direction in range(len(lags)):
        total = 0.0
        for pair in range(lags.shape[1]):
            total += correlations[pair, lags[direction, pair]]
        if total > most:
            best, most = direction, total
    return best


@kernel
def _best_free(correlations: np.ndarray, microphones: np.ndarray, channels: int) -> np.ndarray:
    """Delays (channels,) in lag steps, by coordinate ascent from each of the highest peaks of the first pair.

    `correlations` are (pairs, lags), with lag zero in the middle. No pair is on the diagonal, so (i, j) is row
    `pair_index(i - 1, j)`.
    """
    count = correlations.shape[1]
    middle, first = count // 2, correlations[pair_index(microphones[1] - 1, microphones[0])]
    peaks = np.full(count, -np.inf)
    for lag in range(count):
        if first[lag] >= first[max(lag - 1, 0)] and first[lag] >= first[min(lag + 1, count - 1)]:
            peaks[lag] = first[lag]
    best, most, totals = np.zeros(channels, np.int64), -np.inf, np.zeros(count, np.float32)
    for _ in range(_STARTS):
        start = peaks.argmax()
        peaks[start] = -np.inf
        steps, score = np.zeros(channels, np.int64), 0.0
        steps[microphones[1]] = start - middle
        for sweep in range(1 + _SWEEPS):  # the first places each microphone against those before it
            score = 0.0
            for index in range(0 if sweep else 2, len(microphones)):
                m, totals[:] = microphones[index], 0
                for other in microphones[: len(microphones) if sweep else index]:
                    if other != m:
                        row = correlations[pair_index(max(m, other) - 1, min(m, other))]
                        shift = int(steps[other])
                        for step in range(max(0, shift), min(count, count + shift)):
                            lag = step - shift
                            totals[step] += row[lag if m > other else count - 1 - lag]
                chosen = totals.argmax()
                steps[m], score = chosen - middle, score + totals[chosen]
        if score > most:
            best, most = steps, score
    return best


class DelaySearch:
    """Among the plane waves of a known, compact array; for any other, among all delays."""

    def __init__(self, aperture: Aperture, positions: np.ndarray | None, frequencies: np.ndarray) -> None:
        self._aperture, self._frequencies, self._reach = aperture, frequencies, 0.0
        self._listed: np.ndarray | None = None
        self._fit_lags()
        if positions is not None and aperture.spans.max() <= _WIDEST_FOR_PLANE_WAVES:
            self._listed = listed = direction_table(positions)[2]
            steps = (listed[:, aperture.later] - listed[:, aperture.earlier]) / self._step
            self._listed_lags = np.ascontiguousarray(steps.round() + len(self._phasors) // 2, np.uint16)

    def best(self, cross_spectra: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """(pairs, bands) -> (channels,) seconds, with a mean of zero; NaN where they cannot be known."""
        self._fit_lags()
        correlations = np.ascontiguousarray(cross_spectra, np.complex64).view(np.float32) @ self._phasors.T
        if self._listed is not None:
            return self._listed[_best_listed(correlations, self._listed_lags)]
        found = self._step * _best_free(correlations, np.flatnonzero(usable), len(usable))
        return np.where(usable, found - found[usable].mean(), np.nan)

    def _fit_lags(self) -> None:
        widest = self._aperture.spans.max()
        doublings = max(0, ceil(log2(2 * widest / _LEAST_REACH)))  # in steps, so that the tables are rarely made again
        reach = 1.1 * widest if self._aperture.is_known else _LEAST_REACH * 2**doublings
        if reach != self._reach:
            self._reach, longest = reach, min(reach / SPEED_OF_SOUND, LONGEST_LAG)
            steps = min(ceil(longest / _LAG_STEP), _MOST_STEPS)
            self._step = longest / steps
            phases = np.outer(self._step * np.arange(-steps, steps + 1), -2j * np.pi * self._frequencies)
            self._phasors = np.exp(phases).astype(np.complex64).view(np.float32)
