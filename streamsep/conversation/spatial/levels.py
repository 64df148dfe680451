"""How much louder some microphones are than others: by their gains, or because a talker is next to one.

The priors assume equal levels, which is near enough for a matched array, so small differences count as none.
"""

from math import sqrt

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
        self.gains, self._usual, self._counts = np.zeros((3, channels))
        self._bins = lane_mask(bins) / np.float32(bins)
        self._usable = np.ones(channels, bool)
        self.set_usable(self._usable)

    def set_usable(self, usable: np.ndarray) -> None:
        """A channel that fails or comes back is measured anew. Its fault has also shifted the mean."""
        has_changed, self._usable = usable != self._usable, usable
        self._centring = usable[:, None] * (np.eye(len(usable)) - usable / usable.sum())
        self._usual = self._centring @ self._usual * ~has_changed
        self._counts[has_changed] = 0
        self._follow_usual()

    def doubt(self) -> None:
        """Let the next segment replace the gains."""
        self._counts[:] = 0

    def update(self, spectra: Complexes, weights: Reals) -> None:
        """Take a segment (T, tiles, M), with a weight (T, tiles) for each bin."""
        levels = np.empty(len(self._usable))
        mean_levels(spectra, weights, self._bins, levels)
        levels = self._centring @ np.maximum(levels, levels.max() + self._tuning.softest_gain_db)
        self._counts = np.minimum(self._counts + self._usable, self._tuning.gain_segments)
        self._usual += (levels - self._usual) / np.maximum(self._counts, 1)
        self._follow_usual()

    def of_talker(self, gains: np.ndarray) -> np.ndarray:
        """The amplitudes for a talker's prior, from their track's gains. One that is unknown counts as average."""
        levels = 10 * np.log10(gains * gains + 1e-30)
        is_known = levels == levels
        return self.amplitudes(self._if_uneven(np.where(is_known, levels, levels[is_known].mean())))

    def amplitudes(self, levels_db: np.ndarray) -> np.ndarray:
        """Scaled to a mean square of one."""
        amplitudes = 10 ** (np.maximum(levels_db - levels_db.max(), self._tuning.softest_gain_db) / 20)
        return amplitudes / sqrt(amplitudes @ amplitudes / len(levels_db))

    def _follow_usual(self) -> None:
        self.gains = self._if_uneven(self._usual)
        self.powers = 10 ** (self.gains / 10)

    def _if_uneven(self, levels: np.ndarray) -> np.ndarray:
        used = levels[self._usable].tolist()
        is_uneven = max(used) - min(used) > self._tuning.uneven_gains_db
        return self._centring @ levels if is_uneven else np.zeros(len(levels))
