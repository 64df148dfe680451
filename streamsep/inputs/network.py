"""The raw microphones that `streamsep capture` publishes."""

import time
from collections.abc import Callable
from threading import Thread

from streamsep.errors import UsageError
from streamsep.inputs.base import QUIET_SECONDS, Chunk, Input
from streamsep.inputs.ring import Ring
from streamsep.limits import POLL_SECONDS
from streamsep.wire.message import Message
from streamsep.wire.security import Security
from streamsep.wire.subscriber import Subscriber

_GIVE_UP_SECONDS = 2.0  # audio that is held up for longer counts as lost, so that the delay stays bounded
_EARLY_SECONDS = 1.5  # of audio that came before `start`, this much is worth keeping


class NetworkInput(Input):
    """Waits for the first microphones, which tell the format. It outlasts a crash of the publisher, but not end/."""

    def __init__(self, endpoint: str, security: Security, on_waiting: Callable[[], None]) -> None:
        super().__init__()
        self.name = endpoint
        topics = ["mics/", "status/"]
        self._subscriber = Subscriber(endpoint, topics, key=security.key, server_key=security.server_key)
        try:
            first = self._first_message(on_waiting)
        except BaseException:
            self._subscriber.close()
            raise
        self.rate, self.channels = first.rate, first.data.shape[1]
        self._ring = Ring(self.rate, self.channels)
        self._stream, self._offset = first.stream, -first.start
        self._newest = 0, time.monotonic()  # the index after the newest sample, and when it came
        self._zero: int | None = None
        self._is_closed = False
        self._failure: Exception | None = None
        self._take(first)
        self._receiver = Thread(target=self._receive, name="streamsep-network", daemon=True)
        self._receiver.start()

    def start(self, step: int) -> None:
        if self._ring.waiting_seconds > _EARLY_SECONDS:
            while self._ring.waiting_seconds:
                self._ring.read()

    def read(self) -> Chunk | None:
        chunk = self._ring.read(self._index_now() - round(_GIVE_UP_SECONDS * self.rate) if self.is_lost else 0)
        if chunk is None:
            if self._failure:
                raise self._failure
            return None
        if self._zero is None and (len(chunk.samples) or self.is_lost):
            self._zero = chunk.start
        return chunk._replace(start=0 if self._zero is None else chunk.start - self._zero)

    def close(self) -> None:
        self._is_closed = True
        self._receiver.join()

    def _first_message(self, on_waiting: Callable[[], None]) -> Message:
        message = self._subscriber.receive(1.0)
        if message is None:
            on_waiting()
        while message is None or message.kind != "mics":
            if message and message.header.get("levels_db"):
                raise UsageError(f"{self.name} publishes separated sources: give the endpoint of streamsep capture.")
            message = self._subscriber.receive()
        return message

    def _index_now(self) -> int:
        end, arrived = self._newest
        return end + round((time.monotonic() - arrived) * self.rate)

    def _receive(self) -> None:
        try:
            while not self._is_closed:
                message = self._subscriber.receive(POLL_SECONDS)
                if message and message.kind == "end" and message.stream == self._stream:
                    break
                if message and message.kind == "mics":
                    self._take(message)
                elif time.monotonic() - self._newest[1] > QUIET_SECONDS:
                    self.set_lost(True)
        except Exception as failure:  # such as a publisher that has come back and refuses our key
            self._failure = failure
        self._subscriber.close()
        self._ring.end()

    def _take(self, message: Message) -> None:
        if (message.rate, message.data.shape[1]) != (self.rate, self.channels):
            if not message.seq % 1000:
                self.notices.append(f"{self.name} has changed its rate or channels: change them back, or start anew.")
            self.set_lost(True)
            return
        if message.stream != self._stream:
            self._stream, self._offset = message.stream, self._index_now() - message.start
        start = message.start + self._offset
        self._newest = start + message.samples, time.monotonic()
        if start >= self._ring.position:
            self._ring.write(message.data, start, message.time)
        self.set_lost(False)
