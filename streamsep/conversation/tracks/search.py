"""The delays at the microphones that best explain the cross-spectra of all pairs."""

from math import ceil, log2

import numpy as np

from streamsep.conversation.config import ArrivalTuning
from streamsep.conversation.tracks.aperture import Aperture
from streamsep.conversation.tracks.loops import best_free, best_listed
from streamsep.geometry import steering
from streamsep.geometry.steering import LONGEST_LAG, SPEED_OF_SOUND

_LAG_STEP = 1 / 160_000  # seconds, for a small array; a large one takes coarser steps
_MOST_STEPS = 256  # on each side of zero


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


class DelaySearch:
    """Searches the plane waves of a known, compact array; for any other array, all delays."""

    def __init__(self, aperture: Aperture, positions: np.ndarray | None, tuning: ArrivalTuning) -> None:
        self._aperture, self._least_reach, self._reach = aperture, tuning.least_reach_metres, 0.0
        self._listed: np.ndarray | None = None
        self.fit_lags()
        if positions is not None and aperture.spans.max() <= tuning.plane_wave_span_metres:
            self._listed = listed = direction_table(positions)[2]
            steps = (listed[:, aperture.later] - listed[:, aperture.earlier]) / self._step
            self._listed_lags = np.ascontiguousarray(steps.round() + len(self._phasors) // 2, np.uint16)

    def best(self, cross_spectra: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """(pairs, bands) -> (channels,) seconds, with a mean of zero; NaN where they cannot be known."""
        correlations = np.ascontiguousarray(cross_spectra, np.complex64).view(np.float32) @ self._phasors.T
        if self._listed is not None:
            return self._listed[best_listed(correlations, self._listed_lags)]
        microphones, steps = usable.nonzero()[0], np.zeros((2, len(usable)), np.int64)
        best_free(correlations, microphones, np.empty((2, len(self._phasors)), np.float32), steps)
        return np.where(usable, self._step * (steps[0] - steps[0].sum() / len(microphones)), np.nan)

    def fit_lags(self) -> None:
        """Fit the grid of lags to the aperture, after its spans have changed."""
        widest = self._aperture.spans.max()
        doublings = max(0, ceil(log2(2 * widest / self._least_reach)))  # so that tables are rarely made again
        reach = 1.1 * widest if self._aperture.is_known else self._least_reach * 2**doublings
        if reach != self._reach:
            self._reach, longest = reach, min(reach / SPEED_OF_SOUND, LONGEST_LAG)
            steps = min(ceil(longest / _LAG_STEP), _MOST_STEPS)
            self._step = longest / steps
            phases = np.outer(self._step * np.arange(-steps, steps + 1), -2j * np.pi * self._aperture.frequencies)
            self._phasors = np.exp(phases).astype(np.complex64).view(np.float32)
