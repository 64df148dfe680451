"""How much louder some microphones are than others: by their gains, or because a talker is next to one.

The priors assume equal levels, which is near enough for a matched array, so small differences count as none.
"""

import numpy as np

UNEVEN_GAINS_DB = 3.0  # from the softest microphone to the loudest
NEAR_DB = 7.0  # likewise for one talker, beyond the gains
_SEGMENTS = 100  # of speech, over which gains are averaged
_SILENT_DB = -50.0  # such a channel has failed, which is about to be noticed
_FULL_PRESENCE = 0.2  # the mean over the bins, at which a segment counts in full


class Levels:
    """All are (channels,), in dB over the mean of the usable channels, and zero for the others."""

    def __init__(self, channels: int) -> None:
        self.latest, self._usual, self._weights = np.zeros((3, channels))
        self._usable = np.ones(channels, bool)

    @property
    def gains(self) -> np.ndarray:
        return self._unless_under(UNEVEN_GAINS_DB, self._usual)

    def use(self, usable: np.ndarray) -> None:
        """A channel that fails or comes back is measured anew. Its fault has also shifted the mean."""
        has_changed, self._usable = usable != self._usable, usable
        self._usual = self._centred(self._usual) * ~has_changed
        self._weights[has_changed] = 0

    def hear(self, spectra: np.ndarray, presence: np.ndarray) -> None:
        """Take a segment (T, channels, bins), and how far its bins stand above the noise (T, bins or more)."""
        powers = np.square(np.abs(spectra)).sum(0)
        weights = presence[:, : powers.shape[1]].mean(0) + np.float32(1e-3)
        levels = self._centred(10 * np.log10(powers + np.float32(1e-30)) @ weights / weights.sum())
        if levels.min() < _SILENT_DB:
            return
        self.latest = levels
        weight = min(1.0, float(weights.mean()) / _FULL_PRESENCE)
        self._weights = np.minimum(self._weights + weight * self._usable, _SEGMENTS)
        self._usual += (self.latest - self._usual) * self._usable * weight / np.maximum(self._weights, weight)

    def of_talker(self, powers: np.ndarray | None) -> np.ndarray:
        """From what has been learned of their power at each microphone, or else from the latest segment."""
        own = self.latest if powers is None else 10 * np.log10(powers + 1e-30)
        return self.gains + self._unless_under(NEAR_DB, own - self.gains)

    def _centred(self, levels: np.ndarray) -> np.ndarray:
        return (levels - levels[self._usable].mean()) * self._usable

    def _unless_under(self, spread: float, levels: np.ndarray) -> np.ndarray:
        return self._centred(levels) * (np.ptp(levels[self._usable]) > spread)
