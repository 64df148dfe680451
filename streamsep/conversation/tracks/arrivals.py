"""Where the strongest direct sound of each moment comes from, as its delay at each microphone.

A bin counts if it stands above the noise, is rising (so that reflections have not caught up), and agrees with its
neighbours in time and frequency. The delays maximise the steered response of those bins' phases (SRP-PHAT).
"""

from dataclasses import dataclass
from math import exp

import numpy as np

from streamsep.conversation.config import ArrivalTuning
from streamsep.conversation.tracks import loops
from streamsep.conversation.tracks.aperture import Aperture
from streamsep.conversation.tracks.search import DelaySearch
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, Complexes, Reals, tile_count, zeros


@dataclass(frozen=True)
class Arrival:
    """The plane wave that best explains one segment's onsets."""

    delays: np.ndarray  # (channels,) seconds; NaN for a microphone that was left out
    strength: float  # of its fit beyond a diffuse field's: mostly under 0.3 for noise, and over 2 for a clear syllable
    delay_per_radian: float  # the array's scale there; see `Aperture.delay_per_radian`


class ArrivalFinder:
    """Finds an `Arrival` in each segment of frames."""

    def __init__(self, settings: Settings, hop: int, tuning: ArrivalTuning) -> None:
        self._tuning, bin_hz = tuning, settings.rate / settings.fft
        self.segment_frames = max(1, round(tuning.segment_seconds * settings.rate / hop))
        highest = min(tuning.range_hz[1], 0.45 * settings.rate)
        first, width = int(min(tuning.range_hz[0], highest / 4) / bin_hz), max(1, round(tuning.band_hz / bin_hz))
        bands = max(1, int(highest / bin_hz - first) // width)
        self._bins, self._width, self._band_hz = slice(first, first + bands * width), width, width * bin_hz
        self._frequencies = settings.frequencies[self._bins].reshape(bands, width).mean(1)
        self.aperture = Aperture(settings.channels, settings.array, self._frequencies, tuning)
        self._search = DelaySearch(self.aperture, settings.array, tuning)
        self._release = exp(-hop / settings.rate / tuning.reverberation_memory_seconds)
        self._tails = zeros((tile_count(self._bins.stop), 2, LANES))
        # Decaying sums over all but the onsets: noise and reverberation, which tell an unknown array's size.
        self.background = np.zeros((bands, len(self.aperture.spans)), np.complex64)
        self.background_weights = np.zeros(bands, np.float32)
        self._segments = 0

    def push(self, spectra: Complexes, presence: Reals, usable: np.ndarray) -> Arrival | None:
        """The strongest plane wave in the next `segment_frames` frames (T, tiles, M), or None if they hold no onset.

        `presence` (T, tiles) is each bin's speech presence. Channels that are not `usable` are zero.
        """
        bands, pair_count = self.background.shape
        by_bin = zeros((len(self._tails), 2, pair_count + 1, 2, LANES))
        loops.sum_phases(spectra, presence, self._release, self._tuning.quiet_bin_weight, self._tails, by_bin)
        sums = np.zeros((2 * pair_count + 2, bands), np.complex64)
        loops.sum_bands(by_bin.reshape(len(by_bin), -1, 2, LANES), self._bins.start, self._width, sums)
        onsets, pairs, cell = sums[: pair_count + 1], self.aperture.pairs_among(usable), self._width * len(spectra)
        self._follow_background(sums[pair_count + 1 : -1], sums[-1].real, pairs)
        if onsets[-1].real.sum() < self._tuning.least_onset_bands * cell or not pairs.any():
            return None
        direct, diffuse = np.empty((pair_count, bands), np.complex64), self.aperture.diffuse
        loops.sharpen(onsets, diffuse, pairs, cell, self._tuning.direct_share, direct)
        delays = self._search.best(direct, usable)
        strength = loops.strength(onsets, diffuse, pairs, delays, self._frequencies[0], self._band_hz)
        return Arrival(delays, strength, self.aperture.delay_per_radian(delays))

    def relative_response(self, delays: np.ndarray, spectra: np.ndarray, usable: np.ndarray) -> float:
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
        seconds, memory = self._tuning.segment_seconds, self._tuning.background_memory_seconds
        decay = exp(-seconds / memory)
        np.copyto(self.background, decay * self.background + sums.T, where=pairs)
        self.background_weights *= decay
        self.background_weights += weights
        self._segments += 1
        if self._segments % (4 if self._segments * seconds < memory else 16) == 0:
            self._measure_aperture()

    def reset_background(self, sums: np.ndarray | float = 0, weights: np.ndarray | float = 0) -> None:
        """Measure an unknown array's size anew, from saved sums if there are any."""
        self.background[:], self.background_weights[:] = sums, weights
        self.aperture.reset()
        self._measure_aperture()

    def _measure_aperture(self) -> None:
        if not self.aperture.is_known:
            if self.background.any():
                self.aperture.estimate(self.background.T / (self.background_weights + 1e-9))
            self._search.fit_lags()
