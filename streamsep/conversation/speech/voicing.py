"""Whether a sound has a pitch, frame by frame. Typing, doors and coughs have none."""

from functools import cache
from math import exp, sqrt

import numpy as np

from streamsep.conversation.config import SpeechTuning
from streamsep.simd.flat import flat_reals
from streamsep.simd.jit import kernel
from streamsep.simd.lanes import log
from streamsep.simd.tiles import LANES


@cache
def harmonic_combs(
    bin_hz: float, bins: int, range_hz: tuple[float, float], pitch_hz: tuple[float, float]
) -> tuple[slice, np.ndarray]:
    """The bins that hold clear harmonics, and a comb over them for each pitch, (those bins, pitches)."""
    lowest, highest = range_hz
    used = slice(min(int(np.ceil(lowest / bin_hz)), bins), min(int(highest / bin_hz) + 1, bins))
    phases = 2 * np.pi * bin_hz * np.arange(bins)[used, None] / np.geomspace(*pitch_hz, 120)
    return used, np.cos(phases).astype(np.float32)


@kernel
def score_pitches(
    snr: np.ndarray,
    posterior: np.ndarray,
    first: int,
    reach: int,
    combs: np.ndarray,
    kept: float,
    scores: np.ndarray,
    found: np.ndarray,
) -> None:
    """Move each pitch's running score, by keeping the share `kept`.

    A frame's score is its comb's response, in standard deviations, to the source's log spectrum less the mean over
    `reach` bins on each side. A pitch takes its neighbour's score if that is higher, since a voice glides.
    `found` gets the highest score, and the mean log(1 + SNR) of the combs' bins.
    """
    count = min(first + len(combs) + reach, len(snr))
    tiles, ratio, share = (count + LANES - 1) // LANES, flat_reals(snr), flat_reals(posterior)
    logs = np.empty((2, tiles * LANES), np.float32)
    for tile in range(tiles):
        flat_reals(logs[0])[tile] = log(1 + ratio[tile] * share[tile] * 0.5)
        flat_reals(logs[1])[tile] = log(1 + ratio[tile])
    sums, responses, energy, level = np.empty(count + 1), np.empty(len(scores), np.float32), 1.0, 0.0
    sums[0] = 0
    for f in range(count):
        sums[f + 1] = sums[f] + logs[0, f]
    for pitch in range(len(scores)):
        responses[pitch] = 0
    for n in range(len(combs)):
        low, high = max(first + n - reach, 0), min(first + n + reach + 1, count)
        fine = np.float32(logs[0, first + n] - (sums[high] - sums[low]) / (high - low))
        level += logs[1, first + n]
        energy += float(fine * fine)
        for pitch in range(len(scores)):
            responses[pitch] += fine * combs[n, pitch]
    before, best, step = scores[0], 0.0, (1 - kept) / sqrt(energy / 2)
    for pitch in range(len(scores)):
        nearby, before = max(before, scores[pitch], scores[min(pitch + 1, len(scores) - 1)]), scores[pitch]
        scores[pitch] = kept * nearby + step * responses[pitch]
        best = max(best, float(scores[pitch]))
    found[0], found[1] = best, level / max(len(combs), 1)


class Voicing:
    """Follows one source's pitch."""

    def __init__(self, frequencies: np.ndarray, frame_seconds: float, tuning: SpeechTuning) -> None:
        bin_hz, self._tuning, self._frame_seconds = float(frequencies[1]), tuning, frame_seconds
        bins, self._combs = harmonic_combs(bin_hz, len(frequencies), tuning.low_harmonics_hz, tuning.pitch_hz)
        self._first, self._reach = bins.start, int(tuning.envelope_hz / bin_hz) // 2
        self._kept = exp(-frame_seconds / tuning.pitch_memory_seconds)
        self._scores = np.zeros(self._combs.shape[1], np.float32)
        self._found, self._score, self._level = np.zeros(2), 0.0, 0.0
        self._voiced_seconds = self._unvoiced_seconds = 0.0  # in all, and since the latest voiced frame

    @property
    def has_pitch(self) -> bool:
        """Whether the source has ever been voiced for longer than chance allows."""
        return self._voiced_seconds > self._tuning.least_voiced_seconds

    @property
    def still_has_pitch(self) -> bool:
        """And lately too. The ripple that a tone leaves in the noise floor passes for a pitch, but not for long."""
        return self.has_pitch and self._unvoiced_seconds < self._tuning.lost_pitch_seconds

    def update(self, snr: np.ndarray, posterior: np.ndarray) -> bool:
        """Take a frame in which the source sounds, as float32 (bins,). Returns whether it is voiced."""
        score_pitches(snr, posterior, self._first, self._reach, self._combs, self._kept, self._scores, self._found)
        self._score, self._level = self._found.tolist()
        is_voiced = self._score > self._tuning.voiced
        self._voiced_seconds += self._frame_seconds * is_voiced
        self._unvoiced_seconds = 0 if is_voiced else self._unvoiced_seconds + self._frame_seconds
        return is_voiced

    def may_be_voiced(self) -> bool:
        """Like the latest `update`, but less is asked where noise would hide a pitch, and none of a whisperer."""
        if not self.has_pitch:
            return True
        low, high = self._tuning.audible_pitch_nats
        return self._score > self._tuning.voiced * min(1, (self._level - low) / (high - low))
