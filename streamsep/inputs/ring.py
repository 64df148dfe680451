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
        self._rate = rate
        self._samples = np.zeros((RING_SECONDS * rate, channels), np.float32)
        self._entries: SimpleQueue[tuple[int, int, float] | None] = SimpleQueue()
        self._written = self._taken = 0
        self.position = 0  # the index after the last sample that was read

    @property
    def waiting_seconds(self) -> float:
        return (self._written - self._taken) / self._rate

    def write(self, samples: np.ndarray, start: int, captured: float) -> None:
        """Copy the samples in. If they do not fit, they become a gap before the next ones."""
        size, count = len(self._samples), len(samples)
        if not 0 < count <= size - (self._written - self._taken):
            return
        at = self._written % size
        head = min(count, size - at)
        self._samples[at : at + head] = samples[:head]
        self._samples[: count - head] = samples[head:]
        self._written += count
        self._entries.put((count, start, captured))

    def end(self) -> None:
        self._entries.put(None)

    def read(self, lost_until: int = 0) -> Chunk | None:
        """The oldest write. If none comes, an empty chunk, which reports a gap up to `lost_until`."""
        try:
            entry = self._entries.get(timeout=POLL_SECONDS)
        except Empty:
            entry = 0, lost_until, time.time()
        if entry is None:
            return None
        count, start, captured = entry
        samples = self._samples.take(np.arange(self._taken, self._taken + count) % len(self._samples), axis=0)
        self._taken += count
        start = max(start, self.position)
        self.position = start + count
        return Chunk(samples, start, captured, self.waiting_seconds)
