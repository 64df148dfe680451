"""Places the audio of one stream after another on a single axis of samples, so that gaps keep their length."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamsep.wire.message import Message

LONGEST_GAP_SECONDS = 24 * 3600
_LONGEST_OVERLAP_SECONDS = 2


@dataclass(frozen=True)
class Piece:
    position: int  # never before the end of this topic's last piece
    samples: np.ndarray  # (samples, channels)


class Timeline:
    """Position 0 is the first sample heard. Within a stream `start` places audio, and across streams `time` does."""

    def __init__(self, rate: int, tell: Callable[[str], None]) -> None:
        self.rate, self._tell = rate, tell
        self.length = 0
        self._end_time = 0.0  # when the sample at `length` was captured
        self._ends: dict[str, int] = {}
        self._starts: dict[str, int] = {}  # of each topic's last message
        self._stream: str | None = None
        self._offset = 0  # position minus start

    def begin_at(self, stream: str, start: int) -> None:
        """Make this sample position 0, for a stream that sends no audio until it has found a talker."""
        self._stream, self._offset = stream, -start

    def position_of(self, start: int) -> int:
        """Of a sample of the latest stream."""
        return max(start + self._offset, 0)

    def place(self, message: Message) -> Piece:
        if message.stream != self._stream:
            pause = 0.0 if self._stream is None else max(message.time - self._end_time, 0)
            self._offset = self.length + round(pause * self.rate) - message.start
            if self._stream is not None:
                self._tell(f"The publisher restarted at {self.length / self.rate:.2f} s, after {pause:.2f} s away.")
            self._stream, self._starts = message.stream, {}
        elif (message.lost or message.gap) and message.start + self._offset > self.length:  # once for all sources
            cause = "messages were lost on the way" if message.lost else "the publisher's input lost audio"
            self._tell(f"A gap of {message.gap / self.rate:.3f} s at {self.length / self.rate:.2f} s: {cause}.")

        position, end = message.start + self._offset, self._ends.get(message.topic, 0)
        goes_back = message.start < self._starts.get(message.topic, 0) - _LONGEST_OVERLAP_SECONDS * self.rate
        if goes_back or position > self.length + LONGEST_GAP_SECONDS * self.rate:
            self._tell(f"The stream jumped by {(position - self.length) / self.rate:.0f} s: that is left out.")
            position, self._offset, self._starts = self.length, self.length - message.start, {}
        self._starts[message.topic] = message.start
        samples = message.data.reshape(len(message.data), -1)
        if position + len(samples) > self.length:
            self.length, self._end_time = position + len(samples), message.time + len(samples) / self.rate
        piece = Piece(max(position, end), samples[max(end - position, 0) :])
        self._ends[message.topic] = piece.position + len(piece.samples)
        return piece
