"""A publisher's subscribers: the topics that they take, and their number, in which each connection counts once."""

from time import monotonic

import zmq

from streamsep.wire import sockets

_FRESH_SECONDS = 0.002  # a socket that is sending does not look for subscriptions much more often either


class Audience:
    """Make it before the XPUB socket is bound."""

    def __init__(self, socket: zmq.Socket) -> None:
        socket.set(zmq.XPUB_VERBOSE, 1)
        self._socket = socket
        self._watcher = sockets.watch(socket, zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._connected: set[int] = set()
        self._subscribed: set[int] = set()
        self._news = sockets.poller(socket, self._watcher)
        self._stale_at = 0.0
        self._prefixes: set[bytes] = set()
        self._taken: dict[str, bool] = {}

    def __len__(self) -> int:
        return len(self._subscribed)

    def takes(self, topic: str) -> bool:
        """Whether anyone would get a message of this topic now."""
        if (now := monotonic()) > self._stale_at:
            self._stale_at = now + _FRESH_SECONDS
            if sockets.has_input(self._socket):
                self.update()
        if topic not in self._taken:
            self._taken[topic] = topic.encode().startswith(tuple(self._prefixes))
        return self._taken[topic]

    def update(self) -> bool:
        """Take in what has happened, which would otherwise pile up. True if a subscription came."""
        if not self._news.poll(0):
            return False
        newcomers, self._taken = set(), {}
        while sockets.has_input(self._socket):
            frame = self._socket.recv(copy=False)
            if frame.bytes.startswith(b"\1"):
                newcomers.add(frame.get(zmq.SRCFD))
                self._prefixes.add(frame.bytes[1:])
            elif frame.bytes.startswith(b"\0"):  # ZeroMQ tells this only of a prefix's last subscriber
                self._prefixes.discard(frame.bytes[1:])
        for event, descriptor in sockets.pending_events(self._watcher):
            if event == zmq.EVENT_ACCEPTED:
                self._connected.add(descriptor)
            else:
                self._connected.discard(descriptor)
                self._subscribed.discard(descriptor)
        self._subscribed |= self._connected & newcomers
        return bool(newcomers)

    def close(self) -> None:
        self._socket.disable_monitor()
        self._watcher.close()
