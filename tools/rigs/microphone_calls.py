"""What a call does to `listen --microphone`: for the virtual microphone's tests and benchmark."""

import re
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import zmq

from streamsep.wire.endpoints import ANY_LOCAL_PORT
from streamsep.wire.message import encode
from streamsep.wire.status import StatusReport
from tools.rigs.sound_servers import STEADY_LATENCY_MS, Recorder, Server, find_in, pactl, probe_sound, wait_for

NAME = "Talkers"
ENDINGS = "SIGINT", "SIGTERM", "the stream's end", "a change of rate"
_PATIENCE_SECONDS = 60


@dataclass
class Call:
    server: Server
    socket: zmq.Socket  # a Publisher cannot change its rate
    listener: subprocess.Popen[bytes]
    rate: int
    sent: int = 0

    def send(self, topic: str, fields: dict[str, object], data: np.ndarray | None = None) -> None:
        """Each message is a second further into the stream."""
        header = {"stream": "call", "seq": self.sent, "start": self.sent * self.rate, "time": time.time()}
        self.socket.send_multipart(encode(topic, header | {"rate": self.rate} | fields, data))
        self.sent += 1

    def announce(self, rate: int) -> None:
        self.rate = rate
        self.send("status/", StatusReport().to_json())

    @contextmanager
    def recording(self) -> Iterator[Recorder]:
        """Entered once it has a quarter of a second."""
        with Recorder(self.server.environment, NAME, self.rate, STEADY_LATENCY_MS) as recorder:
            wait_for(lambda: len(recorder.samples) > self.rate / 4)
            yield recorder

    def say(self) -> np.ndarray:
        """Publishes half a second of sound at once."""
        sound = probe_sound(self.rate // 2, seed=self.sent)
        self.send("audio/1/", {"source": 1}, sound)
        return sound

    def sound_after_pause(self, seconds: float) -> float:
        """One program hangs up amid a sound. The seconds of it that the next one gets, after a pause."""
        with self.recording() as first:
            self.say()
            wait_for(lambda: first.samples.any())
        time.sleep(seconds)
        with self.recording() as second:
            wait_for(lambda: len(second.samples) > 0.6 * self.rate)
        return np.count_nonzero(second.samples) / self.rate

    def end_amid_sound(self, ending: str) -> float:
        """Ends `listen` while a program records. The error in dB with which it got the last sound."""
        with self.recording() as recorder:
            sound = self.say()
            wait_for(lambda: recorder.samples.any())
            if ending.startswith("SIG"):
                self.listener.send_signal(signal.Signals[ending])
            else:
                if ending == "a change of rate":
                    self.announce(self.rate // 2)
                self.send("end/", {})
            if status := self.listener.wait(_PATIENCE_SECONDS):
                raise RuntimeError(f"listen ended with status {status}.")
        return find_in(recorder.samples, sound)[1]


@contextmanager
def call(server: Server, rate: int) -> Iterator[Call]:
    """Entered once the microphone can carry a stream at this rate."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 1000 * _PATIENCE_SECONDS
        socket.bind(ANY_LOCAL_PORT)
        endpoint = socket.get_string(zmq.LAST_ENDPOINT)
        command = [sys.executable, "-m", "streamsep", "listen", endpoint, "--microphone", NAME]
        with subprocess.Popen(command, env=server.environment, stderr=subprocess.DEVNULL) as listener:
            try:
                wait_for(lambda: socket.recv() == b"\1end/")  # the last of its subscriptions
                begun = Call(server, socket, listener, rate)
                begun.announce(rate)
                wait_for(lambda: microphone_rate(server) in (rate, 48000))
                yield begun
            finally:
                listener.kill()


def microphone_rate(server: Server) -> int | None:
    found = re.search(rf"\t{NAME}\t.* (\d+)Hz", pactl(server.environment, "list", "short", "sources"))
    return int(found[1]) if found else None
