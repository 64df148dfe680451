"""The direction of each separated source, whatever method separated it."""

import numpy as np

from streamsep.localization.directions.srp import Search
from streamsep.settings import Settings

_MEMORY_SECONDS = 0.25  # of the source alone in a dry room; in company or in reverberation, several times as long
_LEAST_SHARE = 0.1  # of a frame's power, below which an output may hold only what leaks from the others
_LEAST_LEVEL = 1e-3  # of the loudest that the mixture has lately been, below which it may hold only the room's noise
_PEAK_SECONDS = 30.0  # for that memory to fall by 4 dB


class DirectionTracker:
    """SRP-PHAT of the mixture for each source, over the bins in which that source dominates.

    In a stream, a source's evidence is forgotten only as fast as new evidence comes, so a silent talker keeps
    their direction and one who moves is followed.
    """

    def __init__(self, settings: Settings) -> None:
        if settings.array is None:
            raise ValueError("directions need the microphones' positions")
        self._search = Search(settings.array, settings.frequencies)
        self._evidence = np.zeros((settings.sources, self._search.response.size))
        self._frame_seconds = settings.hop / settings.rate
        self._forgets = settings.streaming
        self._peak = 0.0

    def update(self, spectra: np.ndarray, separated: np.ndarray) -> None:
        """The next frames of the mixture (frames, channels, bins) and of its sources (frames, sources, bins)."""
        if not (len(spectra) and np.isfinite(spectra).all() and np.isfinite(separated).all()):
            return
        loudest = np.square(np.abs(separated), dtype=np.float64).sum(1).mean(1).max()
        self._peak = max(self._peak * np.exp(-len(spectra) * self._frame_seconds / _PEAK_SECONDS), loudest)
        self.add(self.evidence(spectra, separated, self._peak))

    def evidence(self, spectra: np.ndarray, separated: np.ndarray, loud_power: float) -> np.ndarray:
        """What finite frames say, given the mean power of a bin in a loud frame. It keeps no state."""
        return self._search.response.evidence(spectra, _weights(separated, loud_power))

    def add(self, evidence: np.ndarray) -> None:
        if self._forgets:
            heard = self._search.strongest(evidence)[:, 2:] * self._frame_seconds
            self._evidence *= np.exp(-heard / _MEMORY_SECONDS)
        self._evidence += evidence

    def azimuths_deg(self) -> list[float]:
        """One for each source, from 0 up to 360. A source that has not sounded yet has no meaningful one."""
        return self._search.azimuths[self._search.strongest(self._evidence)[:, 0].astype(int)].round(1).tolist()


def _weights(separated: np.ndarray, loud_power: float) -> np.ndarray:
    powers = np.square(np.abs(separated), dtype=np.float64)
    levels = powers.mean(2, keepdims=True)
    totals = levels.sum(1, keepdims=True)
    sounding = np.square(levels / (levels + _LEAST_SHARE * totals + _LEAST_LEVEL * loud_power + 1e-100))
    shares = powers / (powers.sum(1, keepdims=True) + 1e-100)
    return np.square(np.square(shares)) * sounding
