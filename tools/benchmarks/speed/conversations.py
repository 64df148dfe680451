"""What `--sources auto` costs: by stage, by size of array and meeting, by length, and live at 48 kHz."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import soundfile
from scipy.signal import resample_poly

import streamsep
from offline.data import shared_module
from streamsep.conversation.engine import Conversation
from streamsep.conversation.filters.voices import VoiceFilter
from streamsep.pipeline.frontend.dereverberation import Dereverberation
from streamsep.pipeline.path import Path as SignalPath
from streamsep.runs.summary import Summary, read_summary
from tools.benchmarks.speed.release import ROUNDS
from tools.rigs.publishing import publishing
from tools.rigs.virtual_array import VirtualArray
from tools.scenes.meetings import Meeting, load_meeting

STAGES = {
    "Health": (SignalPath, "examine"),
    "Dereverberation": (Dereverberation, "process"),
    "Finding": (Conversation, "_track"),
    "Learning": (Conversation, "_learn"),
    "Filter": (VoiceFilter, "apply"),
}
RING = 16  # microphones, of which the smaller arrays take some
HOP = 256
_SEATS = ("2033", 0), ("3331", 120), ("2414", 240), ("3080", 60), ("367", 180), ("1688", 300)


@dataclass(frozen=True)
class Cost:
    found: int
    share: float  # of a core
    by_stage: dict[str, float]  # likewise
    slowest_ms: float


def round_table(talkers: int, seconds: int = 60) -> Meeting:
    renderer = shared_module("meetings")
    renderer.ARRAYS["ring16"] = renderer.ring(RING, 0.05)
    seated = tuple(renderer.Talker(voice, azimuth, 1.3) for voice, azimuth in _SEATS[:talkers])
    recipe = renderer.Meeting("ring16", 0.35, seated, seconds=seconds, seed=50 + talkers)
    return load_meeting(f"round{talkers}-{seconds}", recipe)


@contextmanager
def _stage_clocks() -> Iterator[dict[str, float]]:
    spent = dict.fromkeys(STAGES, 0.0)

    def timed(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            began, inner = time.perf_counter(), sum(spent.values())
            result = function(*arguments)
            spent[name] += time.perf_counter() - began - (sum(spent.values()) - inner)
            return result

        return run

    with ExitStack() as stack:
        for name, (owner, method) in STAGES.items():
            stack.enter_context(patch.object(owner, method, timed(name, getattr(owner, method))))
        yield spent


def cost(path: Path, channels: int) -> Cost:
    """Of this many microphones of a `round_table`'s mixture, without their positions. For a fresh process."""
    whole, rate = soundfile.read(path, dtype="int16")
    mix = whole[:, np.arange(channels) * RING // channels]
    hops, seconds, times, stages = np.split(mix, len(mix) // HOP), len(mix) / rate, [], []
    for _ in range(ROUNDS):
        separator, clock = streamsep.Separator(channels, rate, "auto", latency=32), [time.perf_counter()]
        with _stage_clocks() as spent:
            for hop in hops:
                separator.process(hop)
                clock.append(time.perf_counter())
        times.append(np.diff(clock[1:]))
        stages.append(spent)
    by_stage = {name: float(np.median([each[name] for each in stages])) / seconds for name in STAGES}
    found = len({turn.source for turn in separator.turns})
    return Cost(found, np.median(np.sum(times, 1)) / seconds, by_stage, 1000 * np.median(times, 0).max())


def whole_command(command: list[str], mix: Path, repeats: int) -> tuple[float, float]:
    """Processing seconds and peak MiB of a command on this recording, so many times over."""
    with tempfile.TemporaryDirectory() as folder:
        samples, rate = soundfile.read(mix, dtype="int16")
        soundfile.write(Path(folder, "long.wav"), np.tile(samples, (repeats, 1)), rate)
        # The system's own count of a child's peak would start from this process's size.
        report = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))"
        program = [sys.executable, "-c", f"{report}; from streamsep.cli import main; main()"]
        arguments = [*command, "long.wav", "--sources", "auto", "--out", "out"]
        status = subprocess.run([*program, *arguments], cwd=folder, capture_output=True, text=True, check=True).stdout
        summary = read_summary(Path(folder, "out"))
    return summary["rtf"] * repeats * len(samples) / rate, int(status.split("VmHWM:")[1].split()[0]) / 1024


def live_on_one_core(seconds: int = 60) -> Summary:
    """`live` on a virtual UMA-8, which has seven microphones at 48 kHz, while four talkers are played into it."""
    mix = resample_poly(load_meeting("table4").mix[: 16000 * seconds], 3, 1)
    mix += 1e-4 * np.random.default_rng(0).standard_normal(mix.shape)  # so that the treble is not digital silence
    core = {min(os.sched_getaffinity(0))}
    with tempfile.TemporaryDirectory() as out, VirtualArray(8, 48000) as array:
        options = "--array", "uma-8", "--sources", "auto"
        subprocess.run([sys.executable, "-m", "streamsep", "prepare", *options], capture_output=True, check=True)
        live = "live", "--device", array.device, *options, "--duration", seconds, "--out", out
        with publishing(*live, env=array.environment, preexec_fn=lambda: os.sched_setaffinity(0, core)) as running:
            array.play(np.pad(mix, ((0, 0), (0, 1))))
            running.process.wait(2 * seconds)
        return read_summary(Path(out))
