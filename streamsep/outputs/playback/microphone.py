"""A virtual microphone: it gives its programs a steady stream, with silence whenever there is nothing to carry."""

import time
from math import inf
from threading import Thread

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
    """`buffer` takes the sound, at `rate`."""

    def __init__(self, name: str, rate: int) -> None:
        self._name, self._source = name, PipeSource(name, rate)
        self._failure: UsageError | None = None
        self._seconds_left: float  # of silence to play after the buffer's sound, before the thread ends
        self._start(rate)

    def check(self) -> None:
        """Raises UsageError if the sound server has lost it."""
        if self._failure:
            raise self._failure

    def change_rate(self, rate: int) -> bool:
        """After it has played what it holds. Returns whether it had to be made anew."""
        self._stop_after(_BETWEEN_SECONDS)
        if is_new := not self._source.has_fixed_rate:
            self._source.close()
            self._source = PipeSource(self._name, rate)
        self._start(rate)
        return is_new

    def close(self) -> None:
        """Remove it, after it has played what it holds."""
        try:
            self._stop_after(_LAST_SECONDS)
        finally:
            self._seconds_left = 0
            self._thread.join()
            self._source.close()

    def _start(self, rate: int) -> None:
        self.rate, self.buffer = rate, ElasticBuffer(rate)
        self._interpolator = Interpolator(rate, self._source.rate)
        self._seconds_left = inf
        self._thread = Thread(target=self._play, name="streamsep-microphone", daemon=True)
        self._thread.start()

    def _stop_after(self, seconds_of_silence: float) -> None:
        self._seconds_left = seconds_of_silence
        while self._thread.is_alive():  # an interrupted `join` would take the thread for ended
            time.sleep(_TICK_SECONDS)

    def _play(self) -> None:
        pipe = ServerPipe(self._source.descriptor, self._source.rate)
        count = max(int(min(_TICK_SECONDS, ATOMIC_SAMPLES / self._source.rate) * self.rate), 1)
        due = checked = time.monotonic()
        while self._seconds_left > 0:
            time.sleep(max(due - time.monotonic(), 0))
            now = time.monotonic()
            if self._seconds_left < inf and not len(self.buffer):
                self._seconds_left -= count / self.rate
            pipe.write(self._interpolator.process(self.buffer.take(count)))
            due = max(due + count / self.rate, now - KEPT_SECONDS)  # after a stall, it does not race
            if not pipe.is_unread:
                checked = now
            elif now > checked + _CHECK_SECONDS:
                checked = now
                try:
                    self._source.check()
                except UsageError as failure:
                    self._failure = failure
                    return
