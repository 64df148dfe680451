"""What the separated sources are doing: which are active, and where they are."""

from math import inf

import numpy as np

from streamsep.localization.directions.of_outputs import DirectionTracker
from streamsep.settings import Settings
from streamsep.turns import LevelTurns

_INTERVAL_SECONDS = 0.25


class Observer:
    """Updates each output's activity and azimuth four times a second."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.active = [False] * settings.sources
        self._tracker = None if settings.array is None else DirectionTracker(settings)
        self._mixtures: list[np.ndarray] = []
        self._sources: list[np.ndarray] = []
        self._waiting = self._observed = 0  # samples
        self._detector = LevelTurns(above_floor_db=-inf)  # a steady source is active too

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
        self._observed += self._waiting
        with np.errstate(divide="ignore"):
            levels_db = 10 * np.log10(np.square(np.abs(separated), dtype=np.float64).mean((0, 2)))
        self._detector.update(self._observed / settings.rate, levels_db.tolist())
        self.active = self._detector.active
        self._mixtures, self._sources, self._waiting = [], [], 0
