"""Publishes one stream on an XPUB socket."""

import uuid
from collections import Counter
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
from streamsep.wire.message import UNASSIGNED_TURNS, encode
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


class Publisher(Closing):
    """Binds at once, or raises UsageError. Use it from one thread at a time, and close it to publish end/.

    No call waits for a subscriber: one whose queue is full loses messages. With `lossless`, which is for input that
    can wait (`--speed max`), sending waits for room instead, and passes over a subscriber that makes none for
    PATIENCE_SECONDS. Once `stopping()` is true, no wait is longer than LINGER_SECONDS.

    Everywhere, `start` is the index of the first input sample covered, counting those that the input lost, and
    `time` is when that sample was captured, in Unix seconds.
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
        self._sent: Counter[str] = Counter()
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
        for index in range(audio.shape[1]):
            self._send_rows(f"audio/{index + 1}/", audio[:, index], start, time, {"source": index + 1})
        self._reach(start, time, len(audio))

    def speech(self, speech: np.ndarray, unassigned: np.ndarray, start: int, time: float) -> None:
        """All the speech, and the part of it that is on no source. Each has the shape of one source's audio."""
        self._send_rows("speech/", speech, start, time, {"source": 0})
        self._send_rows("unassigned/", unassigned, start, time, {"source": 0})

    def stft(
        self, spectra: np.ndarray, start: int, time: float, *, fft: int, hop: int, window: str, rate: int | None = None
    ) -> None:
        """(frames, sources, bins) goes out as (frames, bins) on each stft/N/.

        Give `rate` if the frames' differs from the audio's; `start` then counts samples at that rate.
        """
        fields = {"rate": int(rate or self._rate), "fft": int(fft), "hop": int(hop), "window": window}
        for index in range(spectra.shape[1]):
            self._send_rows(f"stft/{index + 1}/", spectra[:, index], start, time, fields | {"source": index + 1})

    def microphones(self, samples: np.ndarray, start: int, time: float) -> None:
        """Raw (samples, channels) goes out on mics/."""
        self._send_rows("mics/", samples, start, time, {"source": 0})
        self._reach(start, time, len(samples))

    def mixture(self, samples: np.ndarray, start: int, time: float) -> None:
        """One microphone's (samples,) goes out on mixture/. It runs ahead of the sources, by their latency."""
        self._send_rows("mixture/", samples, start, time, {"source": 0})

    def turn(self, source: int, turn_start: int, turn_end: int | None, speaker: str | None = None) -> None:
        """A turn has begun, or with `turn_end` ended. The message's `start` and `time` are as in `status`."""
        fields = {"source": source, "turn_start": turn_start, "turn_end": turn_end}
        if source == UNASSIGNED:
            self._send(UNASSIGNED_TURNS, *self._end, fields)
        else:
            self._send("turns/", *self._end, fields | {"speaker": speaker_of(source, speaker)})

    def status(self, report: StatusReport) -> None:
        """Its `start` and `time` are those of the sample after the last one published. Send about ten a second."""
        self._audience.update()
        self._send("status/", *self._end, report.to_json())

    def close(self) -> None:
        """Publish end/, and give what is queued a bounded time to leave."""
        if self._socket.closed:
            return
        with self._resources:
            self._send("end/", *self._end, {})
            began = monotonic()
            # Over ipc, a subscriber that is behind loses what the kernel still holds if this side hangs up first.
            while self.endpoint.startswith("ipc:") and self.subscribers and monotonic() < began + self._patience():
                sleep(_POLL_MS / 1000)
            self._socket.linger = max(0, int(1000 * (began + self._patience() - monotonic())))

    def _patience(self) -> float:
        return PATIENCE_SECONDS if self._lossless and not self._stopping() else LINGER_SECONDS

    def _reach(self, start: int, time: float, samples: int) -> None:
        self._end = (start + samples, time + samples / self._rate)
        self._audience.update()

    def _send_rows(self, topic: str, data: np.ndarray, start: int, time: float, fields: dict[str, Any]) -> None:
        if not data.size:
            return
        if not np.isfinite(data).all():
            data = np.where(np.isfinite(data), data, 0)
        rows = max(1, PAYLOAD_BYTES * len(data) // data.nbytes)
        hop, rate = fields.get("hop", 1), fields.get("rate", self._rate)
        for first in range(0, len(data), rows):
            self._send(topic, start + first * hop, time + first * hop / rate, fields, data[first : first + rows])

    def _send(
        self, topic: str, start: int, time: float, fields: dict[str, Any], data: np.ndarray | None = None
    ) -> None:
        header = {"stream": self.stream, "seq": self._sent[topic], "start": int(start), "time": float(time)}
        frames = encode(topic, header | {"rate": self._rate} | fields, data)
        self._sent[topic] += 1
        began = monotonic()
        while True:
            try:
                self._socket.send_multipart(frames)
                return
            except zmq.Again:  # only if lossless
                if monotonic() > began + self._patience():
                    break
        # One send that may drop makes ZeroMQ leave the full queue out until it has drained.
        self._socket.set(zmq.XPUB_NODROP, 0)
        self._socket.send_multipart(frames)
        self._socket.set(zmq.XPUB_NODROP, 1)
