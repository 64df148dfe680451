"""Whether a sound has a pitch, frame by frame. Typing, doors and coughs have none."""

from functools import cache
from math import exp, log1p, sqrt

import numpy as np

from streamsep.conversation.config import SpeechTuning
from streamsep.simd.jit import kernel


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
    snr: np.ndarray, posterior: np.ndarray, first: int, reach: int, combs: np.ndarray, kept: float, scores: np.ndarray
) -> float:
    """Move each pitch's running score, by keeping the share `kept`, and return the highest.

    A frame's score is its comb's response, in standard deviations, to the source's log spectrum less the mean over
    `reach` bins on each side. A pitch takes its neighbour's score if that is higher, since a voice glides.
    """
    count = min(first + len(combs) + reach, len(snr))
    sums, responses, energy = np.zeros(count + 1), np.zeros(len(scores), np.float32), 1.0
    for f in range(count):
        sums[f + 1] = sums[f] + log1p(snr[f] * posterior[f] / 2)
    for n in range(len(combs)):
        low, high = max(first + n - reach, 0), min(first + n + reach + 1, count)
        fine = np.float32(sums[first + n + 1] - sums[first + n] - (sums[high] - sums[low]) / (high - low))
        energy += float(fine * fine)
        for pitch in range(len(scores)):
            responses[pitch] += fine * combs[n, pitch]
    before, best = scores[0], 0.0
    for pitch in range(len(scores)):
        nearby, before = max(before, scores[pitch], scores[min(pitch + 1, len(scores) - 1)]), scores[pitch]
        scores[pitch] = kept * nearby + (1 - kept) * responses[pitch] / sqrt(energy / 2)
        best = max(best, float(scores[pitch]))
    return best


class Voicing:
    """Follows one source's pitch."""

    def __init__(self, frequencies: np.ndarray, frame_seconds: float, tuning: SpeechTuning) -> None:
        bin_hz, self._tuning, self._frame_seconds = float(frequencies[1]), tuning, frame_seconds
        self._bins, self._combs = harmonic_combs(bin_hz, len(frequencies), tuning.low_harmonics_hz, tuning.pitch_hz)
        self._reach = int(tuning.envelope_hz / bin_hz) // 2
        self._kept = exp(-frame_seconds / tuning.pitch_memory_seconds)
        self._scores = np.zeros(self._combs.shape[1], np.float32)
        self._score: float = 0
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
        first = self._bins.start
        self._score = score_pitches(snr, posterior, first, self._reach, self._combs, self._kept, self._scores)
        is_voiced = self._score > self._tuning.voiced
        self._voiced_seconds += self._frame_seconds * is_voiced
        self._unvoiced_seconds = 0 if is_voiced else self._unvoiced_seconds + self._frame_seconds
        return is_voiced

    def may_be_voiced(self, snr: np.ndarray) -> bool:
        """Like the latest `update`, but less is asked where noise would hide a pitch, and none of a whisperer."""
        if not self.has_pitch:
            return True
        level, (low, high) = float(np.log1p(snr[self._bins]).sum()) / len(self._combs), self._tuning.audible_pitch_nats
        return self._score > self._tuning.voiced * min(1, (level - low) / (high - low))
