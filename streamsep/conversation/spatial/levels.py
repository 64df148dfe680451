"""How much louder some microphones are than others: by their gains, or because a talker is next to one.

The priors assume equal levels, which is near enough for a matched array, so small differences count as none.
"""

import numpy as np

from streamsep.conversation.config import MixtureTuning
from streamsep.simd.jit import kernel
from streamsep.simd.lanes import abs2, lane_sum, log
from streamsep.simd.tiles import Complexes, Reals, lane_mask
from streamsep.simd.views import complexes, real_heap, reals

_DB_IN_A_NEPER = 4.342944819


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
    """The microphones' `gains`, and their `latest` levels: (channels,), in dB over the mean of the usable channels."""

    def __init__(self, channels: int, bins: int, tuning: MixtureTuning) -> None:
        self._tuning = tuning
        self.latest, self.gains, self._usual, self._weights = np.zeros((4, channels))
        self._bins = lane_mask(bins) / np.float32(bins)
        self._usable = np.ones(channels, bool)
        self.set_usable(self._usable)

    def set_usable(self, usable: np.ndarray) -> None:
        """A channel that fails or comes back is measured anew. Its fault has also shifted the mean."""
        has_changed, self._usable = usable != self._usable, usable
        self._centring = usable[:, None] * (np.eye(len(usable)) - usable / usable.sum())
        self._usual = self._centring @ self._usual * ~has_changed
        self._weights[has_changed] = 0
        self.gains = self._if_uneven(self._tuning.uneven_gains_db, self._usual)

    def update(self, spectra: Complexes, presence: Reals) -> None:
        """Take a segment (T, tiles, M) and its speech presence (T, tiles)."""
        levels = np.empty(len(self._usable))
        mean_presence = mean_levels(spectra, presence, self._bins, levels)
        levels = self._centring @ levels
        if min(levels.tolist()) < self._tuning.silent_channel_db:
            return
        self.latest, weight = levels, min(1.0, mean_presence / self._tuning.full_presence)
        steps = weight * self._usable
        self._weights = np.minimum(self._weights + steps, self._tuning.gain_segments)
        self._usual += (levels - self._usual) * steps / np.maximum(self._weights, weight)
        self.gains = self._if_uneven(self._tuning.uneven_gains_db, self._usual)

    def of_talker(self, powers: np.ndarray | None) -> np.ndarray:
        """A talker's levels: from their learned power at each microphone, or else from the latest segment."""
        own = self.latest if powers is None else 10 * np.log10(powers + 1e-30)
        return self.gains + self._if_uneven(self._tuning.near_talker_db, own - self.gains)

    def _if_uneven(self, spread: float, levels: np.ndarray) -> np.ndarray:
        used = levels[self._usable].tolist()
        return self._centring @ levels if max(used) - min(used) > spread else np.zeros(len(levels))
