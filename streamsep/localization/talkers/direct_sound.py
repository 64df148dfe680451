"""Where the strongest direct sound of each moment comes from, as its delay at each microphone.

A bin counts if it stands above the noise, is rising (so that reflections have not caught up), and agrees with its
neighbours in time and frequency. The delays maximise the steered response of those bins' phases (SRP-PHAT).
"""

from dataclasses import dataclass
from math import exp

import numpy as np

from streamsep.localization.talkers import loops
from streamsep.localization.talkers.aperture import Aperture
from streamsep.localization.talkers.search import DelaySearch
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, Complexes, Reals, tile_count, zeros

SEGMENT_SECONDS = 0.064
LOWEST_HZ, HIGHEST_HZ = 300, 7000
BAND_HZ = 80
TAIL_SECONDS = 0.055  # for the power of a room's echoes to fall to 1/e
BACKGROUND_SECONDS = 20.0
LEAST_ONSETS = 0.3  # bands' worth, in a segment


@dataclass(frozen=True)
class Arrival:
    """The plane wave that best explains one segment's onsets."""

    delays: np.ndarray  # (channels,) seconds; NaN for a microphone that was left out
    strength: float  # of its fit beyond a diffuse field's: mostly under 0.3 for noise, and over 2 for a clear syllable


class DirectSound:
    """Finds an `Arrival` in each segment of frames."""

    def __init__(self, settings: Settings, hop: int) -> None:
        bin_hz = settings.rate / settings.fft
        self.segment_frames = max(1, round(SEGMENT_SECONDS * settings.rate / hop))
        highest = min(HIGHEST_HZ, 0.45 * settings.rate)
        first, width = int(min(LOWEST_HZ, highest / 4) / bin_hz), max(1, round(BAND_HZ / bin_hz))
        bands = max(1, int(highest / bin_hz - first) // width)
        self._bins, self._width, self._band_hz = slice(first, first + bands * width), width, width * bin_hz
        self._frequencies = settings.frequencies[self._bins].reshape(bands, width).mean(1)
        self.aperture = Aperture(settings.channels, settings.array, self._frequencies)
        self._search = DelaySearch(self.aperture, settings.array, self._frequencies)
        self._release = exp(-hop / settings.rate / TAIL_SECONDS)
        self._tails = zeros((tile_count(self._bins.stop), 2, LANES))
        # Decaying sums over all but the onsets: noise and reverberation, which tell an unknown array's size.
        self.background = np.zeros((bands, len(self.aperture.spans)), np.complex64)
        self.background_weights = np.zeros(bands, np.float32)
        self._segments = 0

    def arrival(self, spectra: Complexes, presence: Reals, usable: np.ndarray) -> Arrival | None:
        """The strongest plane wave in the next `segment_frames` frames (T, tiles, M), or None if they hold no onset.

        `presence` (T, tiles) says how far each bin stands above the noise. Channels that are not `usable` are zero.
        """
        bands, pair_count = self.background.shape
        by_bin = zeros((len(self._tails), 2, pair_count + 1, 2, LANES))
        loops.sum_phases(spectra, presence, self._release, self._tails, by_bin)
        sums = np.zeros((2 * pair_count + 2, bands), np.complex64)
        loops.sum_bands(by_bin.reshape(len(by_bin), -1, 2, LANES), self._bins.start, self._width, sums)
        onsets, pairs, cell = sums[: pair_count + 1], self.aperture.pairs_among(usable), self._width * len(spectra)
        self._follow_background(sums[pair_count + 1 : -1], sums[-1].real, pairs)
        if onsets[-1].real.sum() < LEAST_ONSETS * cell or not pairs.any():
            return None
        direct, diffuse = np.empty((pair_count, bands), np.complex64), self.aperture.diffuse
        loops.sharpen(onsets, diffuse, pairs, cell, direct)
        delays = self._search.best(direct, usable)
        return Arrival(delays, loops.strength(onsets, diffuse, pairs, delays, self._frequencies[0], self._band_hz))

    def share_from(self, delays: np.ndarray, spectra: np.ndarray, usable: np.ndarray) -> float:
        """The steered response of some frames (T, M, bins) at these delays, as a share of its peak."""
        aperture, chosen = self.aperture, spectra[..., self._bins] * usable[:, None]
        products = np.einsum("tif,tjf->ijf", chosen, chosen.conj(), dtype=complex)[aperture.later, aperture.earlier]
        phases = (products / (np.abs(products) + 1e-100)).reshape(len(products), len(self._frequencies), -1).mean(2)
        if not phases.any():
            return 0.0
        own, peak = (
            np.vdot(self._plane_wave(each), phases).real for each in (delays, self._search.best(phases, usable))
        )
        return float(own / max(peak, 1e-9))

    def _plane_wave(self, delays: np.ndarray) -> np.ndarray:
        """Its cross-spectra (pairs, bands)."""
        steering = np.exp(np.outer(np.nan_to_num(delays), -2j * np.pi * self._frequencies))
        return steering[self.aperture.later] * steering[self.aperture.earlier].conj()

    def _follow_background(self, sums: np.ndarray, weights: np.ndarray, pairs: np.ndarray) -> None:
        decay = exp(-SEGMENT_SECONDS / BACKGROUND_SECONDS)
        np.copyto(self.background, decay * self.background + sums.T, where=pairs)
        self.background_weights *= decay
        self.background_weights += weights
        self._segments += 1
        is_young = self._segments * SEGMENT_SECONDS < BACKGROUND_SECONDS
        if self._segments % (4 if is_young else 16) == 0:
            self.measure_aperture()

    def forget_background(self) -> None:
        self.background[:], self.background_weights[:] = 0, 0
        self.aperture.forget()

    def measure_aperture(self) -> None:
        if not self.aperture.is_known and self.background.any():
            self.aperture.estimate(self.background.T / (self.background_weights + 1e-9))
