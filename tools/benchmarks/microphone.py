"""The virtual microphone's delay and fidelity: python -m tools.benchmarks.microphone [--write]

A stream of noise is published hop by hop, at a clock that may be off, and recorded through a private sound server.
The delay runs from the publishing of a hop until the recorder has its first sample. Run nothing else meanwhile.
"""

import subprocess
import sys
import time

import numpy as np

from offline.pages import publish_table, run_parts
from streamsep.wire.endpoints import ANY_LOCAL_PORT
from streamsep.wire.publisher import Publisher
from tools.rigs.sound_servers import SERVERS, Recorder, find_in, probe_sound, wait_for

RATE, HOP, SECONDS = 16000, 256, 30
_STRETCH = 16 * HOP


def carried(server: str, speed: float) -> tuple[np.ndarray, np.ndarray]:
    """For each stretch of the stream: its delay in seconds, and whether it came whole, to within -30 dB."""
    sound = probe_sound(SECONDS * RATE // _STRETCH * _STRETCH)
    with SERVERS[server]() as environment, Publisher(ANY_LOCAL_PORT, RATE) as publisher:
        listen = [sys.executable, "-m", "streamsep", "listen", publisher.endpoint, "--microphone", "Talkers"]
        with subprocess.Popen(listen, env=environment, stderr=subprocess.DEVNULL) as listener:
            publisher.wait_for_subscribers(1)
            with Recorder(environment, "Talkers") as recorder:
                wait_for(lambda: len(recorder.samples) > RATE)
                began, sent = time.time(), {}
                for start in range(0, len(sound), HOP):
                    time.sleep(max(began + start / RATE / speed - time.time(), 0))
                    sent[start] = time.time()
                    publisher.audio(sound[start : start + HOP, None], start, sent[start])
                publisher.close()
                listener.wait()
    recorded, delays, is_whole = recorder.samples, [], []
    for start in range(0, len(sound), _STRETCH):
        found, error_db = find_in(recorded, sound[start : start + _STRETCH])
        delays.append(recorder.arrival_of(found) - sent[start])
        is_whole.append(error_db < -30)
    return np.array(delays), np.array(is_whole)


def delay(write: bool) -> None:
    rows = []
    for server in SERVERS:
        for clock, speed in {"The same": 1, "1% fast": 1.01, "1% slow": 0.99}.items():
            delays, is_whole = carried(server, speed)
            milliseconds = (f"{1000 * each:.0f}" for each in (np.median(delays[is_whole]), delays[is_whole].max()))
            rows.append([server, clock, *milliseconds, f"{is_whole.sum()} of {len(is_whole)}"])
    header = ["Server", "The stream's clock", "Median delay (ms)", "Longest (ms)", "Quarter seconds that match"]
    publish_table("virtual-microphone.md" if write else None, "delay", header, rows)


if __name__ == "__main__":
    run_parts(__doc__, delay)
