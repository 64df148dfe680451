"""Publishes one stream on an XPUB socket."""

import uuid
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import ExitStack
from time import monotonic, sleep
from time import time as unix_time
from typing import Any

import numpy as np
import zmq

from streamsep.closing import Closing
from streamsep.turns import UNASSIGNED, speaker_of
from streamsep.wire import sockets
from streamsep.wire.audience import Audience
from streamsep.wire.message import UNASSIGNED_TURNS, Fields, encode, encode_rows
from streamsep.wire.security import Security
from streamsep.wire.status import StatusReport

# A subscriber's queue holds at most QUEUE_MESSAGES * PAYLOAD_BYTES.
QUEUE_MESSAGES = 1000
PAYLOAD_BYTES = 2**18
LOSSLESS_QUEUE_MESSAGES = 100  # short, so that little is left to deliver at the end
PATIENCE_SECONDS = 10.0
LINGER_SECONDS = 1.0
SETTLE_SECONDS = 0.25  # a subscriber's topics arrive one by one, and nothing marks the last
_POLL_MS = 20
_INBOUND_BYTES = 4096  # handshakes and subscriptions
_MORE = zmq.SNDMORE.value


class Publisher(Closing):
    """Binds at once, or raises UsageError. Use it from one thread at a time, and close it to publish end/.

    No call waits for a subscriber: one whose queue is full loses messages. With `lossless`, which is for input that
    can wait (`--speed max`), sending waits for room instead, and passes over a subscriber that makes none for
    PATIENCE_SECONDS. Once `stopping()` is true, no wait is longer than LINGER_SECONDS.

    Everywhere, `start` is the index of the first input sample covered, counting those that the input lost, and
    `time` is when that sample was captured, in Unix seconds. A message that nobody takes is counted, but not made.
    """

    def __init__(
        self,
        endpoint: str,
        rate: int,
        *,
        security: Security | None = None,
        lossless: bool = False,
        stopping: Callable[[], bool] = lambda: False,
    ) -> None:
        security = security or Security()
        permitted = security.permit(endpoint)
        self.stream = uuid.uuid4().hex
        self._rate, self._lossless, self._stopping = int(rate), lossless, stopping
        self._sent: dict[str, int] = defaultdict(int)
        self._outbox: deque[list[bytes]] = deque()
        self._of_no_source = ("rate", self._rate), ("source", 0)
        self._end = (0, unix_time())
        with ExitStack() as stack:
            context = stack.enter_context(zmq.Context())
            self._socket = socket = stack.enter_context(context.socket(zmq.XPUB))
            sockets.prepare(socket, permitted)
            socket.sndhwm = LOSSLESS_QUEUE_MESSAGES if lossless else QUEUE_MESSAGES
            socket.maxmsgsize, socket.sndtimeo = _INBOUND_BYTES, _POLL_MS
            socket.set(zmq.XPUB_NODROP, lossless)
            stack.enter_context(security.guarding(socket))
            self._audience = Audience(socket)
            stack.callback(self._audience.close)
            self.takes = self._audience.takes
            self.endpoint = sockets.bind(socket, permitted)  # with a wildcard port filled in
            self._resources = stack.pop_all()

    @property
    def subscribers(self) -> int:
        self._audience.update()
        return len(self._audience)

    def wait_for_subscribers(self, count: int) -> bool:
        """Wait until so many have subscribed to all their topics. False if `stopping()` came first."""
        settled = monotonic() + SETTLE_SECONDS
        while count and (len(self._audience) < count or monotonic() < settled):
            if self._stopping():
                return False
            sleep(_POLL_MS / 1000)
            known = len(self._audience)
            if self._audience.update() and known <= count:  # later arrivals must not put the start off for ever
                settled = monotonic() + SETTLE_SECONDS
        return True

    def audio(self, audio: np.ndarray, start: int, time: float) -> None:
        """(samples, sources) goes out as (samples,) on each audio/N/; images, with a last axis of channels, as
        (samples, channels). Empty audio sends nothing."""
        for source in range(1, audio.shape[1] + 1):
            fields = ("rate", self._rate), ("source", source)
            self._add_rows(f"audio/{source}/", audio[:, source - 1], start, time, fields)
        self._flush()
        self._reach(start, time, len(audio))

    def speech(
        self, speech: np.ndarray | Callable[[], np.ndarray], unassigned: np.ndarray, start: int, time: float
    ) -> None:
        """All the speech, and the part of it that is on no source. Each has the shape of one source's audio.

        A function for `speech` is called only if anyone takes it.
        """
        if not callable(speech):
            self._add_rows("speech/", speech, start, time, self._of_no_source)
        elif self.takes("speech/"):
            self._add_rows("speech/", speech(), start, time, self._of_no_source)
        else:
            self._sent["speech/"] += _messages_for(unassigned)
        self._add_rows("unassigned/", unassigned, start, time, self._of_no_source)
        self._flush()

    def stft(
        self, spectra: np.ndarray, start: int, time: float, *, fft: int, hop: int, window: str, rate: int | None = None
    ) -> None:
        """(frames, sources, bins) goes out as (frames, bins) on each stft/N/.

        Give `rate` if the frames' differs from the audio's; `start` then counts samples at that rate.
        """
        rate = int(rate or self._rate)
        fields = ("rate", rate), ("fft", int(fft)), ("hop", int(hop)), ("window", window)
        for source in range(1, spectra.shape[1] + 1):
            self._add_rows(f"stft/{source}/", spectra[:, source - 1], start, time, (*fields, ("source", source)), hop)
        self._flush()

    def microphones(self, samples: np.ndarray, start: int, time: float) -> None:
        """Raw (samples, channels) goes out on mics/."""
        self._add_rows("mics/", samples, start, time, self._of_no_source)
        self._flush()
        self._reach(start, time, len(samples))

    def mixture(self, samples: np.ndarray, start: int, time: float) -> None:
        """One microphone's (samples,) goes out on mixture/. It runs ahead of the sources, by their latency."""
        self._add_rows("mixture/", samples, start, time, self._of_no_source)
        self._flush()

    def turn(self, source: int, turn_start: int, turn_end: int | None, speaker: str | None = None) -> None:
        """A turn has begun, or with `turn_end` ended. The message's `start` and `time` are as in `status`."""
        fields = {"source": source, "turn_start": turn_start, "turn_end": turn_end}
        if source == UNASSIGNED:
            self._tell(UNASSIGNED_TURNS, lambda: fields)
        else:
            self._tell("turns/", lambda: fields | {"speaker": speaker_of(source, speaker)})

    def status(self, report: StatusReport) -> None:
        """Its `start` and `time` are those of the sample after the last one published. Send about ten a second."""
        self._audience.update()
        self._tell("status/", report.to_json)

    def close(self) -> None:
        """Publish end/, and give what is queued a bounded time to leave."""
        if self._socket.closed:
            return
        with self._resources:
            self._audience.update()
            self._tell("end/", dict)
            began = monotonic()
            # Over ipc, a subscriber that is behind loses what the kernel still holds if this side hangs up first.
            while self.endpoint.startswith("ipc:") and self.subscribers and monotonic() < began + self._patience():
                sleep(_POLL_MS / 1000)
            self._socket.linger = max(0, int(1000 * (began + self._patience() - monotonic())))

    def _patience(self) -> float:
        return PATIENCE_SECONDS if self._lossless and not self._stopping() else LINGER_SECONDS

    def _reach(self, start: int, time: float, samples: int) -> None:
        self._end = (start + samples, time + samples / self._rate)

    def _add_rows(self, topic: str, data: np.ndarray, start: int, time: float, fields: Fields, hop: int = 1) -> None:
        """To the outbox. Rows are `hop` samples apart, at the rate that is the first of the `fields`."""
        if self.takes(topic):
            if data.nbytes > PAYLOAD_BYTES and len(data) > 1:
                rows = _rows_in_message(data)
                for first in range(0, len(data), rows):
                    at = start + first * hop, time + first * hop / int(fields[0][1])
                    self._add_rows(topic, data[first : first + rows], *at, fields)
            elif data.size:
                self._outbox.append(encode_rows(topic, self.stream, self._sent[topic], start, time, fields, data))
                self._sent[topic] += 1
        else:
            self._sent[topic] += _messages_for(data)

    def _tell(self, topic: str, fields: Callable[[], dict[str, Any]]) -> None:
        """Send a message with no payload."""
        if self.takes(topic):
            start, time = self._end
            header = {"stream": self.stream, "seq": self._sent[topic], "start": int(start), "time": float(time)}
            self._send(*encode(topic, header | {"rate": self._rate} | fields()))
        self._sent[topic] += 1

    def _flush(self) -> None:
        """Messages that are sent in quick succession wake ZeroMQ's thread once, and share a packet."""
        while self._outbox:
            self._send(*self._outbox.popleft())

    def _send(self, topic: bytes, header: bytes, payload: bytes) -> None:
        socket, began = self._socket, monotonic()
        while True:
            try:
                socket.send(topic, _MORE)
                break
            except zmq.Again:  # only if lossless, and only at a message's first frame
                if monotonic() > began + self._patience():
                    # One send that may drop makes ZeroMQ leave the full queue out until it has drained.
                    socket.set(zmq.XPUB_NODROP, 0)
                    socket.send_multipart([topic, header, payload])
                    socket.set(zmq.XPUB_NODROP, 1)
                    return
        socket.send(header, _MORE)
        socket.send(payload)


def _rows_in_message(data: np.ndarray) -> int:
    return PAYLOAD_BYTES * len(data) // data.nbytes or 1


def _messages_for(data: np.ndarray) -> int:
    return data.size > 0 if data.nbytes <= PAYLOAD_BYTES else -(-len(data) // _rows_in_message(data))
