"""Streams for a long time to a crowd of subscribers, and fails if anything grows, breaks or goes missing.

    python -m tools.checks.soak [--hours 4] [--minutes 10] [--subscribers 20] [OPTIONS OF streamsep replay AND live]

First hours of audio at full speed, then minutes live on the virtual device; 0 leaves a part out. In both, one
subscriber never reads and a fifth of them come and go. Memory is read from /proc, so this needs Linux.
"""

import argparse
import json
import mmap
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event, Thread
from typing import Any

import numpy as np
import soundfile
import zmq

from streamsep import Subscriber, sample
from tools.rigs.publishing import PATIENCE_SECONDS, Running, publishing
from tools.rigs.virtual_array import VirtualArray

RATE, CHANNELS, SOURCES = 16000, 4, 2
MOST_GROWTH_MIB = 8  # from the second quarter of the stream to the last


@dataclass
class Tally:
    """What one healthy subscriber saw. It reads the frames itself, so that it would see a NaN."""

    messages: int = 0
    lost: int = 0
    not_finite: int = 0
    samples: int = 0  # of source 1
    peak: float = 0.0
    has_ended: bool = False
    status: dict[str, Any] = field(default_factory=dict)


def programme(seconds: float) -> Iterator[np.ndarray]:
    """The sample again and again at changing levels, with pauses of faint noise or digital silence."""
    mixture, rng = soundfile.read(sample.MIXTURE, dtype="float32")[0], np.random.default_rng(0)
    left = round(seconds * RATE)
    while left > 0:
        pause = rng.choice([0, 1e-4]) * rng.standard_normal((rng.choice([0, 0, 0, 2, 5, 30]) * RATE, CHANNELS))
        piece = np.concatenate([mixture * 10 ** rng.uniform(-1, 0), pause], dtype="<f4")[:left]
        left -= len(piece)
        yield piece


def subscribe_healthily(endpoint: str, tally: Tally, done: Event) -> None:
    expected: dict[bytes, int] = {}
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe("")
        socket.connect(endpoint)
        while not tally.has_ended and (socket.poll(1000) or not done.is_set()):
            with suppress(zmq.Again):
                topic, text, payload = socket.recv_multipart(zmq.NOBLOCK)
                header, values = json.loads(text), np.frombuffer(payload, "<f4")
                tally.messages += 1
                tally.lost += header["seq"] - expected.get(topic, 0)
                tally.not_finite += int(np.count_nonzero(~np.isfinite(values)))
                expected[topic] = header["seq"] + 1
                if topic == b"audio/1/":
                    tally.samples += header["shape"][0]
                    tally.peak = max(tally.peak, float(abs(values).max()))
                elif topic == b"status/":
                    tally.status = header
                tally.has_ended = topic == b"end/"


def stall(endpoint: str, done: Event) -> None:
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvhwm = 1
        socket.subscribe("")
        socket.connect(endpoint)
        done.wait()


def come_and_go(endpoint: str, seed: int, done: Event) -> int:
    """Returns how many visits received something."""
    rng, visits = np.random.default_rng(seed), 0
    while not done.is_set():
        with Subscriber(endpoint) as subscriber:
            while not done.is_set() and subscriber.receive(0.2) is None:
                pass
            visits += not done.is_set()
            leaves_at = time.monotonic() + rng.uniform(0.1, 3)
            while time.monotonic() < leaves_at:
                subscriber.receive(0.2)
        done.wait(rng.uniform(0, 2))
    return visits


def resident_mib(process: subprocess.Popen[bytes]) -> float:
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * mmap.PAGESIZE / 2**20


def soak(running: Running, subscribers: int, seconds: float) -> bool:
    """Watches until the process ends, and prints each check."""
    visitors, done, total = subscribers // 5, Event(), round(seconds * RATE)
    tallies = [Tally() for _ in range(subscribers - visitors - 1)]
    memory: list[list[float]] = [[], [], [], []]  # for each quarter of the stream
    with ThreadPoolExecutor(subscribers) as pool:
        try:
            jobs = [pool.submit(subscribe_healthily, running.endpoint, tally, done) for tally in tallies]
            jobs.append(pool.submit(stall, running.endpoint, done))
            visits = [pool.submit(come_and_go, running.endpoint, seed, done) for seed in range(visitors)]
            heard, heard_at = 0, time.monotonic()
            while running.process.poll() is None and time.monotonic() < heard_at + PATIENCE_SECONDS:
                if heard != tallies[0].samples:
                    heard, heard_at = tallies[0].samples, time.monotonic()
                    if heard < total:
                        memory[4 * heard // total].append(resident_mib(running.process))
                time.sleep(0.1)
        finally:
            running.process.kill()
            done.set()
    status, sizes = tallies[0].status, [float(np.median(quarter or [np.nan])) for quarter in memory]
    lost, not_finite = sum(tally.lost for tally in tallies), sum(tally.not_finite for tally in tallies)
    complete = sum(tally.has_ended and tally.samples == total and tally.peak > 0 for tally in tallies)
    checks = {
        f"exit status {running.process.wait()}": running.process.returncode == 0,
        f"memory by quarter: {', '.join(f'{size:.1f}' for size in sizes)} MiB": sizes[3] - sizes[1] <= MOST_GROWTH_MIB,
        f"{not_finite} samples not finite": not_finite == 0,
        f"{status.get('dropped_samples')} input samples dropped": status.get("dropped_samples") == 0,
        f"{lost} messages lost, with {tallies[0].messages} sent to each healthy subscriber": lost == 0,
        f"{complete} of {len(tallies)} healthy subscribers had all the audio, and end/": complete == len(tallies),
    }
    for check, holds in checks.items():
        print(f"  {'ok    ' if holds else 'FAILED'} {check}")
    print(f"  {sum(visit.result() for visit in visits)} visits by {visitors} subscribers; 1 stalled")
    print(f"  {status.get('resets')} resets, {status.get('unlearned_blocks')} unlearned blocks", flush=True)
    if not all(checks.values()):
        print(*running.log.read_text().splitlines()[-10:], sep="\n")
    for job in jobs:
        job.result()
    return all(checks.values())


def at_full_speed(seconds: float, subscribers: int, options: Sequence[object]) -> bool:
    replay = ["replay", "-", "--raw", f"f32le:{RATE}:{CHANNELS}", "--speed", "max", *options]
    reading, writing = os.pipe()

    def feed() -> None:
        with suppress(BrokenPipeError), open(writing, "wb") as pipe:
            pipe.writelines(piece.tobytes() for piece in programme(seconds))

    Thread(target=feed, daemon=True).start()  # replay publishes only once its input has begun
    with open(reading, "rb") as pipe, publishing(*replay, stdin=pipe) as running:
        return soak(running, subscribers, seconds)


def live(seconds: float, subscribers: int, options: Sequence[object]) -> bool:
    command = ["live", "--device", VirtualArray.device, "--channels", CHANNELS, "--duration", seconds, *options]
    with VirtualArray(CHANNELS, RATE) as array, publishing(*command, env=array.environment) as running:
        array.play(np.concatenate(list(programme(seconds + 60))))  # it also plays while the process starts
        return soak(running, subscribers, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description="Soak streamsep with long streams.", allow_abbrev=False)
    parser.add_argument("--hours", type=float, default=4, help="of audio at full speed")
    parser.add_argument("--minutes", type=float, default=10, help="live on the virtual device")
    parser.add_argument("--subscribers", type=int, default=20, choices=range(2, 201), metavar="N")
    arguments, extra = parser.parse_known_args()
    options = ["--sources", SOURCES, "--array", sample.ARRAY, "--wait-subscribers", arguments.subscribers, *extra]
    passed = True
    for part, seconds in ((at_full_speed, 3600 * arguments.hours), (live, 60 * arguments.minutes)):
        if seconds:
            print(
                f"{seconds:g} s {part.__name__.replace('_', ' ')}, to {arguments.subscribers} subscribers", flush=True
            )
            passed &= part(round(seconds), arguments.subscribers, options)
    sys.exit(not passed)


if __name__ == "__main__":
    main()
