"""Writes to a sound server's pipe without waiting, and lets no old sound gather in it."""

import os
import sys
from contextlib import suppress

import numpy as np

KEPT_SECONDS = 0.08  # in a pipe that is not being read
ATOMIC_SAMPLES = 1024  # a write of up to so many is all or nothing, and a pipe holds 16 of them
_SAMPLE_BYTES = 4


class ServerPipe:
    """While the server reads, the level may swing up to twice what is kept, so that jitter cuts nothing out."""

    def __init__(self, descriptor: int, rate: int) -> None:
        self._descriptor = descriptor
        self._kept = _SAMPLE_BYTES * min(round(KEPT_SECONDS * rate), 4 * ATOMIC_SAMPLES)
        self.is_unread = True  # the server rests, has lost the source, or has fallen behind
        self._left = 0  # bytes in the pipe, if the server has read none since the last write

    def write(self, samples: np.ndarray) -> None:
        level = self._level()
        self.is_unread = level > 2 * self._kept or (self.is_unread and level == self._left)
        with suppress(BlockingIOError):
            if self.is_unread and level > self._kept:
                level -= len(os.read(self._descriptor, level - self._kept))
            level += os.write(self._descriptor, np.clip(samples, -1, 1).astype("<f4").tobytes())
        self._left = level

    def _level(self) -> int:
        import fcntl
        import termios

        return int.from_bytes(fcntl.ioctl(self._descriptor, termios.FIONREAD, bytes(4)), sys.byteorder)
