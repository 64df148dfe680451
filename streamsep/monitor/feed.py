"""Turns a stream's messages into server-sent events, and hands them to each open page."""

import json
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Full, Queue
from threading import Lock
from time import monotonic
from typing import Any

from streamsep.monitor.conversation import Conversation
from streamsep.monitor.spectrogram import Spectrogram
from streamsep.wire.message import Message

TOPICS = ("audio/", "mixture/", "mics/", "status/", "turns/")
_QUEUE_EVENTS = 500
_LONGEST_SECONDS = 4  # of one message
_QUIET_SECONDS = 3
_TIMELINE_SECONDS = 0.25  # between two updates of it


class Feed:
    """A channel is None for the view, or a source's number for its audio; the raw microphone is source 0.

    A page that falls behind loses events, and holds up nobody.
    """

    def __init__(self, endpoint: str) -> None:
        self.is_closed = False
        self._state: dict[str, Any] = {"endpoint": endpoint, "phase": "waiting", "stream": None, "lost": 0}
        self._latest: dict[str, bytes] = {}  # the events that a new page starts from
        self._conversation = Conversation()
        self._heard_at = self._drawn_at = 0.0
        self._spectrograms: dict[int, Spectrogram] = {}
        self._pages: dict[Queue[bytes], int | None] = {}
        self._lock = Lock()

    @contextmanager
    def events(self, channel: int | None) -> Iterator[Queue[bytes]]:
        queue: Queue[bytes] = Queue(_QUEUE_EVENTS)
        with self._lock:
            self._pages[queue] = channel
            if channel is None:
                queue.put(_event("state", self._state) + b"".join(self._latest.values()))
        try:
            yield queue
        finally:
            with self._lock:
                del self._pages[queue]

    def take(self, message: Message | None, is_connected: bool) -> None:
        """None says that nothing came for a moment."""
        with self._lock:
            if message is not None:
                self._take_message(message)
            elif self._state["phase"] in ("live", "quiet") and not is_connected:
                self._change(phase="waiting")
            elif self._state["phase"] == "live" and monotonic() > self._heard_at + _QUIET_SECONDS:
                self._change(phase="quiet")

    def show_words(self, words: dict[str, Any]) -> None:
        with self._lock:
            self._show("words", words)

    def close(self) -> None:
        self.is_closed = True

    def _take_message(self, message: Message) -> None:
        self._heard_at = monotonic()
        lost = self._state["lost"] + message.lost
        if message.stream != self._state["stream"]:
            self._spectrograms, self._conversation, self._drawn_at, lost = {}, Conversation(), 0.0, 0
            self._latest = {name: event for name, event in self._latest.items() if name == "words"}
        self._change(phase="ended" if message.kind == "end" else "live", stream=message.stream, lost=lost)
        if self._conversation.take(message) or message.kind == "end" or self._is_timeline_due(message):
            self._drawn_at = self._heard_at
            self._show("conversation", self._conversation.to_json())
        if message.kind == "status":
            self._show("status", message.header)
        elif message.data.size and self._pages and message.kind != "stft":
            self._take_audio(message)

    def _is_timeline_due(self, message: Message) -> bool:
        return message.kind == "status" and self._heard_at > self._drawn_at + _TIMELINE_SECONDS

    def _show(self, name: str, fields: dict[str, Any]) -> None:
        self._latest[name] = _event(name, fields)
        self._send(None, self._latest[name])

    def _take_audio(self, message: Message) -> None:
        source, rate = message.source, message.rate
        samples = message.data.reshape(len(message.data), -1)[: _LONGEST_SECONDS * rate, 0]
        if source in self._pages.values():
            self._send(source, _event("audio", {"rate": rate, "samples": _text(samples.astype("<f4").tobytes())}))
        if source not in self._spectrograms or self._spectrograms[source].rate != rate:
            self._spectrograms[source] = Spectrogram(rate)
        first, columns = self._spectrograms[source].push(samples, message.start)
        if len(columns):
            self._send(None, _event("columns", {"source": source, "first": first, "bytes": _text(columns.tobytes())}))

    def _change(self, **changes: Any) -> None:
        if self._state | changes != self._state:
            self._state |= changes
            self._send(None, _event("state", self._state))

    def _send(self, channel: int | None, event: bytes) -> None:
        for queue, wanted in self._pages.items():
            if wanted == channel:
                with suppress(Full):
                    queue.put_nowait(event)


def _event(name: str, fields: dict[str, Any]) -> bytes:
    return f"event: {name}\ndata: {json.dumps(fields)}\n\n".encode()


def _text(data: bytes) -> str:
    return b64encode(data).decode()
