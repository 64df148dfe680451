"""How much louder some microphones are than others: by their gains, or because a talker is next to one.

The priors assume equal levels, which is near enough for a matched array, so small differences count as none.
"""

from itertools import compress
from math import hypot, log10, sqrt

import numpy as np

from streamsep.conversation.config import MixtureTuning
from streamsep.simd.jit import kernel
from streamsep.simd.lanes import abs2, lane_sum, log
from streamsep.simd.tiles import Complexes, Reals, lane_mask
from streamsep.simd.views import complexes, real_heap, reals

_DB_IN_A_NEPER = 4.342944819


@kernel
def mean_levels(spectra: Complexes, presence: Reals, bins: Reals, levels: np.ndarray) -> None:
    """Fill `levels` (M,) with the mean over the bins of each channel's power in dB, weighted by the bins' presence.

    `bins` (tiles,) sum to one.
    """
    x, above, counted = complexes(spectra), reals(presence), reals(bins)
    weights, total = real_heap(len(counted)), 0.0
    for tile in range(len(counted)):
        weight = 1e-3
        for t in range(len(x)):
            weight += above[t, tile] / len(x)
        weights[tile] = weight * counted[tile]
        total += weights[tile]
    for m in range(len(levels)):
        level = 0.0
        for tile in range(len(counted)):
            power = 1e-30
            for t in range(len(x)):
                power += abs2(x[t, tile, m])
            level += log(power) * weights[tile]
        levels[m] = _DB_IN_A_NEPER * lane_sum(level) / lane_sum(total)


class Levels:
    """`gains` (channels,) are the noise's levels, in dB over the mean of the usable channels, and `powers` the same."""

    def __init__(self, channels: int, bins: int, tuning: MixtureTuning) -> None:
        self._tuning = tuning
        self._usual, self._counts = [0.0] * channels, [0] * channels  # lists are quicker than NumPy for so few
        self._even = np.zeros(channels), np.ones(channels)
        self.gains, self.powers = self._even
        self._bins, self._latest = lane_mask(bins) / np.float32(bins), np.zeros(channels)
        self._usable = [True] * channels

    def set_usable(self, usable: np.ndarray) -> None:
        """A channel that fails or comes back is measured anew. Its fault has also shifted the mean."""
        before, self._usable = self._usable, usable.tolist()
        if before != self._usable:
            self._usual = self._centred(self._usual)
            for channel in np.flatnonzero(usable != before):
                self._usual[channel] = self._counts[channel] = 0
            self._follow_usual()

    def doubt(self) -> None:
        """Let the next segment replace the gains."""
        self._counts = [0] * len(self._counts)

    def update(self, spectra: Complexes, weights: Reals) -> None:
        """Take a segment (T, tiles, M), with a weight (T, tiles) for each bin."""
        mean_levels(spectra, weights, self._bins, self._latest)
        levels, usual, counts = self._latest.tolist(), self._usual, self._counts
        if min(levels) < (softest := max(levels) + self._tuning.softest_gain_db):
            levels = [max(level, softest) for level in levels]
        for channel, level in enumerate(self._centred(levels)):
            if self._usable[channel] and counts[channel] < self._tuning.gain_segments:
                counts[channel] += 1
            usual[channel] += (level - usual[channel]) / (counts[channel] or 1)
        self._follow_usual()

    def of_talker(self, gains: np.ndarray) -> np.ndarray:
        """The amplitudes for a talker's prior, from their track's gains. One that is unknown counts as average."""
        levels = [10 * log10(gain * gain + 1e-30) for gain in gains.tolist()]
        known = [level for level in levels if level == level]
        if len(known) < len(levels):
            levels = [level if level == level else sum(known) / max(len(known), 1) for level in levels]
        return self._amplitudes(self._centred(levels)) if self._are_uneven(levels) else self._even[1]

    def amplitudes(self, levels_db: np.ndarray) -> np.ndarray:
        """Scaled to a mean square of one."""
        return self._amplitudes(levels_db.tolist())

    def _amplitudes(self, levels: list[float]) -> np.ndarray:
        loudest = max(levels)
        amplitudes = [10 ** (max(level - loudest, self._tuning.softest_gain_db) / 20) for level in levels]
        scale = sqrt(len(levels)) / hypot(*amplitudes)
        return np.array([scale * each for each in amplitudes])

    def _follow_usual(self) -> None:
        if self._are_uneven(self._usual):
            gains = self._centred(self._usual)
            self.gains, self.powers = np.array(gains), np.array([10 ** (gain / 10) for gain in gains])
        else:
            self.gains, self.powers = self._even

    def _are_uneven(self, levels: list[float]) -> bool:
        used = list(compress(levels, self._usable))
        return max(used) - min(used) > self._tuning.uneven_gains_db

    def _centred(self, levels: list[float]) -> list[float]:
        """Less their mean over the usable channels; zero for the others."""
        mean = sum(compress(levels, self._usable)) / sum(self._usable)
        return [level - mean if is_usable else 0.0 for level, is_usable in zip(levels, self._usable, strict=True)]
