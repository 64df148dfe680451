"""The virtual microphone's delay, fidelity and endings: python -m tools.benchmarks.microphone [--write]

A stream of noise is published hop by hop, at a clock that may be off, and recorded through a private sound server.
The delay runs from the publishing of a hop until the recorder has its first sample. Run nothing else meanwhile.
It needs `.ci/unpack-pipewire` first.
"""

import subprocess
import sys
import time
from itertools import cycle, islice

import numpy as np

from offline.pages import publish_table, run_parts
from streamsep.wire.endpoints import ANY_LOCAL_PORT
from streamsep.wire.publisher import Publisher
from tools.rigs.microphone_calls import ENDINGS, call
from tools.rigs.sound_servers import SERVERS, Recorder, Server, find_in, probe_sound, wait_for

RATE, HOP, SECONDS = 16000, 256, 30
_STRETCH = 16 * HOP
_MATCH_DB = -15
_CALLS = 30


def carried(server: Server, speed: float) -> tuple[np.ndarray, np.ndarray]:
    """For each stretch of the stream: its delay in seconds, and whether it came whole."""
    sound = probe_sound(SECONDS * RATE // _STRETCH * _STRETCH)
    with Publisher(ANY_LOCAL_PORT, RATE) as publisher:
        listen = [sys.executable, "-m", "streamsep", "listen", publisher.endpoint, "--microphone", "Talkers"]
        with subprocess.Popen(listen, env=server.environment, stderr=subprocess.DEVNULL) as listener:
            publisher.wait_for_subscribers(1)
            with Recorder(server.environment, "Talkers") as recorder:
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
        is_whole.append(error_db < _MATCH_DB)
    return np.array(delays), np.array(is_whole)


def _delays(speed: float, page: str | None) -> None:
    rows = []
    for start_server in SERVERS.values():
        with start_server() as server:
            name = server.name
            delays, is_whole = carried(server, speed)
        milliseconds = (f"{1000 * each:.0f}" for each in (np.median(delays[is_whole]), delays[is_whole].max()))
        rows.append([name, *milliseconds, f"{is_whole.sum()} of {len(is_whole)}"])
    publish_table(page, "delay", ["Server", "Median delay (ms)", "Longest (ms)", "Quarter seconds intact"], rows)


def delay(write: bool) -> None:
    _delays(1, "virtual-microphone.md" if write else None)


def clocks(_write: bool) -> None:
    """With the stream's clock 1% fast, and then 1% slow. Real clocks differ a hundred times less."""
    for speed in 1.01, 0.99:
        _delays(speed, None)


def endings(_write: bool) -> None:
    """Every ending at each of three rates. Some pauses are long enough for PipeWire to suspend what is idle."""
    rows = []
    for start_server in SERVERS.values():
        outcomes = []
        for ending, rate, pause in islice(
            zip(cycle(ENDINGS), cycle((16000, 44100, 48000)), cycle((1, 1, 1, 2, 7))), _CALLS
        ):
            with start_server() as server, call(server, rate) as ongoing:
                name = server.name
                old_seconds, error_db = ongoing.sound_after_pause(pause), ongoing.end_amid_sound(ending)
                outcomes.append((not server.is_alive(), old_seconds > 0, error_db >= _MATCH_DB))
        rows.append([name, len(outcomes), *np.sum(outcomes, 0)])
    header = ["Server", "Calls", "Crashes", "Began with old sound", "Last sound not whole"]
    publish_table(None, "endings", header, rows)


if __name__ == "__main__":
    run_parts(__doc__, delay, clocks, endings)
