"""Receives a stream as checked, typed messages."""

import math
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import replace
from time import monotonic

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
                raise TimeoutError(f"Nothing came from {self._connection.address} for {self._timeout:g} s.")
            yield message
            if message.kind == "end" and not self._follow:
                return

    def close(self) -> None:
        self._finalizer()

    def _with_gaps(self, message: Message) -> Message:
        """What came before a topic's first message is not counted as lost."""
        if message.stream != self._stream or len(self._expected) > _TRACKED_TOPICS:
            self._stream, self._expected = message.stream, {}
        seq, start = self._expected.get(message.topic, (message.seq, message.start))
        self._expected[message.topic] = (message.seq + 1, message.start + message.samples)
        lost, gap = max(message.seq - seq, 0), max(message.start - start, 0) if message.samples else 0
        return replace(message, lost=lost, gap=gap) if lost or gap else message

    def _log_rejection(self, reason: str) -> None:
        """Ever more rarely, so that a faulty publisher cannot flood the log."""
        if self.rejected > 2 * self._logged:
            self._logged = self.rejected
            log.warning("Rejected a message from %s (%d so far): %s.", self._connection.address, self.rejected, reason)
