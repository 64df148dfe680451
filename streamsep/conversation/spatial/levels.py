"""How much louder some microphones are than others: by their gains, or because a talker is next to one.

The priors assume equal levels, which is near enough for a matched array, so small differences count as none.
"""

from itertools import compress
from math import hypot, inf, log10, sqrt

import numpy as np

from streamsep.conversation.config import MixtureTuning
from streamsep.simd.jit import kernel
from streamsep.simd.lanes import abs2, lane_sum, log
from streamsep.simd.tiles import Complexes, Reals, lane_mask
from streamsep.simd.views import complexes, real_heap, reals

_DB_IN_A_NEPER = 4.342944819


@kernel
def follow_levels(
    spectra: Complexes, presence: Reals, bins: Reals, softest: float, most: int, state: np.ndarray
) -> float:
    """Measure each channel's power in dB, as a mean over the bins that is weighted by their presence.

    `bins` (tiles,) sum to one. The rows of `state` (4, M) are: 1 for a usable channel; the running mean of its level
    over that of those channels; the count of segments in that mean, up to the `most`; and scratch. No level counts as
    lower than `softest` over the loudest. Returns the range of the usable channels' running means.
    """
    usable, usual, counts, levels = state[0], state[1], state[2], state[3]
    x, above, counted = complexes(spectra), reals(presence), reals(bins)
    weights, total = real_heap(len(counted)), 0.0
    loudest, whole, used, lowest, highest = -inf, 0.0, 0.0, inf, -inf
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
        loudest = max(loudest, levels[m])
    for m in range(len(levels)):
        levels[m] = max(levels[m], loudest + softest)
        whole, used = whole + usable[m] * levels[m], used + usable[m]
    for m in range(len(levels)):
        if usable[m]:
            counts[m] = min(counts[m] + 1, most)
            usual[m] += (levels[m] - whole / used - usual[m]) / counts[m]
            lowest, highest = min(lowest, usual[m]), max(highest, usual[m])
    return highest - lowest


class Levels:
    """`gains` (channels,) are the noise's levels, in dB over the mean of the usable channels, and `powers` the same."""

    def __init__(self, channels: int, bins: int, tuning: MixtureTuning) -> None:
        self._tuning = tuning
        self._state, self._bins = np.zeros((4, channels)), lane_mask(bins) / np.float32(bins)
        self._is_used, self._usual, self._counts, _ = self._state
        self._is_used[:] = self._usable = [True] * channels  # lists are quicker than NumPy for so few
        self._even = np.zeros(channels), np.ones(channels)
        self.gains, self.powers = self._even

    def set_usable(self, usable: np.ndarray) -> None:
        """A channel that fails or comes back is measured anew. Its fault has also shifted the mean."""
        before, self._usable = self._usable, usable.tolist()
        if before != self._usable:
            self._is_used[:], self._usual[:] = usable, self._centred(self._usual.tolist())
            self._usual[usable != before] = self._counts[usable != before] = 0
            self._follow_usual(self._are_uneven(self._usual.tolist()))

    def doubt(self) -> None:
        """Let the next segment replace the gains."""
        self._counts[:] = 0

    def update(self, spectra: Complexes, weights: Reals) -> None:
        """Take a segment (T, tiles, M), with a weight (T, tiles) for each bin."""
        tuning = self._tuning
        spread = follow_levels(spectra, weights, self._bins, tuning.softest_gain_db, tuning.gain_segments, self._state)
        self._follow_usual(spread > tuning.uneven_gains_db)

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

    def _follow_usual(self, is_uneven: bool) -> None:
        if is_uneven:
            gains = self._centred(self._usual.tolist())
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
