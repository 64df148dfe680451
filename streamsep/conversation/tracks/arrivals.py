"""The strongest direct sound of each moment, as its delay and its gain at each microphone.

A bin counts if it stands above the noise, is rising (so that reflections have not caught up), and agrees with its
neighbours in time and frequency. The delays maximise the steered response of those bins' phases (SRP-PHAT).
"""

from collections.abc import Iterable
from itertools import compress
from math import ceil, exp, log2, sqrt
from typing import NamedTuple

import numpy as np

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
        self.frame_seconds = hop / settings.rate
        self.segment_frames = max(1, round(tuning.segment_seconds * settings.rate / hop))
        highest = min(tuning.range_hz[1], 0.45 * settings.rate)
        first, width = int(min(tuning.range_hz[0], highest / 4) / bin_hz), max(1, round(tuning.band_hz / bin_hz))
        bands = max(1, int(highest / bin_hz - first) // width)
        self._bins, self._width, self._band_hz = slice(first, first + bands * width), width, width * bin_hz
        self._bin_frequencies = settings.frequencies[self._bins]
        self._frequencies = self._bin_frequencies.reshape(bands, width).mean(1)
        self.aperture = Aperture(settings.channels, self._frequencies, tuning)
        self._release = exp(-hop / settings.rate / tuning.reverberation_memory_seconds)
        self._kept = exp(-tuning.segment_seconds / tuning.background_memory_seconds)
        tiles, channels, pairs = tile_count(self._bins.stop), settings.channels, len(self.aperture.spans)
        self._tails, self._by_bin = zeros((tiles, 2, LANES)), zeros((tiles, 2, pairs + 1, 2, LANES))
        self._onsets, self._direct = np.zeros((pairs + 1, bands), np.complex64), np.zeros((pairs, bands), np.complex64)
        self._shares, self._positive, self._lowest_hz = (
            np.ones(channels),
            np.ones(channels),
            float(self._frequencies[0]),
        )
        # Decaying sums over all but the onsets: noise and reverberation, which tell the array's size.
        self.background = np.zeros((bands, pairs), np.complex64)
        self.background_weights = np.zeros(bands, np.float32)
        self._background_totals = np.zeros(pairs + 1)  # of those two, over the bands
        self._segments = 0
        later, earlier, places = self.aperture.later, self.aperture.earlier, np.full((channels, channels), -1)
        places[later, earlier] = places[earlier, later] = range(pairs)
        self._pairs_with = places.tolist()  # for each microphone, the pair that it makes with each other one
        self._gain_products = np.zeros((channels, channels))  # a decaying sum over the arrivals
        self.are_alike = channels == 1  # all sound so far came with the same gains, and without delays
        self._set_usable(np.ones(channels, bool))
        self._search = self._band_search()
        longest, step = min(tuning.longest_delay_seconds, 0.45 / bin_hz), 1 / (5 * self._frequencies[-1])
        self._long_search = DelaySearch(channels, self._bin_frequencies, longest, step, 1024)
        if settings.echo_channels:  # so that nothing compiles mid-stream
            self.relative_response(self._no_delays, np.zeros((1, channels, settings.bins)), self._positive > 0)

    def push(self, spectra: Complexes, presence: Reals, usable: np.ndarray, is_new: bool = False) -> Arrival | None:
        """The arrival in the next `segment_frames` frames (T, tiles, M), or None if they hold no onset.

        `presence` (T, tiles) is each bin's speech presence. Channels that are not `usable` are zero. `is_new` says
        that an unknown source sounds. Its delays may be long, since a talker in the middle makes an array seem small.
        """
        if usable.tolist() != self._usable:
            self._set_usable(usable)
        tuning, onsets, cell = self._tuning, self._onsets, self._width * len(spectra)
        onset_bands = self._sum_segment(spectra, presence) / cell
        if onset_bands < tuning.least_onset_bands:
            return None
        by_level, used_gains = tuning.isolated_strength * sqrt(onset_bands), self._follow_gains(onset_bands)
        shares, positive, no_delays = self._shares.tolist(), self._positive, self._no_delays
        if self.are_alike:
            return Arrival(no_delays, used_gains, by_level, tuning.least_delay_per_radian_seconds)
        self._sharpen(onsets, cell)
        delays = self._search.best(self._direct, self._microphones)
        options = [(self._strength(onsets, delays, positive), delays, positive)]
        ordered, softest = sorted(shares), min(compress(shares, self._usable))
        if ordered[-1] > tuning.uneven_gains**2 * softest:  # as coincident microphones' are
            signs, both = self._signs(shares.index(ordered[-1])), zip(delays.tolist(), shares, strict=True)
            louder = [delay for delay, share in both if delay == delay and share > softest]
            if len(louder) > 1 and max(louder) - min(louder) < 2 * tuning.lag_step_seconds:  # the softest's is chance
                options = [(options[0][0], no_delays, signs)]
            options.append(
                (tuning.no_delay_bonus * self._strength(onsets, no_delays, np.sign(signs)), no_delays, signs)
            )
        # With long delays, a short search may fit some pairs well, and the rest by chance.
        if is_new or self.aperture.has_long_delays or (self.aperture.is_wide and options[0][0] < tuning.sure_strength):
            delays, aligned = self._search_long_delays()
            self._sharpen(aligned, cell)
            options.append((tuning.long_delay_share * self._strength(aligned, delays, positive), delays, positive))
        strength, delays, signs = max(options, key=lambda option: option[0])
        if strength > (tuning.wide_strength if self.aperture.has_long_delays else tuning.sure_strength):
            self.aperture.note_delays(delays, self._search.longest)
        if ordered[-1] > ordered[-2] * 10 ** (tuning.isolation_db / 10):  # the others hear too little for phases
            strength, delays = max(strength, by_level), delays if strength > by_level / 3 else no_delays
        if signs is not positive:
            used_gains *= signs * sqrt(sum(shares) / np.square(signs).dot(self._shares))
        return Arrival(delays, used_gains, strength, self.aperture.delay_per_radian(delays))

    def relative_response(self, delays: np.ndarray, frames: Iterable[np.ndarray], usable: np.ndarray) -> float:
        """The steered response of some frames (M or more, bins) at these delays, as a share of its peak."""
        sums = np.zeros((len(self._pairs), len(self._bin_frequencies)), complex)
        for frame in frames:
            loops.add_cross_spectra(np.ascontiguousarray(frame, np.complex64), self._bins.start, sums)
        sums *= self.aperture.pairs_among(usable)[:, None] / (np.abs(sums) + 1e-100)
        phases = sums.reshape(-1, len(self._frequencies), self._width).mean(2).astype(np.complex64)
        if not phases.any():
            return 0.0
        best = self._search.best(phases, np.flatnonzero(usable))
        waves = (self._plane_wave(each, self._frequencies) for each in (delays, best))
        own, peak = (np.vdot(wave, phases).real for wave in waves)
        return float(own / max(peak, 1e-9))

    def reset_background(self, sums: np.ndarray | float = 0, weights: np.ndarray | float = 0) -> None:
        """Measure the array's size anew, from saved sums if there are any."""
        self.background[:], self.background_weights[:] = sums, weights
        self._gain_products[:] = 0
        self.aperture.reset()
        self._measure_aperture()

    def _set_usable(self, usable: np.ndarray) -> None:
        self._usable, self._microphones = usable.tolist(), np.flatnonzero(usable)
        self._pairs, self._no_delays = self.aperture.pairs_among(usable), np.where(usable, 0, np.nan)

    def _sum_segment(self, spectra: Complexes, presence: Reals) -> float:
        """Replace the onsets, and add the rest to the background. Returns the onsets' weight."""
        tuning, first, by_bin = self._tuning, self._bins.start, self._by_bin
        quiet, lowest_tile = tuning.quiet_bin_weight, first // LANES + 1
        loops.sum_phases(spectra, presence, self._release, quiet, lowest_tile, self._tails, by_bin, self._shares)
        background = self.background, self.background_weights, self._background_totals
        weight = loops.sum_bands(by_bin, first, self._width, self._kept, self._pairs, self._onsets, *background)
        self._segments += 1
        if (
            self._segments % (4 if self._segments * tuning.segment_seconds < tuning.background_memory_seconds else 16)
            == 0
        ):
            self._measure_aperture()
        return weight

    def _follow_gains(self, weight: float) -> np.ndarray:
        """The segment's gains, by which it also decides `are_alike`."""
        tuning, gains = self._tuning, np.empty(len(self._usable))
        kept, limits = (
            1 - tuning.segment_seconds / tuning.background_memory_seconds,
            (tuning.alike_power, tuning.alike_coherence),
        )
        sums = self._background_totals, self._gain_products
        are_alike = loops.follow_gains(self._shares, self._no_delays, weight, kept, limits, *sums, gains)
        self.are_alike = are_alike or len(self._microphones) < 2
        return gains

    def _sharpen(self, onsets: np.ndarray, cell: int) -> None:
        loops.sharpen(onsets, self.aperture.diffuse, self._pairs, cell, self._tuning.direct_share, self._direct)

    def _strength(self, onsets: np.ndarray, delays: np.ndarray, signs: np.ndarray) -> float:
        return loops.strength(onsets, self.aperture.diffuse, self._pairs, delays, signs, self._lowest_hz, self._band_hz)

    def _signs(self, loudest: int) -> np.ndarray:
        """Each microphone's polarity against the loudest, if there were no delays.

        It goes to zero for one that has the source in its null, whose power is that of other sounds.
        """
        sums = np.add.reduce(self._onsets, 1).tolist()
        with_loudest = [sums[pair].real if pair >= 0 else 0 for pair in self._pairs_with[loudest]]
        full = self._tuning.null_coherence * max(map(abs, with_loudest)) + 1e-9
        with_loudest[loudest] = full
        return np.array([min(max(each / full, -1.0), 1.0) for each in with_loudest])

    def _search_long_delays(self) -> tuple[np.ndarray, np.ndarray]:
        """A long delay turns the phase within a band, so this goes by bins. Also returns bands without that turn."""
        interleaved = self._by_bin[:, 0].transpose(1, 0, 3, 2).copy()
        bins = interleaved.view(np.complex64).reshape(len(interleaved), -1)[:, self._bins].copy()
        delays = self._long_search.best(bins[:-1], self._microphones)
        turns = np.ones((len(bins), self._width, 1), np.complex64)
        turns[:-1, :, 0] = self._plane_wave(delays, self._lowest_hz - self._bin_frequencies[: self._width])
        return delays, (bins.reshape(len(bins), -1, self._width) @ turns).reshape(len(bins), -1)

    def _plane_wave(self, delays: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Its cross-spectra (pairs, frequencies)."""
        steering = np.exp(np.where(delays == delays, delays, 0)[:, None] * (-2j * np.pi * frequencies))
        return steering[self.aperture.later] * steering[self.aperture.earlier].conj()

    def _measure_aperture(self) -> None:
        self.aperture.estimate(self.background.real.T / (self.background_weights + 1e-9))
        if self._longest_lag() != self._search.longest:
            self._search = self._band_search()

    def _band_search(self) -> DelaySearch:
        return DelaySearch(
            len(self._usable), self._frequencies, self._longest_lag(), self._tuning.lag_step_seconds, 256
        )

    def _longest_lag(self) -> float:
        """Twice the widest span, in doublings, so that the tables are rarely made again."""
        least = self._tuning.least_reach_metres
        doublings = ceil(log2(max(1, 2 * self.aperture.widest / least)))
        return min(least * 2**doublings / SPEED_OF_SOUND, LONGEST_LAG)
