"""A SUB socket that stays connected, and says why when it cannot."""

import logging
import socket as native
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from math import ceil, inf
from threading import RLock
from time import monotonic

import zmq

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.wire import sockets
from streamsep.wire.endpoints import parse_endpoint
from streamsep.wire.security import Security

log = logging.getLogger("streamsep")

_RETRY_SECONDS = 0.5
_MISMATCH_SECONDS = 2  # longer than ZeroMQ and `_reconnect` wait to try again
_MOST_FRAMES = 4
_HANDSHAKE_FAILED = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_EVENTS = (
    _HANDSHAKE_FAILED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
)


class Connection:
    def __init__(self, endpoint: str, topics: Iterable[str], security: Security) -> None:
        parsed = parse_endpoint(endpoint, binding=False)
        self.address = parsed.address
        self.handshake_advice = (
            f"The handshake with {self.address} failed: give --key and the right --server-key if it uses keys, "
            "and neither if it does not."
        )
        self.is_up = self.is_closed = False
        self._lock = RLock()
        self.cut_offs = 0  # by ZeroMQ, for a frame over the limit
        self._abandoned_at: float | None = None
        self._handshake_failed_at = -inf
        self._was_up = self._has_warned = False
        with ExitStack() as stack:
            context = zmq.Context()
            stack.callback(context.term)
            self._socket = socket = stack.enter_context(context.socket(zmq.SUB))
            sockets.prepare(socket, parsed)
            socket.maxmsgsize = limits.MESSAGE_BYTES
            security.identify(socket)
            for topic in topics:
                socket.subscribe(topic)
            self._watcher = stack.enter_context(sockets.watch(socket, _EVENTS))
            stack.callback(socket.disable_monitor)
            self._news = sockets.poller(socket, self._watcher)
            try:
                socket.connect(self.address)
            except zmq.ZMQError as error:
                raise UsageError(f"Cannot connect to {endpoint} ({error.strerror}): check the endpoint.") from None
            self._resources = stack.pop_all()

    @property
    def fails_handshake(self) -> bool:
        return not self.is_up and monotonic() < self._handshake_failed_at + _MISMATCH_SECONDS

    def receive(self, seconds: float) -> list[bytes] | None:
        """The frames of the next message, if one comes in time. News of the connection ends the wait too."""
        with self._lock:
            if self.is_closed:
                raise UsageError("This subscriber is closed: make a new one.")
            ready = dict(self._news.poll(ceil(1000 * seconds)))
            if self._watcher in ready:
                self._follow_events()
            if self._socket in ready:
                return self._frames()
            if self._abandoned_at is not None and monotonic() > self._abandoned_at + _RETRY_SECONDS:
                self._reconnect()
            return None

    def change_topics(self, old: Iterable[str], new: Iterable[str]) -> None:
        with self._lock:
            for topic in new:
                self._socket.subscribe(topic)
            for topic in old:
                self._socket.unsubscribe(topic)

    async def wait(self, seconds: float) -> None:
        """Let the event loop run until `receive` may have something to do, or for `seconds` at most."""
        with self._lock:
            # ZeroMQ signals only changes, so messages that are already queued would not wake the loop.
            if self.is_closed or sockets.has_input(self._socket):
                return
            # A copy, because after a `close` the number could go to another socket while the loop still watches it.
            descriptor = native.dup(self._socket.fileno())
        try:
            await sockets.until_signalled(descriptor, seconds)
        finally:
            native.close(descriptor)

    def close(self) -> None:
        """From any thread: ZeroMQ would crash if the socket were closed during a `receive`."""
        self.is_closed = True
        with self._lock:
            self._resources.close()

    def _frames(self) -> list[bytes]:
        """ZeroMQ limits each frame but not their number, so no more are kept than show a message to be malformed."""
        frames: list[bytes] = []
        has_more = True
        while has_more:
            frame = self._socket.recv(copy=False)
            has_more = frame.more
            if len(frames) < _MOST_FRAMES:
                frames.append(frame.bytes)
        return frames

    def _follow_events(self) -> None:
        for event, _ in sockets.pending_events(self._watcher):
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.is_up, self._has_warned = True, False
            elif event == zmq.EVENT_DISCONNECTED:
                self.is_up, self._was_up, self._abandoned_at = False, self.is_up, monotonic()
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self._abandoned_at = None
            elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise UsageError(f"{self.address} refused your key: add its .key file to the publisher's --allow.")
            else:
                self._handshake_failed_at = monotonic()
                if not self._has_warned:
                    self._has_warned = True
                    log.warning("%s", self.handshake_advice)

    def _reconnect(self) -> None:
        """ZeroMQ retries by itself, except after a breach of its protocol, such as an oversized frame."""
        self._abandoned_at = None
        self.cut_offs += self._was_up
        with suppress(zmq.ZMQError):
            self._socket.disconnect(self.address)
        self._socket.connect(self.address)
