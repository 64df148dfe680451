"""The stages before any method, none of which adds latency: echo cancellation, then dereverberation."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from streamsep.pipeline.frontend.dereverberation import Dereverberation
from streamsep.pipeline.frontend.echo_cancellation import EchoCanceller
from streamsep.settings import Settings

ECHO_PATH_SECONDS = 5


@dataclass(slots=True)
class Step:
    """Three signals of the same span of time, each (samples, channels)."""

    samples: np.ndarray  # the microphones, for the method
    raw: np.ndarray  # the microphones as they came, for the checks of their health
    echo: np.ndarray | None = None  # what was cancelled in each microphone, then the loopback channels


class Stages:
    def __init__(self, settings: Settings) -> None:
        self._settings, channels, rate = settings, settings.channels, settings.rate
        self._canceller = EchoCanceller(channels, len(settings.echo_channels), rate) if settings.echo_channels else None
        self._dereverberation = Dereverberation(channels, rate, settings.threads) if settings.dereverb else None

    def learn_echo_path(self, pieces: Iterable[np.ndarray]) -> None:
        """Learn the echo's path from a recording's start, so that it is cancelled from the first sample."""
        if self._canceller:
            wanted = ECHO_PATH_SECONDS * self._settings.rate
            for piece in pieces:
                self._canceller.process(*self._settings.split(piece[:wanted]))
                if (wanted := wanted - len(piece)) <= 0:
                    break
            self._canceller.rewind()

    def process(self, columns: np.ndarray, unusable: np.ndarray, shed: bool = False) -> Step:
        """`columns` has all the input's channels. `unusable` marks faulty microphones, and `shed` skips learning."""
        samples, raw, echo = columns, columns, None
        if self._canceller:
            raw, played = self._settings.split(columns)
            samples = self._canceller.process(raw, played, shed)
            echo = np.hstack([raw - samples, played])
        if self._dereverberation:
            samples = self._dereverberation.process(samples, unusable, shed)
        return Step(samples, raw, echo)
