"""What the separated sources are doing: which are active, and where they are."""

import numpy as np

from streamsep.localization.directions.of_outputs import DirectionTracker
from streamsep.settings import Settings

_INTERVAL_SECONDS = 0.25
_LEAST_SHARE = 0.03  # of the loudest source; a silent talker's output leaks less than this
_LEAST_LEVEL = 1e-3  # of the loudest that anything has lately been
_PEAK_SECONDS = 60  # for that memory to fall by 4 dB


class Observer:
    """Updates each output's activity and azimuth four times a second."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.active = [False] * settings.sources
        self._tracker = None if settings.array is None else DirectionTracker(settings)
        self._mixtures: list[np.ndarray] = []
        self._sources: list[np.ndarray] = []
        self._waiting = 0  # samples
        self._peak = 0.0

    def azimuths_deg(self) -> list[float] | None:
        return self._tracker.azimuths_deg() if self._tracker else None

    def watch(self, mixture: np.ndarray, sources: np.ndarray, hop: int) -> None:
        """Frames of the mixture (frames, channels, bins) and of the sources (frames, sources, bins)."""
        settings = self._settings
        # Short hops overlap so much that one frame for each long hop tells as much as all.
        if self._waiting % settings.hop < hop:
            self._mixtures.append(mixture)
            self._sources.append(sources)
        self._waiting += len(mixture) * hop
        if self._waiting < _INTERVAL_SECONDS * settings.rate:
            return
        separated = np.concatenate(self._sources)
        if self._tracker:
            self._tracker.update(np.concatenate(self._mixtures), separated)
        powers = np.square(np.abs(separated), dtype=np.float64).mean((0, 2))
        self._peak = max(self._peak * np.exp(-self._waiting / settings.rate / _PEAK_SECONDS), powers.max())
        self.active = (powers > max(_LEAST_SHARE * powers.max(), _LEAST_LEVEL * self._peak)).tolist()
        self._mixtures, self._sources, self._waiting = [], [], 0
