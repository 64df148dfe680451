"""A virtual microphone: it gives its programs a steady stream, with silence whenever there is nothing to carry."""

import os
import sys
import time
from contextlib import suppress
from threading import Event, Thread

import numpy as np

from streamsep.errors import UsageError
from streamsep.outputs.playback.elastic import MOST_SECONDS, ElasticBuffer
from streamsep.outputs.playback.sound_server import PipeSource

_TICK_SECONDS = 0.008
_UNREAD_SECONDS = 0.1  # in the pipe, beyond which nobody is recording, or the server's clock is slower than ours
_CHECK_SECONDS = 2.0
_LAST_SECONDS = 0.3  # of silence at the end, for the server to pass on what it holds
_SAMPLE_BYTES, _ATOMIC_BYTES = 4, 4096


class VirtualMicrophone:
    def __init__(self, name: str, rate: int) -> None:
        self.rate, self.buffer = rate, ElasticBuffer(rate)
        self._source = PipeSource(name, rate)
        self._failure: UsageError | None = None
        self._closing = Event()
        self._thread = Thread(target=self._play, name="streamsep-microphone", daemon=True)
        self._thread.start()

    def check(self) -> None:
        """Raises UsageError if the sound server has lost it."""
        if self._failure:
            raise self._failure

    def close(self, waits: bool = True) -> None:
        """Remove it. With `waits`, after it has played what it holds."""
        try:
            if waits and not self._failure:
                time.sleep(min(len(self.buffer) / self.rate, 2 * MOST_SECONDS) + _LAST_SECONDS)
        finally:
            self._closing.set()
            self._thread.join()
            self._source.close()

    def _play(self) -> None:
        count = min(round(_TICK_SECONDS * self.rate), _ATOMIC_BYTES // _SAMPLE_BYTES)  # so a write is all or nothing
        due = checked = time.monotonic()
        while not self._closing.wait(due - time.monotonic()):
            now = time.monotonic()
            is_unread = self._drop_unread()
            with suppress(BlockingIOError):
                os.write(self._source.descriptor, np.clip(self.buffer.take(count), -1, 1).astype("<f4").tobytes())
            due = max(due + count / self.rate, now - _UNREAD_SECONDS / 2)  # after a stall, it does not race
            if self._unread() * 2 < self._most_unread():
                checked = now
            elif is_unread and now > checked + _CHECK_SECONDS:
                checked = now
                try:
                    self._source.check()
                except UsageError as failure:
                    self._failure = failure
                    return

    def _drop_unread(self) -> bool:
        """A program that starts to record must not get old sound first. Returns whether there was any."""
        excess = self._unread() - self._most_unread()
        if excess > 0:
            with suppress(BlockingIOError):
                os.read(self._source.descriptor, excess - excess % _SAMPLE_BYTES)
        return excess > 0

    def _most_unread(self) -> int:
        """In bytes, and well within what a pipe holds."""
        return min(_SAMPLE_BYTES * round(_UNREAD_SECONDS * self.rate), 8 * _ATOMIC_BYTES)

    def _unread(self) -> int:
        import fcntl
        import termios

        return int.from_bytes(fcntl.ioctl(self._source.descriptor, termios.FIONREAD, bytes(4)), sys.byteorder)
