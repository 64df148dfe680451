"""How much louder some microphones are than others: by their gains, or because a talker is next to one.

The priors assume equal levels, which is near enough for a matched array, so small differences count as none.
"""

import numpy as np

from streamsep.simd.jit import kernel
from streamsep.simd.lanes import abs2, lane_sum, log
from streamsep.simd.tiles import Complexes, Reals, lane_mask
from streamsep.simd.views import complexes, real_heap, reals

UNEVEN_GAINS_DB = 3.0  # from the softest microphone to the loudest
NEAR_DB = 7.0  # likewise for one talker, beyond the gains
_DB_IN_A_NEPER = 4.342944819
_SEGMENTS = 100  # of speech, over which gains are averaged
_SILENT_DB = -50.0  # such a channel has failed, which is about to be noticed
_FULL_PRESENCE = 0.2  # the mean over the bins, at which a segment counts in full


@kernel
def mean_levels(spectra: Complexes, presence: Reals, bins: Reals, levels: np.ndarray) -> float:
    """Fill `levels` (M,) with the mean over the bins of each channel's power in dB, weighted by the bins' presence.

    `bins` (tiles,) sum to one. Returns the mean presence.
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
    return lane_sum(total)


class Levels:
    """All are (channels,), in dB over the mean of the usable channels, and zero for the others."""

    def __init__(self, channels: int, bins: int) -> None:
        self.latest, self.gains, self._usual, self._weights = np.zeros((4, channels))
        self._bins = lane_mask(bins) / np.float32(bins)
        self._usable = np.ones(channels, bool)
        self.use(self._usable)

    def use(self, usable: np.ndarray) -> None:
        """A channel that fails or comes back is measured anew. Its fault has also shifted the mean."""
        has_changed, self._usable = usable != self._usable, usable
        self._centring = usable[:, None] * (np.eye(len(usable)) - usable / usable.sum())
        self._usual = self._centring @ self._usual * ~has_changed
        self._weights[has_changed] = 0
        self.gains = self._unless_under(UNEVEN_GAINS_DB, self._usual)

    def hear(self, spectra: Complexes, presence: Reals) -> None:
        """Take a segment (T, tiles, M), and how far its bins stand above the noise (T, tiles)."""
        levels = np.empty(len(self._usable))
        mean_presence = mean_levels(spectra, presence, self._bins, levels)
        levels = self._centring @ levels
        if min(levels.tolist()) < _SILENT_DB:
            return
        self.latest, weight = levels, min(1.0, mean_presence / _FULL_PRESENCE)
        steps = weight * self._usable
        self._weights = np.minimum(self._weights + steps, _SEGMENTS)
        self._usual += (levels - self._usual) * steps / np.maximum(self._weights, weight)
        self.gains = self._unless_under(UNEVEN_GAINS_DB, self._usual)

    def of_talker(self, powers: np.ndarray | None) -> np.ndarray:
        """From what has been learned of their power at each microphone, or else from the latest segment."""
        own = self.latest if powers is None else 10 * np.log10(powers + 1e-30)
        return self.gains + self._unless_under(NEAR_DB, own - self.gains)

    def _unless_under(self, spread: float, levels: np.ndarray) -> np.ndarray:
        used = levels[self._usable].tolist()
        return self._centring @ levels if max(used) - min(used) > spread else np.zeros(len(levels))
