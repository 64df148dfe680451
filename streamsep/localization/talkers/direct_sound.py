"""Where the strongest direct sound of each moment comes from, as its delay at each microphone.

A bin counts if it stands above the noise, is rising (so that reflections have not caught up), and agrees with its
neighbours in time and frequency. The delays maximise the steered response of those bins' phases (SRP-PHAT).
"""

from dataclasses import dataclass
from math import exp

import numpy as np

from streamsep.localization.talkers.aperture import Aperture
from streamsep.localization.talkers.search import DelaySearch
from streamsep.settings import Settings
from streamsep.simd.jit import kernel

SEGMENT_SECONDS = 0.064
LOWEST_HZ, HIGHEST_HZ = 300, 7000
BAND_HZ = 80
TAIL_SECONDS = 0.055  # for the power of a room's echoes to fall to 1/e
DIRECT_SHARE = 0.6  # that the search assumes; the rest is taken to be diffuse
BACKGROUND_SECONDS = 20.0
QUIET_WEIGHT = 0.05  # in the background, of a bin at the noise floor, which may hold only the microphones' own noise
LEAST_ONSETS = 0.3  # bands' worth, in a segment


@dataclass(frozen=True)
class Arrival:
    """The plane wave that best explains one segment's onsets."""

    delays: np.ndarray  # (channels,) seconds; NaN for a microphone that was left out
    strength: float  # of its fit beyond a diffuse field's: mostly under 0.3 for noise, and over 2 for a clear syllable


@kernel
def sum_phases(
    spectra: np.ndarray, presence: np.ndarray, release: float, tails: np.ndarray, sums: np.ndarray, weights: np.ndarray
) -> None:
    """Phase-only cross-spectra of (T, M, bins), summed over the frames and over the bins of each band.

    `sums` (2, bands, pairs) and `weights` (2, bands) get the onsets at 0 and all the rest at 1. `tails` (2, bins)
    holds the decaying peak power as of one and two frames ago, which `release` multiplies at each frame. A bin's
    weight as an onset is its `presence` (T, bins) times max(0, 1 - the older tail / (2 power)).
    """
    frames, channels, bins = spectra.shape
    width, phases = bins // sums.shape[1], np.empty(channels, np.complex64)
    for t in range(frames):
        for f in range(bins):
            power = np.float32(0)
            for m in range(channels):
                square = spectra[t, m, f].real ** 2 + spectra[t, m, f].imag ** 2
                phases[m] = spectra[t, m, f] * (np.float32(1) / np.sqrt(square + np.float32(1e-30)))
                power += square
            onset = np.float32(presence[t, f] * max(0.0, 1 - 0.5 * tails[1, f] / (power + 1e-30)))
            tails[1, f], tails[0, f] = tails[0, f], max(power, release * tails[0, f])
            band, pair = f // width, 0
            weights[0, band] += onset
            rest = np.float32(presence[t, f] - onset + QUIET_WEIGHT)
            weights[1, band] += rest
            for i in range(channels):
                for j in range(i):
                    product = phases[i] * np.conj(phases[j])
                    sums[0, band, pair] += product * onset
                    sums[1, band, pair] += product * rest
                    pair += 1


class DirectSound:
    """Finds an `Arrival` in each segment of frames."""

    def __init__(self, settings: Settings, hop: int) -> None:
        bin_hz = settings.rate / settings.fft
        self.segment_frames = max(1, round(SEGMENT_SECONDS * settings.rate / hop))
        highest = min(HIGHEST_HZ, 0.45 * settings.rate)
        first, width = int(min(LOWEST_HZ, highest / 4) / bin_hz), max(1, round(BAND_HZ / bin_hz))
        bands = max(1, int(highest / bin_hz - first) // width)
        self._bins, self._cell = slice(first, first + bands * width), width * self.segment_frames
        self._frequencies = settings.frequencies[self._bins].reshape(bands, width).mean(1)
        self.aperture = Aperture(settings.channels, settings.array, self._frequencies)
        self._search = DelaySearch(self.aperture, settings.array, self._frequencies)
        self._release = exp(-hop / settings.rate / TAIL_SECONDS)
        self._tails = np.zeros((2, bands * width), np.float32)
        # Decaying sums over all but the onsets: noise and reverberation, which tell an unknown array's size.
        self.background = np.zeros((bands, len(self.aperture.spans)), np.complex64)
        self.background_weights = np.zeros(bands, np.float32)
        self._segments = 0

    def arrival(self, spectra: np.ndarray, presence: np.ndarray, usable: np.ndarray) -> Arrival | None:
        """The strongest plane wave in the next `segment_frames` frames (T, M, bins), or None if they hold no onset.

        `presence` (T, bins) says how far each bin stands above the noise. Channels that are not `usable` are zero.
        """
        sums = np.zeros((2, *self.background.shape), np.complex64)
        weights = np.zeros(sums.shape[:2], np.float32)
        chosen = np.ascontiguousarray(spectra[..., self._bins]), np.ascontiguousarray(presence[:, self._bins])
        sum_phases(*chosen, self._release, self._tails, sums, weights)
        pairs = self.aperture.pairs_among(usable)
        self._follow_background(sums[1], weights[1], pairs)
        onsets, weight = sums[0].T / self._cell, weights[0] / self._cell
        if weight.sum() < LEAST_ONSETS or not pairs.any():
            return None
        agreement = np.square(np.square(np.abs(onsets)).sum(0) / pairs.sum() / (weight**2 + 1e-3))
        onsets, weight = onsets * agreement, weight * agreement
        diffuse = self.aperture.diffuse * pairs[:, None]
        delays = self._search.best(onsets - (1 - DIRECT_SHARE) * weight * diffuse, usable)
        contrast = (self._plane_wave(delays) - diffuse)[pairs]
        excess = np.vdot(contrast, (onsets - weight * diffuse)[pairs]).real / len(contrast)
        return Arrival(delays, float(excess / np.sqrt(np.square(np.abs(contrast)).mean(0) @ weight + 1)))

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
        self.background[:, pairs] = decay * self.background[:, pairs] + sums[:, pairs]
        self.background_weights[:] = decay * self.background_weights + weights
        self._segments += 1
        if self._segments % 4 == 0:
            self.measure_aperture()

    def forget_background(self) -> None:
        self.background[:], self.background_weights[:] = 0, 0
        self.aperture.forget()

    def measure_aperture(self) -> None:
        if not self.aperture.is_known and self.background.any():
            self.aperture.estimate(self.background.T / (self.background_weights + 1e-9))
