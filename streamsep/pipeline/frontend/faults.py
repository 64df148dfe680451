"""Decide when a stream should forget a microphone's fault. What it learned meanwhile describes another array."""

from enum import Enum, auto

_LASTING_SECONDS = 1.0  # a shorter fault, such as a clipped word, does a model no lasting harm
_OVER_SECONDS = 0.5  # of healthy signal, which also outlasts the frames that overlap the fault
_CHRONIC_SECONDS = 30.0  # a fault that is back sooner belongs to the array: forgetting each bout would end all learning


class FaultEvent(Enum):
    BEGAN = auto()
    ENDED = auto()  # and is worth forgetting


class FaultEvents:
    """Reports when a fault begins, and when a lasting one ends."""

    def __init__(self) -> None:
        self._faulty = self._healthy = 0.0  # seconds
        self._is_chronic = False

    def update(self, is_impaired: bool, seconds: float) -> FaultEvent | None:
        """Take the state of the next block, which lasts this many seconds."""
        self._healthy = 0.0 if is_impaired else self._healthy + seconds
        self._is_chronic &= self._healthy < _CHRONIC_SECONDS
        if self._is_chronic:
            return None
        if is_impaired:
            began, self._faulty = not self._faulty, self._faulty + seconds
            return FaultEvent.BEGAN if began else None
        if self._healthy < _OVER_SECONDS:
            return None
        self._is_chronic, self._faulty = self._faulty >= _LASTING_SECONDS, 0.0
        return FaultEvent.ENDED if self._is_chronic else None
