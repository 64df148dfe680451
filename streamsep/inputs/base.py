"""What every kind of input gives a stream."""

from abc import ABC, abstractmethod
from collections import deque
from typing import NamedTuple

import numpy as np

from streamsep.closing import Closing

QUIET_SECONDS = 1.2  # without a sample, after which a live input counts as lost


class Chunk(NamedTuple):
    samples: np.ndarray  # float32 (samples, channels); empty when nothing came
    start: int  # index of the first sample; a jump is audio that was lost
    time: float  # Unix seconds at which that sample was captured
    late: float = 0.0  # seconds by which the reader is behind


class Input(Closing, ABC):
    name: str
    rate: int
    channels: int
    speed = 1.0  # seconds of audio in a second; infinite when the reader sets the pace
    is_lost = False  # unplugged, for now

    def __init__(self) -> None:
        self.notices: deque[str] = deque(maxlen=100)  # for the user; any thread adds, the reader takes

    def set_lost(self, is_lost: bool) -> None:
        if is_lost != self.is_lost:
            self.is_lost = is_lost
            news = "is lost: waiting for it to return" if is_lost else "is back, after a gap"
            self.notices.append(f"The input {self.name!r} {news}.")

    def low_passed_channels(self) -> tuple[int, ...]:
        """Those of which an encoder kept only the bass."""
        return ()

    @abstractmethod
    def start(self, step: int) -> None:
        """Begin delivering, to a reader that works on `step` samples at a time."""

    @abstractmethod
    def read(self) -> Chunk | None:
        """The next samples, however many, within POLL_SECONDS; None at the end."""

    @abstractmethod
    def close(self) -> None: ...
