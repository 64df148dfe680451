"""Chunks of any size in, blocks of one size out."""

from collections.abc import Iterator

import numpy as np


class BlockBuffer:
    def __init__(self, length: int, channels: int) -> None:
        self._block = np.zeros((length, channels), np.float32)
        self._filled = 0

    def push(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        """The blocks that these samples complete; the caller may keep them."""
        if not self._filled and len(samples) == len(self._block):
            yield np.array(samples, np.float32, order="C")
            return
        while len(samples):
            taken = min(len(samples), len(self._block) - self._filled)
            self._block[self._filled : self._filled + taken] = samples[:taken]
            self._filled += taken
            samples = samples[taken:]
            if self._filled == len(self._block):
                block, self._block, self._filled = self._block, np.empty_like(self._block), 0
                yield block
