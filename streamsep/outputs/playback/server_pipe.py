"""Writes to a sound server's pipe without waiting, and lets no old sound gather in it."""

import os
from array import array
from functools import partial

import numpy as np

KEPT_SECONDS = 0.08  # in a pipe that is not being read
ATOMIC_SAMPLES = 1024  # a write of up to so many is all or nothing, and a pipe holds 16 of them
_SAMPLE_BYTES = 4
_LEAST, _MOST = np.array(-1, "<f4"), np.array(1, "<f4")


class ServerPipe:
    """While the server reads, the level may swing up to twice what is kept, so that jitter cuts nothing out."""

    def __init__(self, descriptor: int, rate: int) -> None:
        import fcntl
        import termios

        self._descriptor = descriptor
        self._ask_level, self._level = partial(fcntl.ioctl, descriptor, termios.FIONREAD), array("i", [0])
        self._kept = _SAMPLE_BYTES * min(round(KEPT_SECONDS * rate), 4 * ATOMIC_SAMPLES)
        self.is_unread = True  # the server rests, has lost the source, or has fallen behind
        self._left = 0  # bytes in the pipe, if the server has read none since the last write

    def write(self, samples: np.ndarray) -> None:
        self._ask_level(self._level)
        level = self._level[0]
        self.is_unread = level > 2 * self._kept or (self.is_unread and level == self._left)
        try:
            if self.is_unread and level > self._kept:
                level -= len(os.read(self._descriptor, level - self._kept))
            level += os.write(self._descriptor, np.minimum(np.maximum(samples, _LEAST), _MOST).astype("<f4"))
        except BlockingIOError:
            pass
        self._left = level
