"""The strongest direct sound of each moment, as its delay and its gain at each microphone.

A bin counts if it stands above the noise, is rising (so that reflections have not caught up), and agrees with its
neighbours in time and frequency. The delays maximise the steered response of those bins' phases (SRP-PHAT).
"""

from math import ceil, exp, log2, sqrt
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from streamsep.conversation.config import ArrivalTuning
from streamsep.conversation.tracks import loops
from streamsep.conversation.tracks.aperture import Aperture
from streamsep.conversation.tracks.search import DelaySearch
from streamsep.geometry.steering import LONGEST_LAG, SPEED_OF_SOUND
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, Complexes, Reals, tile_count, zeros


class Arrival(NamedTuple):
    """The steering vector that best explains one segment's onsets. NaN marks a microphone that was left out."""

    delays: np.ndarray  # (channels,) seconds
    gains: np.ndarray  # (channels,), of unit length; negative in the rear lobe of a figure of eight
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
        self._bin_frequencies = settings.frequencies[self._bins]
        self._frequencies = self._bin_frequencies.reshape(bands, width).mean(1)
        self.aperture = Aperture(settings.channels, self._frequencies, tuning)
        self._release = exp(-hop / settings.rate / tuning.reverberation_memory_seconds)
        tiles = tile_count(self._bins.stop)
        self._tails, self._shares = zeros((tiles, 2, LANES)), zeros((tiles, settings.channels, LANES))
        self._by_bin = zeros((tiles, 2, len(self.aperture.spans) + 1, 2, LANES))
        # Decaying sums over all but the onsets: noise and reverberation, which tell the array's size.
        self.background = np.zeros((bands, len(self.aperture.spans)), np.complex64)
        self.background_weights = np.zeros(bands, np.float32)
        self._segments = 0
        self._gain_products = np.zeros((settings.channels, settings.channels))  # a decaying sum over the arrivals
        self.are_alike = settings.channels == 1  # all sound so far came with the same gains, and without delays
        self._search = self._band_search()
        longest = min(tuning.longest_delay_seconds, 0.45 / bin_hz)
        self._long_search = DelaySearch(self._bin_frequencies, longest, 1 / (5 * self._frequencies[-1]), 1024)

    def push(self, spectra: Complexes, presence: Reals, usable: np.ndarray, is_new: bool = False) -> Arrival | None:
        """The arrival in the next `segment_frames` frames (T, tiles, M), or None if they hold no onset.

        `presence` (T, tiles) is each bin's speech presence. Channels that are not `usable` are zero. `is_new` says
        that an unknown source sounds. Its delays may be long, since a talker in the middle makes an array seem small.
        """
        tuning, (bands, pair_count) = self._tuning, self.background.shape
        by_bin, shares = self._by_bin, self._shares
        by_bin[...], shares[...] = 0, 0
        loops.sum_phases(spectra, presence, self._release, tuning.quiet_bin_weight, self._tails, by_bin, shares)
        sums = np.zeros((2 * pair_count + 2, bands), np.complex64)
        loops.sum_bands(by_bin.reshape(len(by_bin), -1, 2, LANES), self._bins.start, self._width, sums)
        onsets, pairs, cell = sums[: pair_count + 1], self.aperture.pairs_among(usable), self._width * len(spectra)
        self._follow_background(sums[pair_count + 1 : -1], sums[-1].real, pairs)
        onset_bands = float(onsets[-1].real.sum()) / cell
        if onset_bands < tuning.least_onset_bands:
            return None
        powers = shares[self._bins.start // LANES + 1 :].sum((0, 2), np.float64) + 1e-9
        ordered, positive, no_delays = sorted(powers.tolist()), np.ones(len(usable)), np.where(usable, 0, np.nan)
        gains = np.sqrt(powers / sum(ordered))
        by_level, used_gains = tuning.isolated_strength * sqrt(onset_bands), gains + no_delays
        self._compare_channels(gains * usable, onset_bands)
        if self.are_alike:
            return Arrival(no_delays, used_gains, by_level, tuning.least_delay_per_radian_seconds)
        delays = self._search.best(self._sharpen(onsets, pairs, cell), usable)
        options = [(self._strength(onsets, pairs, delays, positive), delays, positive)]
        if gains.max() > tuning.uneven_gains * gains[usable].min():  # as coincident microphones' are
            signs, louder = self._signs(onsets, gains), delays[usable & (gains > gains[usable].min())]
            if len(louder) > 1 and np.ptp(louder) < 2 * tuning.lag_step_seconds:  # the softest one's is chance
                options = [(options[0][0], no_delays, signs)]
            strength = self._strength(onsets, pairs, no_delays, np.sign(signs))
            options.append((tuning.no_delay_bonus * strength, no_delays, signs))
        # With long delays, a short search may fit some pairs well, and the rest by chance.
        if is_new or self.aperture.has_long_delays or (self.aperture.is_wide and options[0][0] < tuning.sure_strength):
            delays, aligned = self._search_long_delays(by_bin[:, 0], usable)
            self._sharpen(aligned, pairs, cell)
            strength = self._strength(aligned, pairs, delays, positive)
            options.append((tuning.long_delay_share * strength, delays, positive))
        strength, delays, signs = max(options, key=lambda option: option[0])
        if strength > tuning.sure_strength:
            self.aperture.note_delays(delays, self._search.longest)
        if ordered[-1] > ordered[-2] * 10 ** (tuning.isolation_db / 10):  # the others hear too little for phases
            strength, delays = max(strength, by_level), delays if strength > by_level / 3 else no_delays
        signed_gains = used_gains if signs is positive else signs * used_gains / norm(signs * gains)
        return Arrival(delays, signed_gains, strength, self.aperture.delay_per_radian(delays))

    def relative_response(self, delays: np.ndarray, spectra: np.ndarray, usable: np.ndarray) -> float:
        """The steered response of some frames (T, M, bins) at these delays, as a share of its peak."""
        aperture, chosen = self.aperture, spectra[..., self._bins] * usable[:, None]
        products = np.einsum("tif,tjf->ijf", chosen, chosen.conj(), dtype=complex)[aperture.later, aperture.earlier]
        phases = (products / (np.abs(products) + 1e-100)).reshape(-1, len(self._frequencies), self._width).mean(2)
        if not phases.any():
            return 0.0
        waves = (self._plane_wave(each, self._frequencies) for each in (delays, self._search.best(phases, usable)))
        own, peak = (np.vdot(wave, phases).real for wave in waves)
        return float(own / max(peak, 1e-9))

    def reset_background(self, sums: np.ndarray | float = 0, weights: np.ndarray | float = 0) -> None:
        """Measure the array's size anew, from saved sums if there are any."""
        self.background[:], self.background_weights[:] = sums, weights
        self._gain_products[:] = 0
        self.aperture.reset()
        self._measure_aperture()

    def _compare_channels(self, gains: np.ndarray, weight: float) -> None:
        tuning, products = self._tuning, self._gain_products
        products *= 1 - tuning.segment_seconds / tuning.background_memory_seconds
        products += weight * gains * gains[:, None]
        total = sum(products.diagonal().tolist())
        self.are_alike = int(np.count_nonzero(gains)) < 2
        if not self.are_alike and np.vdot(products, products) > (1 - 2 * tuning.alike_power) * total**2:
            pairs = self.aperture.pairs_among((products.diagonal() > tuning.alike_power * total) & (gains > 0))
            least = tuning.alike_coherence * self.background_weights.sum()
            self.are_alike = bool((np.abs(self.background.sum(0).real[pairs]) >= least).all())

    def _sharpen(self, onsets: np.ndarray, pairs: np.ndarray, cell: int) -> np.ndarray:
        direct = np.empty((len(pairs), len(self._frequencies)), np.complex64)
        loops.sharpen(onsets, self.aperture.diffuse, pairs, cell, self._tuning.direct_share, direct)
        return direct

    def _strength(self, onsets: np.ndarray, pairs: np.ndarray, delays: np.ndarray, signs: np.ndarray) -> float:
        return loops.strength(onsets, self.aperture.diffuse, pairs, delays, signs, self._frequencies[0], self._band_hz)

    def _signs(self, onsets: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Each microphone's polarity against the loudest, if there were no delays.

        It goes to zero for one that has the source in its null, whose power is that of other sounds.
        """
        correlations = np.zeros((len(gains), len(gains)))
        correlations[self.aperture.later, self.aperture.earlier] = onsets[:-1].real.sum(1)
        with_loudest = (correlations + correlations.T)[gains.argmax()]
        signs = np.clip(with_loudest / (self._tuning.null_coherence * np.abs(with_loudest).max() + 1e-9), -1, 1)
        signs[gains.argmax()] = 1
        return signs

    def _search_long_delays(self, by_bin: Complexes, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A long delay turns the phase within a band, so this goes by bins. Also returns bands without that turn."""
        bins = np.zeros((by_bin.shape[1], len(self._bin_frequencies)), np.complex64)
        loops.sum_bands(np.ascontiguousarray(by_bin), self._bins.start, 1, bins)
        delays, bands = self._long_search.best(bins[:-1], usable), bins.reshape(len(bins), -1, self._width)
        bands[:-1] *= self._plane_wave(delays, self._frequencies[0] - self._bin_frequencies[: self._width])[:, None]
        return delays, bands.sum(2)

    def _plane_wave(self, delays: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Its cross-spectra (pairs, frequencies)."""
        steering = np.exp(np.outer(np.nan_to_num(delays), -2j * np.pi * frequencies))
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

    def _measure_aperture(self) -> None:
        if self.background.any():
            self.aperture.estimate(self.background.T / (self.background_weights + 1e-9))
        if self._longest_lag() != self._search.longest:
            self._search = self._band_search()

    def _band_search(self) -> DelaySearch:
        return DelaySearch(self._frequencies, self._longest_lag(), self._tuning.lag_step_seconds, 256)

    def _longest_lag(self) -> float:
        """Twice the widest span, in doublings, so that the tables are rarely made again."""
        least = self._tuning.least_reach_metres
        doublings = ceil(log2(max(1, 2 * self.aperture.spans.max(initial=0) / least)))
        return min(least * 2**doublings / SPEED_OF_SOUND, LONGEST_LAG)
