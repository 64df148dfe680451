"""The real delay from capture to subscriber: a virtual device, `streamsep live` and a socket.

    python -m tools.benchmarks.delay [--seconds 60] [--release] [OPTIONS OF streamsep live]

No header's `time` or `start` is used. A second recorder on the same device notes when each sample is captured. The
sources add up to the first microphone, so each received block is found in that recording by its content. A block's
delay runs from the capture of its first sample, which waits longest, until its last source has arrived.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import soundfile
import zmq
from scipy.signal import correlate

from streamsep import sample
from tools.benchmarks.speed.release import LATEST_RELEASE, released_python
from tools.rigs.publishing import PATIENCE_SECONDS, publishing
from tools.rigs.virtual_array import VirtualArray

RATE, CHANNELS, SOURCES = 16000, 4, 2
SEARCH_SECONDS = 5  # less than the sample, which is played in a loop


@dataclass
class Arrivals:
    """Pieces of one signal, and the monotonic time at which each came."""

    pieces: list[np.ndarray] = field(default_factory=list)
    times: list[float] = field(default_factory=list)

    def add(self, piece: np.ndarray, at: float) -> None:
        self.pieces.append(piece)
        self.times.append(at)


def observe(seconds: float, live_options: Sequence[str], python: str = sys.executable) -> tuple[Arrivals, Arrivals]:
    """The first microphone as the second recorder had it, and the sum of the sources as a subscriber had it."""
    mixture = soundfile.read(sample.MIXTURE, dtype="float32")[0]
    live = ["live", "--device", VirtualArray.device, "--channels", CHANNELS, "--sources", SOURCES, *live_options]
    record = ["parec", "--format=float32le", f"--rate={RATE}", "--channel-map=front-left", "--channels=1", "--no-remix"]
    with (
        VirtualArray(CHANNELS, RATE) as array,
        publishing(*live, program=(python, "-P", "-m", "streamsep"), env=array.environment) as running,
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
        subprocess.Popen([*record, "--latency-msec=2"], stdout=subprocess.PIPE, env=array.environment) as recorder,
    ):
        try:
            assert recorder.stdout is not None
            socket.subscribe("audio/")
            socket.connect(running.endpoint)
            poller = zmq.Poller()
            poller.register(socket, zmq.POLLIN)
            poller.register(pipe := recorder.stdout.fileno(), zmq.POLLIN)
            captured, received, spare = Arrivals(), Arrivals(), b""
            block: list[np.ndarray] = []
            player, deadline = None, time.monotonic() + PATIENCE_SECONDS + seconds
            while player is None or player.poll() is None:
                ready, now = dict(poller.poll(1000)), time.monotonic()
                if running.process.poll() is not None or now > deadline:
                    sys.exit(f"The stream stopped:\n{running.log.read_text()}")
                if pipe in ready:
                    data = spare + os.read(pipe, 2**16)
                    captured.add(np.frombuffer(data, "<f4", len(data) // 4), now)
                    spare = data[len(data) // 4 * 4 :]
                if socket in ready:
                    _, header, payload = socket.recv_multipart()
                    source = json.loads(header)["source"]
                    block = [*block[: source - 1], np.frombuffer(payload, "<f4")]
                    if len(block) == SOURCES:
                        received.add(np.sum(block, 0), now)
                    player = player or array.play(np.resize(mixture, (round(seconds * RATE), CHANNELS)))
            return captured, received
        finally:
            recorder.kill()


def delays(captured: Arrivals, received: Arrivals) -> np.ndarray:
    """Seconds for each block that is not silent; NaN for one that is not in the recording."""
    microphone, ends = np.concatenate(captured.pieces), np.cumsum([len(piece) for piece in captured.pieces])
    origins = np.array(captured.times) - ends / RATE  # the recorder is sometimes late, but never early
    found, position = [], 0
    for block, arrival in zip(received.pieces, received.times, strict=True):
        if np.mean(block**2) < 1e-12:
            continue
        nearby = slice(*np.searchsorted(captured.times, [arrival - SEARCH_SECONDS, arrival + 1]))
        origin = origins[nearby].min()
        if not _matches(block, microphone[position:]):
            first = max(0, round((arrival - origin - SEARCH_SECONDS) * RATE))
            position = first + _best_fit(block, microphone[first : first + SEARCH_SECONDS * RATE])
        found.append(arrival - origin - position / RATE if _matches(block, microphone[position:]) else np.nan)
        position += len(block)
    return np.array(found)


def _matches(block: np.ndarray, signal: np.ndarray) -> bool:
    return len(signal) >= len(block) and np.sum((signal[: len(block)] - block) ** 2) < 0.01 * np.sum(block**2)


def _best_fit(block: np.ndarray, signal: np.ndarray) -> int:
    signal = signal.astype(np.float64)
    energy = correlate(signal**2, np.ones(len(block)), "valid")
    return int(np.argmin(energy - 2 * correlate(signal, block.astype(np.float64), "valid")))


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the delay from capture to subscriber.", allow_abbrev=False)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--release", action="store_true", help="take three turns with the latest release")
    arguments, live_options = parser.parse_known_args()
    pythons = {"Now": sys.executable} | ({LATEST_RELEASE: released_python()} if arguments.release else {})
    rounds = [
        [delays(*observe(arguments.seconds, live_options, python)) for python in pythons.values()]
        for _ in range(3 if arguments.release else 1)
    ]
    for name, runs in zip(pythons, zip(*rounds, strict=True), strict=True):
        _report(name, 1000 * np.concatenate(runs))


def _report(name: str, found: np.ndarray) -> None:
    missing = int(np.isnan(found).sum())
    if missing >= len(found) / 2:
        sys.exit(
            f"Only {len(found) - missing} of {len(found)} blocks were found: the sources must add up to the input."
        )
    median, high, worst = np.nanpercentile(found, [50, 99, 100])
    print(f"{name}: {len(found)} blocks, {missing} not found in the recording")
    print(f"delay: median {median:.1f} ms, 99th percentile {high:.1f} ms, longest {worst:.1f} ms")


if __name__ == "__main__":
    main()
