"""A bounded buffer between a thread that must never wait and the stream loop."""

import time
from queue import Empty, SimpleQueue

import numpy as np

from streamsep.inputs.base import Chunk
from streamsep.limits import POLL_SECONDS

RING_SECONDS = 4


class Ring:
    """For one writer and one reader. Each moves only its own counter, so neither takes a lock."""

    def __init__(self, rate: int, channels: int) -> None:
        self._rate, self._nothing = rate, np.zeros((0, channels), np.float32)
        self._entries: SimpleQueue[tuple[np.ndarray, int, float] | None] = SimpleQueue()
        self._written = self._taken = 0
        self.position = 0  # the index after the last sample that was read

    @property
    def waiting_seconds(self) -> float:
        return (self._written - self._taken) / self._rate

    def write(self, samples: np.ndarray, start: int, captured: float) -> None:
        """The samples are kept, not copied. If they do not fit, they become a gap before the next ones."""
        if 0 < len(samples) <= RING_SECONDS * self._rate - (self._written - self._taken):
            self._written += len(samples)
            self._entries.put((samples, start, captured))

    def end(self) -> None:
        self._entries.put(None)

    def read(self, lost_until: int = 0) -> Chunk | None:
        """The oldest write. If none comes, an empty chunk, which reports a gap up to `lost_until`."""
        try:
            entry = self._entries.get(timeout=POLL_SECONDS)
        except Empty:
            entry = self._nothing, lost_until, time.time()
        if entry is None:
            return None
        samples, start, captured = entry
        self._taken += len(samples)
        start = max(start, self.position)
        self.position = start + len(samples)
        return Chunk(samples, start, captured, self.waiting_seconds)
