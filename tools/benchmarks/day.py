"""A day of visitors through `streamsep replay` at full speed, with `streamsep monitor` following it. Needs Linux.

    python -m tools.benchmarks.day [--hours 24] [--visitors 1000] [--write]

Processor time drifts with the machine's other work. So for the last minutes a new stream and a new monitor get the same
audio as the old ones, second by second, and the two pairs' times are compared.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from math import ceil
from pathlib import Path
from threading import Thread
from typing import BinaryIO

import numpy as np
import psutil

from offline.data import RATE, given_folder
from offline.pages import publish_table
from streamsep.evaluation.diarization import diarization_error
from streamsep.evaluation.turn_files import Segment
from tools.rigs.publishing import PATIENCE_SECONDS, publishing
from tools.scenes.lobby import ARRAY, CHANNELS, Lobby

OPTIONS = "--sources", "auto", "--latency", 32, "--pause", 0.6, "--forget-after", 10, "--max-sources", 4
HOP_SECONDS = 0.016
COMPARED_SECONDS = 600  # the new pair first runs as long again, by when its monitor's timeline is full
LEAST_PERIODS = 4


@dataclass(frozen=True)
class Period:
    """An hour, or a part of a shorter run. Pairs are of the stream and the monitor."""

    start: int
    end: int
    resident_mib: np.ndarray  # at its end
    hop_microseconds: np.ndarray


@dataclass(frozen=True)
class Day:
    periods: list[Period]
    old_against_new: np.ndarray  # processor time, of the stream and the monitor
    true_turns: list[Segment]
    by_speaker: list[Segment]
    by_output: list[Segment]

    def turns_in(self, period: Period) -> list[list[Segment]]:
        """The true ones, and those found."""
        both = self.true_turns, self.by_speaker
        return [[turn for turn in turns if turn.end > period.start and turn.start < period.end] for turns in both]

    def error_in(self, period: Period) -> float:
        true, found = self.turns_in(period)
        return diarization_error(true, found, period.start, period.end).error_rate


@dataclass(frozen=True)
class Pair:
    """A stream and its monitor."""

    pipe: BinaryIO
    folder: Path
    processes: list[psutil.Process]

    def feed(self, audio: np.ndarray) -> None:
        self.pipe.write(audio.tobytes())
        for path in self.folder.glob("*.wav"):  # a day of them is 33 GB: they go on as sparse files
            os.truncate(path, 0)

    def processor_seconds(self) -> np.ndarray:
        return np.array([sum(process.cpu_times()[:2]) for process in self.processes])

    def resident_mib(self) -> np.ndarray:
        return np.array([process.memory_info().rss / 2**20 for process in self.processes])


def read_as_a_page(port: int) -> None:
    """The monitor makes its snapshots only for a page."""
    with suppress(OSError, HTTPException):
        connection = HTTPConnection("127.0.0.1", port)
        connection.request("GET", "/events")
        with connection.getresponse() as events:
            while events.read1():
                pass


@contextmanager
def started(folder: Path, first: np.ndarray) -> Iterator[Pair]:
    """Leaving ends the input, and waits until the files are complete."""
    replay = "replay", "-", "--raw", f"f32le:{RATE}:{CHANNELS}", "--array", ARRAY, "--speed", "max", "--out", folder
    reading, writing = os.pipe()
    with ExitStack() as stack:
        pipe = stack.enter_context(open(writing, "wb"))
        beginning = Thread(target=pipe.write, args=[first.tobytes()])  # replay publishes once its input has begun
        beginning.start()
        with open(reading, "rb") as stdin:
            stream = stack.enter_context(publishing(*replay, *OPTIONS, "--wait-subscribers", 1, stdin=stdin))
        command = [sys.executable, "-m", "streamsep", "monitor", stream.endpoint, "--port", "0"]
        monitor = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(monitor.kill)
        assert monitor.stdout
        (port,) = re.findall(r":(\d+)/", monitor.stdout.readline())
        page = Thread(target=read_as_a_page, args=[int(port)], daemon=True)
        page.start()
        beginning.join()
        yield Pair(pipe, folder, [psutil.Process(stream.process.pid), psutil.Process(monitor.pid)])
        pipe.close()
        if stream.process.wait(PATIENCE_SECONDS) or monitor.poll() is not None or not page.is_alive():
            raise RuntimeError(f"The stream or its monitor failed: {stream.log.read_text()}")


def turns_of(path: Path) -> list[Segment]:
    """Unlike `read_turns`, of any number of speakers."""
    rows = map(str.split, path.read_text().splitlines())
    return [Segment(row[7], float(row[3]), float(row[3]) + float(row[4])) for row in rows]


def simulate(lobby: Lobby) -> Day:
    count = max(ceil(lobby.seconds / 3600), LEAST_PERIODS)
    ends = {lobby.seconds * number // count for number in range(1, count + 1)}
    compared = min(COMPARED_SECONDS, lobby.seconds // LEAST_PERIODS)
    periods, audio = [], iter(lobby)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name, "old")
        with ExitStack() as stack:
            old = stack.enter_context(started(folder, next(audio)))
            pairs, start, spent = [old], 0, old.processor_seconds()
            for now, second in enumerate(audio, 2):
                for pair in pairs:
                    pair.feed(second)
                if now == lobby.seconds - 2 * compared:
                    pairs.append(stack.enter_context(started(Path(name, "new"), second)))
                if now == lobby.seconds - compared:
                    before = np.array([pair.processor_seconds() for pair in pairs])
                if now in ends:
                    total, hops = old.processor_seconds(), (now - start) / HOP_SECONDS
                    periods.append(period := Period(start, now, old.resident_mib(), 1e6 * (total - spent) / hops))
                    start, spent = now, total
                    figures = f"{period.resident_mib.round(1)} MiB, {period.hop_microseconds.round()} µs"
                    print(f"{now / 3600:5.2f} h: stream and monitor have {figures} for each hop", flush=True)
            aged, fresh = np.array([pair.processor_seconds() for pair in pairs]) - before
        found = turns_of(folder / "speakers.rttm"), turns_of(folder / "turns.rttm")
    return Day(periods, aged / fresh, lobby.true_turns, *found)


def people(turns: list[Segment], before: float) -> int:
    return len({turn.speaker for turn in turns if turn.start < before})


def report(day: Day, page: str | None) -> None:
    header = ["Hours", "Visitors so far", "Speakers counted", "Diarization error"]
    header += ["Stream, MiB", "Monitor, MiB", "Stream, µs a hop", "Monitor, µs a hop"]
    count = len(day.periods)
    rows = [
        [
            f"{period.start / 3600:.3g} to {period.end / 3600:.3g}",
            people(day.true_turns, period.end),
            people(day.by_speaker, period.end),
            f"{day.error_in(period):.3f}",
            *(f"{size:.1f}" for size in period.resident_mib),
            *(f"{cost:.0f}" for cost in period.hop_microseconds),
        ]
        for number, period in enumerate(day.periods, 1)
        if number <= 2 or 4 * number % count < 4  # and the end of each quarter
    ]
    rows.append(["At the end, against new processes", *[""] * 5, *(f"{ratio:.2f} ×" for ratio in day.old_against_new)])
    publish_table(page, "day", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description="Memory, cost and accuracy through a simulated day of visitors.")
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--visitors", type=int, help="by default 1000 in 24 hours")
    parser.add_argument("--write", action="store_true", help="put the results into the docs")
    arguments = parser.parse_args()
    if arguments.write and not given_folder():
        parser.error("the docs' figures are from the evaluation data: set STREAMSEP_SHARED, or leave out --write")
    lobby = Lobby(round(3600 * arguments.hours), arguments.visitors or round(1000 * arguments.hours / 24))
    report(simulate(lobby), "robots.md" if arguments.write else None)


if __name__ == "__main__":
    main()
