"""How whole runs on trio4 scale with threads and length, and how soon one starts."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from socket import create_server

import numpy as np

import streamsep
from offline.scenes import load_scene
from tools.benchmarks.speed.measuring import seconds
from tools.benchmarks.speed.streams import in_blocks

_ROUNDS = 7


def long_stream(repeats: int) -> None:
    blocks, separator = in_blocks(load_scene("trio4").mix, 16000), streamsep.Separator(4, 16000, 3)
    for _ in range(repeats):
        for block in blocks:
            separator.process(block)


def full_batch(repeats: int, threads: int = 1) -> float:
    """Seconds for `separate` on trio4, repeated to this many times its length."""
    mix = np.tile(load_scene("trio4").mix.astype(np.float32), (repeats, 1))
    return seconds(lambda: streamsep.separate(mix, 16000, 3, threads=threads))


def thread_times() -> np.ndarray:
    """(runs, 3): seconds on one thread, on two, and for each of two runs that share nothing but the processor.

    The last is the best that two threads could do just then. The runs take turns, to meet the same noise.
    """
    full_batch(1, threads=2)
    with ThreadPoolExecutor(2) as pool:

        def unshared() -> float:
            return max(pool.map(full_batch, (1, 1))) / 2

        return np.array([(full_batch(1), full_batch(1, threads=2), unshared()) for _ in range(3 * _ROUNDS)])


def length_times() -> np.ndarray:
    """(rounds, 2): seconds at the usual length and at ten times that.

    A long run cannot slip between bursts of noise as a short one can, so it is set against the ten around it.
    """
    full_batch(1)
    rounds = []
    for _ in range(_ROUNDS):
        times = [full_batch(repeats) for repeats in (*[1] * 5, 10, *[1] * 5)]
        tenfold = times.pop(5)
        rounds.append((np.mean(times), tenfold))
    return np.array(rounds)


def first_audio() -> float:
    """Seconds from launching `replay --latency 32` to a subscriber's first audio, with the kernels cached."""
    import zmq

    def launch() -> float:
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            with create_server(("127.0.0.1", 0)) as probe:
                endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
            socket.setsockopt(zmq.RECONNECT_IVL, 5)
            socket.setsockopt(zmq.RCVTIMEO, 60_000)
            socket.subscribe(b"audio/")
            socket.connect(endpoint)
            command = ["replay", str(mix), "--sources", "3", "--latency", "32", "--publish", endpoint]
            start = time.perf_counter()
            with subprocess.Popen([sys.executable, "-m", "streamsep", *command], stderr=subprocess.DEVNULL) as process:
                try:
                    socket.recv_multipart()
                    return time.perf_counter() - start
                finally:
                    process.terminate()

    mix = load_scene("trio4").folder / "mix.wav"
    return float(np.median([launch() for _ in range(4)][1:]))
