"""The speed of docs/transcripts.md: python -m tools.benchmarks.transcribe_speed [--write] [PART ...]

Whole processes, each held to one core, so Linux only. `release` runs commit 9982085 with this environment's PyTorch.
"""

import io
import os
import re
import subprocess
import sys
import tarfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from meeteval.wer import combine_error_rates

from offline.pages import publish_table, run_parts
from streamsep.evaluation.turn_files import read_turns
from streamsep.outputs.transcript import read_transcript
from streamsep.transcription.models import check_model
from tools.benchmarks.speed.release import LATEST_RELEASE
from tools.benchmarks.word_errors import MODEL, cp_errors, separate
from tools.rigs.publishing import publishing
from tools.scenes.meetings import NINE, load_meeting

PAGE = "transcripts.md"
ROOT = Path(__file__).resolve().parents[2]


def _command(core: int, *arguments: object) -> list[str]:
    transcribe = sys.executable, "-m", "streamsep", "transcribe", "--model", MODEL
    return ["taskset", "-c", str(core), *transcribe, *map(str, arguments)]


def _transcribed(codes: Sequence[Path]) -> np.ndarray:
    """For each code, the processor seconds and the cpWER of the nine offline folders. The codes take turns."""
    check_model(MODEL, None, print)
    cores: SimpleQueue[int] = SimpleQueue()
    for core in os.sched_getaffinity(0):
        cores.put(core)

    def in_turns(name: str) -> list[tuple[float, Any]]:
        core, figures, out = cores.get(), [], Path(scratch, name)
        for index, code in enumerate(codes):
            command = _command(core, out, "--out", out / str(index))
            process = subprocess.Popen(command, cwd=code, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            _, status, usage = os.wait4(process.pid, 0)
            assert status == 0
            figures.append((usage.ru_utime + usage.ru_stime, read_transcript(out / str(index) / "transcript.json")[1]))
        cores.put(core)
        return figures

    with TemporaryDirectory() as scratch, ThreadPoolExecutor(cores.qsize()) as pool:
        for name in NINE:
            separate(load_meeting(name).folder, ("offline",), Path(scratch, name))
        totals = []
        for runs in zip(*pool.map(in_turns, NINE), strict=True):
            errors = (cp_errors(load_meeting(name).turns, lines) for name, (_, lines) in zip(NINE, runs, strict=True))
            totals.append((sum(seconds for seconds, _ in runs), combine_error_rates(*errors).error_rate))
    return np.array(totals)


def _publish(seconds: float) -> None:
    length = sum(len(each.mix) / each.rate for each in map(load_meeting, NINE))
    row = [f"{length:.0f} s", f"{seconds:.0f} s", f"{length / seconds:.1f}"]
    publish_table(None, "speed", ["Meetings", "Processor time", "Times real time"], [row])


def folders(_write: bool) -> None:
    _publish(_transcribed([ROOT])[0, 0])


def release(_write: bool) -> None:
    with TemporaryDirectory() as released:
        archive = subprocess.check_output(["git", "archive", LATEST_RELEASE, "streamsep"], cwd=ROOT)
        tarfile.open(fileobj=io.BytesIO(archive)).extractall(released, filter="data")  # noqa: SIM115
        now, then = _transcribed([ROOT, Path(released)])
    _publish(now[0])
    print(f"{now[0] / then[0]:.2f} of {LATEST_RELEASE}'s {then[0]:.0f} s; cpWER {now[1]:.1%} against {then[1]:.1%}")


def _delays(pause: float) -> list[float]:
    """From the end of each turn of a replay in real time to the printing of its last line."""
    replay = "replay", load_meeting("chat").folder / "mix.wav", "--sources", "auto", "--latency", 32, "--pause", pause
    with TemporaryDirectory() as out, publishing(*replay, "--wait-subscribers", 1, "--out", out) as running:
        command = _command(max(os.sched_getaffinity(0)), running.endpoint, "--out", out)
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
            assert process.stdout
            printed = [(time.monotonic(), text) for text in process.stdout]
        turns = read_turns(Path(out, "turns.rttm"))
    began = next(at for at, text in printed if text.startswith("Listening"))  # the replay begins just after that
    latest: dict[float, float] = {}
    for at, text in printed:
        if line := re.match(r"\[00:(\d\d):([\d.]+) - .*?\] (\w+):", text):
            start = 60 * int(line[1]) + float(line[2])
            latest |= {end: at for who, first, end in turns if who == line[3] and first - 0.1 <= start < end}
    return [at - began - end for end, at in latest.items()]


def live(write: bool) -> None:
    check_model(MODEL, None, print)
    rows = []
    for pause in 0.6, 1.2:
        delays = _delays(pause)
        rows.append([pause, len(delays), f"{np.median(delays):.1f} s", f"{max(delays):.1f} s"])
    publish_table(PAGE if write else None, "live", ["`--pause`", "Turns", "Median delay", "Longest"], rows)


if __name__ == "__main__":
    run_parts(__doc__, folders, live, release)
