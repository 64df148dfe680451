"""Receives a stream as checked, typed messages."""

import math
import weakref
from collections.abc import AsyncIterator, Iterable, Iterator
from dataclasses import replace
from time import monotonic
from typing import Self

from streamsep import limits
from streamsep.closing import Closing
from streamsep.errors import UsageError
from streamsep.limits import POLL_SECONDS
from streamsep.wire.connection import Connection, log
from streamsep.wire.endpoints import DEFAULT_ENDPOINT
from streamsep.wire.keys import KeyFile
from streamsep.wire.message import MalformedMessage, Message, decode
from streamsep.wire.security import Security

_TRACKED_TOPICS = 1024


class Subscriber(Closing):
    """Connects at once; the publisher may start later, or restart. Any thread may close it, which ends iteration.

        with streamsep.Subscriber("tcp://127.0.0.1:5555", topics="audio/") as subscriber:
            for message in subscriber:
                if message.kind == "audio":
                    print(message.source, message.start, message.data.shape)

    `topics` are prefixes, such as "audio/" or "audio/2/"; the default is all, and end/ always comes.
    Iteration stops after giving end/, or with `follow` goes on to the next stream. It raises TimeoutError if nothing
    comes for `timeout` seconds. `key` (your .key_secret file) and `server_key` (the publisher's .key file) are for a
    publisher that uses CURVE. Malformed messages are counted in `rejected`, and logged to the "streamsep" logger.

    Under asyncio, `async with` and `async for` do the same without blocking the loop. Cancelling loses no message.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        topics: str | Iterable[str] = "",
        *,
        timeout: float | None = None,
        follow: bool = False,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
    ) -> None:
        prefixes = [topics] if isinstance(topics, str) else list(topics)
        if not all(isinstance(prefix, str) for prefix in prefixes):
            raise UsageError(f"Topics must be strings such as 'audio/1/', not {topics!r}.")
        self._connection = Connection(endpoint, [*prefixes, "end/"], Security(key=key, server_key=server_key))
        self._finalizer = weakref.finalize(self, self._connection.close)
        self._timeout, self._follow = timeout, follow
        self._malformed = self._logged = 0
        self._rejection: str | None = None  # of the latest message
        self._stream: str | None = None
        self._expected: dict[str, tuple[int, int]] = {}  # topic -> (seq, start)

    @property
    def connected(self) -> bool:
        """Whether a publisher was there at the last `receive`."""
        return self._connection.is_up

    @property
    def rejected(self) -> int:
        """How many malformed or oversized messages were passed over."""
        return self._malformed + self._connection.cut_offs

    @property
    def problem(self) -> str | None:
        """Why nothing comes although a publisher is there, if that is known."""
        return self._connection.handshake_advice if self._connection.fails_handshake else self._rejection

    def receive(self, timeout: float | None = None) -> Message | None:
        """The next message, or None if none comes within `timeout` seconds. Without one, it waits for ever."""
        deadline = math.inf if timeout is None else monotonic() + timeout
        while True:
            frames = self._connection.receive(min(max(deadline - monotonic(), 0), POLL_SECONDS))
            if frames is None:
                self._log_rejection(f"it broke ZeroMQ's protocol, or is over {limits.MESSAGE_BYTES} bytes")
                self._rejection = self._rejection if self.connected else None
            else:
                try:
                    self._rejection = None
                    return self._with_gaps(decode(frames))
                except MalformedMessage as fault:
                    self._malformed += 1
                    self._rejection = f"The latest message from {self._connection.address} was rejected: {fault}."
                    self._log_rejection(str(fault))
            if monotonic() >= deadline:
                return None

    def __iter__(self) -> Iterator[Message]:
        while True:
            try:
                message = self.receive(self._timeout)
            except UsageError:
                if self._connection.is_closed:
                    return
                raise
            if message is None:
                raise self._timed_out()
            yield message
            if self._is_last(message):
                return

    def __aiter__(self) -> AsyncIterator[Message]:
        return _AsyncMessages(self)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._finalizer()

    async def _next(self) -> Message:
        """Nothing is awaited between taking a message and returning it, so cancelling cannot lose one."""
        import asyncio  # slow to import, and most subscribers do without

        deadline = math.inf if self._timeout is None else monotonic() + self._timeout
        while True:
            await asyncio.sleep(0)  # or a backlog would starve the other tasks
            try:
                message = self.receive(0)
            except UsageError:
                if self._connection.is_closed:
                    raise StopAsyncIteration from None
                raise
            if message is not None:
                return message
            if monotonic() >= deadline:
                raise self._timed_out()
            await self._connection.wait(min(deadline - monotonic(), POLL_SECONDS))

    def _is_last(self, message: Message) -> bool:
        return message.kind == "end" and not self._follow

    def _timed_out(self) -> TimeoutError:
        return TimeoutError(f"Nothing came from {self._connection.address} for {self._timeout:g} s.")

    def _with_gaps(self, message: Message) -> Message:
        """What came before a topic's first message is not counted as lost."""
        if message.stream != self._stream or len(self._expected) > _TRACKED_TOPICS:
            self._stream, self._expected = message.stream, {}
        seq, start, samples = message.seq, message.start, message.samples
        expected = self._expected.get(message.topic)
        self._expected[message.topic] = seq + 1, start + samples
        if expected is None or expected == (seq, start):
            return message
        lost, gap = max(seq - expected[0], 0), max(start - expected[1], 0) if samples else 0
        return replace(message, lost=lost, gap=gap) if lost or gap else message

    def _log_rejection(self, reason: str) -> None:
        """Ever more rarely, so that a faulty publisher cannot flood the log."""
        if self.rejected > 2 * self._logged:
            self._logged = self.rejected
            log.warning("Rejected a message from %s (%d so far): %s.", self._connection.address, self.rejected, reason)


class ChangingSubscriber(Subscriber):
    """One that can give up topics, and take others."""

    def change_topics(self, old: tuple[str, ...] = (), new: tuple[str, ...] = ()) -> None:
        """What it then does not get is not counted as lost."""
        self._connection.change_topics(old, new)
        self._expected = {topic: each for topic, each in self._expected.items() if not topic.startswith(old)}


class _AsyncMessages(AsyncIterator[Message]):
    """Not a generator, which one cancelled wait would finish, as if the stream had ended."""

    def __init__(self, subscriber: Subscriber) -> None:
        self._subscriber, self._has_ended = subscriber, False

    async def __anext__(self) -> Message:
        if self._has_ended:
            raise StopAsyncIteration
        message = await self._subscriber._next()
        self._has_ended = self._subscriber._is_last(message)
        return message
