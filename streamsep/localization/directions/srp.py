"""The steered response power with the phase transform (SRP-PHAT, DiBiase 2000), and its peaks."""

import numpy as np
from numpy.typing import ArrayLike

from streamsep.geometry.array import distances
from streamsep.geometry.steering import (
    SPEED_OF_SOUND,
    angle_between,
    azimuth_grid,
    delays,
    direction_grid,
    elevation_grid,
    line_azimuth,
)
from streamsep.simd.parallel import FRAMES_AT_ONCE

_BAND_HZ = (200.0, 7000.0)
_MOST_PAIRS = 48
_MOST_BANDS = 512
_BAND_TURNS = 0.15  # of phase across a band, for the widest pair
_BLUR_DEG = 3.0


class SteeredResponse:
    """SRP-PHAT over fixed directions, in two steps so that evidence can be summed and forgotten in between.

    A plane wave's phase differences change slowly with frequency, so bins are pooled into bands before steering.
    """

    def __init__(
        self, positions: np.ndarray, frequencies: np.ndarray, azimuths_deg: ArrayLike, elevations_deg: ArrayLike = 0.0
    ) -> None:
        apart = distances(positions)
        first, second = np.triu_indices(len(positions), 1)
        kept = np.argsort(apart[first, second], kind="stable")
        kept = kept[np.linspace(0, len(kept) - 1, min(len(kept), _MOST_PAIRS)).round().astype(int)]
        self._first, self._second = first[kept], second[kept]

        start, stop = np.searchsorted(frequencies, _BAND_HZ)
        if stop <= start:
            start, stop = 1, len(frequencies)
        widest = int(_BAND_TURNS * SPEED_OF_SOUND / apart.max() / frequencies[1])
        self._width = max(min(widest, (stop - start) // 16), -(-(stop - start) // _MOST_BANDS))
        self._bins = slice(start, stop - (stop - start) % self._width)
        centres = frequencies[self._bins].reshape(-1, self._width).mean(1)
        arrival = delays(positions, azimuths_deg, elevations_deg)
        lags = arrival[:, None, self._first] - arrival[:, None, self._second]
        expected = np.exp(-2j * np.pi * lags * centres[:, None]).astype(np.complex64, order="C")
        self._expected = expected.reshape(len(arrival), -1).view(np.float32) / (expected[0].size * self._width)

    @property
    def size(self) -> int:
        """The length of a vector of evidence."""
        return self._expected.shape[1]

    def evidence(self, spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each source, the phase differences of (frames, channels, bins) summed with its `weights`, which are
        (frames, sources, bins): (sources, size). At full weight, each frame of a plane wave has a power of 1."""
        total = np.zeros((weights.shape[1], self.size))
        for start in range(0, len(spectra), FRAMES_AT_ONCE):
            span = slice(start, start + FRAMES_AT_ONCE)
            sums = self._by_band(weights[span]).astype(np.float32).swapaxes(1, 2) @ self._differences(spectra[span])
            total += sums.swapaxes(0, 1).reshape(total.shape)
        return total

    def frame_evidence(self, spectra: np.ndarray) -> np.ndarray:
        """The phase differences of (frames, channels, bins), frame by frame: (frames, size)."""
        sums = np.zeros((len(spectra), self.size), np.float32)
        for start in range(0, len(spectra), FRAMES_AT_ONCE):
            target = sums[start : start + FRAMES_AT_ONCE]
            differences = self._differences(spectra[start : start + len(target)])
            bands = np.ones(self._width, np.float32) @ differences.reshape(-1, self._width, differences.shape[2])
            target[:] = bands.reshape(len(differences), len(target), -1).swapaxes(0, 1).reshape(target.shape)
        return sums

    def power(self, evidence: np.ndarray) -> np.ndarray:
        """(..., size) -> (..., directions). It is negative where the evidence speaks against a direction."""
        return (evidence.astype(np.float32) @ self._expected.T).astype(np.float64)

    def _differences(self, spectra: np.ndarray) -> np.ndarray:
        """As unit complex numbers, in real and imaginary parts: (bands, frames * bins of a band, 2 * pairs)."""
        phases = self._by_band(spectra).astype(np.complex64, copy=False)
        phases = phases * (1 / np.maximum(np.abs(phases), np.float32(1e-30)))
        return np.ascontiguousarray(phases[..., self._first] * phases[..., self._second].conj()).view(np.float32)

    def _by_band(self, values: np.ndarray) -> np.ndarray:
        """(frames, any, bins) -> (bands, frames * bins of a band, any)."""
        frames, count, _ = values.shape
        bands = values[..., self._bins].reshape(frames, count, -1, self._width)
        return bands.transpose(2, 0, 3, 1).reshape(-1, frames * self._width, count)


class Search:
    """The directions that an array can tell apart, for each frame to vote on.

    A frame votes for its own SRP-PHAT peak. Sidelobes and reflections, which reach half of a talker's power in
    a sum over frames, almost never win a frame.
    """

    def __init__(self, positions: np.ndarray, frequencies: np.ndarray) -> None:
        self.azimuths = azimuth_grid(positions, 180 if line_azimuth(positions) is None else 181)
        self._elevations = elevation_grid(positions)
        self.response = SteeredResponse(positions, frequencies, *direction_grid(self.azimuths, self._elevations))
        self._blur = np.exp(-0.5 * (angle_between(self.azimuths[:, None], self.azimuths) / _BLUR_DEG) ** 2)

    def strongest(self, evidence: np.ndarray) -> np.ndarray:
        """For each of (count, size): the index of its peak's azimuth, its elevation and its power, (count, 3)."""
        power = self.response.power(evidence)
        elevation, azimuth = np.divmod(power.argmax(1), len(self.azimuths))
        return np.c_[azimuth, self._elevations[elevation], power.max(1).clip(0)]

    def votes(self, spectra: np.ndarray) -> np.ndarray:
        """The vote of each frame of (frames, channels, bins), as `strongest` gives it."""
        return self.strongest(self.response.frame_evidence(spectra))

    def tally(self, votes: np.ndarray) -> np.ndarray:
        """At each azimuth, the votes nearby, and those times their elevation: (2, azimuths)."""
        where, weights = votes[:, 0].astype(int), votes[:, 2] ** 2
        sums = [np.bincount(where, each, len(self.azimuths)) for each in (weights, weights * votes[:, 1])]
        return np.array(sums) @ self._blur


def peaks(power: np.ndarray, azimuths_deg: np.ndarray, count: int, apart_deg: float = 10.0) -> np.ndarray:
    """Indices of the `count` highest local maxima, highest first. If there are too few, the highest points that are
    `apart_deg` from the others make up the number."""
    between = angle_between(azimuths_deg[:, None], azimuths_deg)
    step = between[0, min(1, len(power) - 1)]
    is_peak = power >= np.where(between <= 1.01 * step, power, -np.inf).max(1)
    order = np.lexsort((-power, ~is_peak))
    chosen: list[int] = []
    for _ in range(count):
        clearance = np.minimum(between[order][:, chosen].min(1, initial=360), apart_deg)
        chosen.append(int(order[clearance.argmax()]))
    return np.array(chosen)
