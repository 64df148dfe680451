"""A virtual microphone: it gives its programs a steady stream, with silence whenever there is nothing to carry."""

import time
from contextlib import suppress
from math import ceil

from streamsep.errors import UsageError
from streamsep.outputs.playback.elastic import ElasticBuffer
from streamsep.outputs.playback.interpolator import Interpolator
from streamsep.outputs.playback.server_pipe import ATOMIC_SAMPLES, KEPT_SECONDS, ServerPipe
from streamsep.outputs.playback.sound_server import PipeSource

_TICK_SECONDS = 0.016  # a hop at low latency. Waking costs far more than the work
_CHECK_SECONDS = 2.0
_LAST_SECONDS = 0.6  # of silence at the end, to push out what the server holds: at most 0.51 s in PipeWire 1.4
_BETWEEN_SECONDS = 0.05  # the same before another rate, when only PulseAudio, which holds nothing, loses its source


class VirtualMicrophone:
    """`buffer` takes the sound, at `rate`, and `play` must be called all the time. It has no thread to wake."""

    def __init__(self, name: str, rate: int) -> None:
        self._name, self._source = name, PipeSource(name, rate)
        self._is_lost = False
        self._start(rate)

    def play(self, waits: bool) -> None:
        """Give out a tick if one is due, and with `waits` sleep until the next is.

        Raises UsageError if the sound server has lost the microphone.
        """
        if (now := time.monotonic()) >= self._due:
            self._tick(now)
        if waits and (early := self._due - time.monotonic()) > 0:
            time.sleep(early)

    def change_rate(self, rate: int) -> bool:
        """After it has played what it holds. Returns whether it had to be made anew."""
        self._play_out(_BETWEEN_SECONDS)
        if is_new := not self._source.has_fixed_rate:
            self._source.close()
            self._source = PipeSource(self._name, rate)
        self._start(rate)
        return is_new

    def close(self) -> None:
        """Remove it, after it has played what it holds."""
        try:
            with suppress(UsageError):
                self._play_out(_LAST_SECONDS)
        finally:
            self._source.close()

    def _start(self, rate: int) -> None:
        self.rate, self.buffer = rate, ElasticBuffer(rate)
        self._interpolator = Interpolator(rate, self._source.rate)
        self._pipe = ServerPipe(self._source.descriptor, self._source.rate)
        self._count = max(int(min(_TICK_SECONDS, ATOMIC_SAMPLES / self._source.rate) * rate), 1)
        self._due = self._checked = time.monotonic()

    def _play_out(self, seconds_of_silence: float) -> None:
        for _ in range(0 if self._is_lost else ceil((len(self.buffer) + seconds_of_silence * self.rate) / self._count)):
            time.sleep(max(self._due - time.monotonic(), 0))
            self._tick(time.monotonic())

    def _tick(self, now: float) -> None:
        self._pipe.write(self._interpolator.process(self.buffer.take(self._count)))
        self._due = max(self._due + self._count / self.rate, now - KEPT_SECONDS)  # after a stall, it does not race
        if not self._pipe.is_unread:
            self._checked = now
        elif now > self._checked + _CHECK_SECONDS:
            self._checked = now
            try:
                self._source.check()
            except UsageError:
                self._is_lost = True
                raise
