"""Chunks of any size in, blocks of one size out."""

from collections.abc import Iterable, Iterator

import numpy as np


class BlockBuffer:
    def __init__(self, length: int, channels: int) -> None:
        self._block = np.zeros((length, channels), np.float32)
        self._filled = 0

    def push(self, samples: np.ndarray) -> Iterable[np.ndarray]:
        """The blocks that these samples complete; the caller must take them all, and may keep them."""
        filled, room = self._filled, len(self._block) - self._filled
        if len(samples) < room:
            self._filled += len(samples)
            self._block[filled : self._filled] = samples
            return ()
        if not filled and len(samples) == room:
            return (np.array(samples, np.float32, order="C"),)
        return self._blocks_of(samples)

    def _blocks_of(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        while len(samples):
            taken = min(len(samples), len(self._block) - self._filled)
            self._block[self._filled : self._filled + taken] = samples[:taken]
            self._filled += taken
            samples = samples[taken:]
            if self._filled == len(self._block):
                block, self._block, self._filled = self._block, np.empty_like(self._block), 0
                yield block
