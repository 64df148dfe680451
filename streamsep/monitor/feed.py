"""Keeps the snapshot from which the page is drawn, and gives it and the sound to each page as server-sent events."""

import json
from base64 import b64encode
from collections.abc import Generator
from contextlib import suppress
from queue import Empty, Full, Queue
from threading import Event, Lock
from time import monotonic
from typing import Any

from streamsep.monitor.snapshot import StreamState, first_channel, track_of
from streamsep.monitor.words import Words
from streamsep.wire.message import Message

_QUEUE_EVENTS = 500
_QUIET_SECONDS = 3
_SNAPSHOT_SECONDS = 0.1
_IDLE_SECONDS = 0.5
_NOTHING = b":\n\n"  # only a write finds out that the page is gone


class Feed:
    """A page that falls behind skips snapshots and loses sound, and holds up nobody."""

    def __init__(self, endpoint: str) -> None:
        self.words: Words | None = None
        self._endpoint = endpoint
        self._state = StreamState()
        self._is_connected = False
        self._problem: str | None = None
        self._heard_at = 0.0
        self._listeners: dict[Queue[bytes], str] = {}  # with the track that each wants
        self._lock = Lock()
        self._closed = Event()

    def take(self, message: Message | None, is_connected: bool, problem: str | None = None) -> None:
        """None says that nothing came for a moment."""
        with self._lock:
            self._is_connected, self._problem = is_connected or message is not None, problem
            if message is None:
                return
            self._heard_at = monotonic()
            if message.stream != self._state.stream:
                self._state = StreamState(message.stream)
            self._state.take(message)
            track = track_of(message)
            if queues := [queue for queue, wanted in self._listeners.items() if wanted == track]:
                samples = b64encode(first_channel(message).astype("<f4").tobytes()).decode()
                event = _event("audio", {"stream": message.stream, "rate": message.rate, "samples": samples})
                for queue in queues:
                    with suppress(Full):
                        queue.put_nowait(event)

    def snapshot(self) -> dict[str, Any]:
        with self._lock:
            phase, words = self._phase(), self.words
            return self._state.to_json(is_live=phase == "live") | {
                "endpoint": self._endpoint,
                "phase": phase,
                "problem": self._problem,
                "transcript": words.beside(self._state.stream) if words else None,
            }

    def snapshots(self) -> Generator[bytes]:
        """The whole of it, and from then on how it differs from the one before."""
        sent = self.snapshot()
        yield _event("snapshot", sent)
        while not self._closed.wait(_SNAPSHOT_SECONDS):
            latest = self.snapshot()
            patch, sent = _difference(sent, latest), latest
            yield _event("patch", patch) if patch else _NOTHING

    def sound(self, track: str) -> Generator[bytes]:
        queue: Queue[bytes] = Queue(_QUEUE_EVENTS)
        with self._lock:
            self._listeners[queue] = track
        try:
            yield _NOTHING
            while not self._closed.is_set():
                try:
                    yield queue.get(timeout=_IDLE_SECONDS)
                except Empty:
                    yield _NOTHING
        finally:
            with self._lock:
                del self._listeners[queue]

    def close(self) -> None:
        self._closed.set()

    def _phase(self) -> str:
        if self._state.stream is None:
            return "connected" if self._is_connected else "waiting"
        if self._state.has_ended:
            return "ended"
        if not self._is_connected:
            return "broken"
        if self._state.is_unplugged:
            return "unplugged"
        return "quiet" if monotonic() > self._heard_at + _QUIET_SECONDS else "live"


def _difference(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """A JSON merge patch (RFC 7396): objects are merged, anything else is replaced, and None removes."""
    changed = {
        key: _difference(old[key], value) if isinstance(value, dict) and isinstance(old.get(key), dict) else value
        for key, value in new.items()
        if old.get(key) != value
    }
    return dict.fromkeys(old.keys() - new.keys()) | changed


def _event(name: str, fields: dict[str, Any]) -> bytes:
    return f"event: {name}\ndata: {json.dumps(fields)}\n\n".encode()
