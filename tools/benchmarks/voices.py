"""The figures of docs/voices.md, through the commands, on the scenes of STREAMSEP_SHARED.

python -m tools.benchmarks.voices [PART ...] [--write]

STREAMSEP_VOICE_MODEL names the model, if it is not the default.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from offline.data import RATE, shared_module
from offline.pages import publish_table, run_parts
from streamsep import cli
from streamsep.evaluation.turn_files import speakers_of_run
from streamsep.voices.hub import DEFAULT_MODEL
from tools.benchmarks.equipment import COMMANDS, import_shared_scripts, run_on
from tools.benchmarks.robots import scene
from tools.scenes import introductions
from tools.scenes.meetings import NINE, load_meeting

PAGE = "voices.md"
VOICES = "--voice-model", os.environ.get("STREAMSEP_VOICE_MODEL", DEFAULT_MODEL)
STEP_SECONDS, SOUNDING = 0.05, 1e-3  # someone sounds in a step within 30 dB of their loudest


def _spoken(folder: Path, command: tuple[str, ...]) -> tuple[list[Any], list[Any]]:
    """The true turns and those that were found, as (speaker, start, end)."""
    true = [
        (str(turn["talker"]), turn["start"], turn["end"]) for turn in json.loads((folder / "turns.json").read_text())
    ]
    with tempfile.TemporaryDirectory() as out:
        run_on(folder, command, Path(out))
        return true, speakers_of_run(Path(out, "speakers.rttm"))


def _diarized(folder: Path) -> list[list[dict[str, Any]]]:
    """In a stream and offline; by place alone, and with voices."""
    score = shared_module("score_gathering").diarization
    return [[score(*_spoken(folder, (*command, *flags))) for flags in ((), VOICES)] for command in COMMANDS]


def seats(write: bool) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as mono:
        table4 = load_meeting("table4")
        soundfile.write(Path(mono, "mix.wav"), table4.mix[:, 0], table4.rate)
        Path(mono, "turns.json").write_text(json.dumps(table4.turns))
        folders = {name: scene(name) for name in ("swap4", "shuffle3", "robot3", "bench4")}
        for name, folder in (folders | {"table4, one microphone": Path(mono)}).items():
            runs = [run for pair in _diarized(folder) for run in pair]
            cells = [f"{run['found']}, {run['der']:.2f}" for run in runs]
            rows.append([name, runs[0]["talkers"], *cells])
    header = ["Scene", "People", "Live", "With `--voices`", "Offline", "With `--voices`"]
    publish_table(PAGE if write else None, "seats", header, rows)


def still(_write: bool) -> None:
    folders = [*map(scene, ("team4", "debate4", "phone3")), *(load_meeting(name).folder for name in NINE)]
    runs, rows = [_diarized(folder) for folder in folders], []
    for index, label in enumerate(("Stream", "`offline`")):
        pairs = [run[index] for run in runs]
        kept = sum(plain["found"] == voices["found"] for plain, voices in pairs)
        rise = max(voices["der"] - plain["der"] for plain, voices in pairs)
        rows.append([label, f"{kept} of {len(pairs)}", f"{rise:z.2f}"])
    header = ["", "Scenes that keep their count", "Largest rise of the diarization error"]
    publish_table(None, "still", header, rows)


def _named_seconds(present: list[Path], command: tuple[str, ...]) -> np.ndarray:
    """For each person at a meeting: the seconds in which they sound, and of those with their name and with another."""
    folder = introductions.meeting(present)
    found, references = _spoken(folder, command)[1], soundfile.read(folder / "refs.wav")[0]
    powers = np.square(references).reshape(-1, round(STEP_SECONDS * RATE), len(present)).mean(1).T
    times, seconds = STEP_SECONDS * (np.arange(powers.shape[1]) + 0.5), []
    for voice, power in zip(present, powers, strict=True):
        sounds, named = power > SOUNDING * power.max(), np.zeros((2, len(times)), bool)
        for speaker, start, end in found:
            if not speaker.startswith("speaker_"):
                named[int(speaker != voice.stem)] |= (start <= times) & (times < end)
        seconds.append(STEP_SECONDS * np.r_[sounds.sum(), (named & sounds).sum(1)])
    return np.array(seconds)


def _shares_named(voices: list[Path], half: int) -> list[tuple[float, float, float]]:
    """With every second person enrolled, for each command: the shares of the table."""
    size, shares = introductions.AT_A_MEETING, []
    with tempfile.TemporaryDirectory() as folder:
        flags = "--people", str(Path(folder, "people.json")), *VOICES
        for voice in voices[half::2]:
            with redirect_stdout(StringIO()), redirect_stderr(StringIO()):  # one who is refused is never named
                cli.run(["enrol", voice.stem, str(introductions.enrolment(voice) / "mix.wav"), *flags])
        for command in COMMANDS:
            meetings = [voices[first : first + size] for first in range(0, len(voices), size)]
            seconds = np.vstack([_named_seconds(present, (*command, *flags)) for present in meetings])
            (spoken, right, wrong), strangers = seconds[half::2].sum(0), seconds[1 - half :: 2].sum(0)
            shares.append((right / spoken, wrong / spoken, strangers[2] / strangers[0]))
    return shares


def names(write: bool) -> None:
    """On the people who were not used for calibration: first one half is enrolled, and then the other."""
    shares = np.array([_shares_named(introductions.voices()[1], half) for half in (0, 1)]).transpose(1, 2, 0)
    rows = [
        [label, *(", ".join(f"{share:.1%}" for share in halves) for halves in own)]
        for label, own in zip(("Live", "Offline"), shares, strict=True)
    ]
    header = ["", "Their speech with their name", "With another's", "Strangers' speech with a name"]
    publish_table(PAGE if write else None, "names", header, rows)


def _replayed(mix: Path, *flags: str) -> float:
    """The whole process's seconds of processor time."""
    with tempfile.TemporaryDirectory() as out:
        command = "replay", str(mix), "--sources", "auto", "--pause", "0.6", "--latency", "32", "--out", out, *flags
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([sys.executable, "-m", "streamsep", *command], check=True, capture_output=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def cost(write: bool) -> None:
    """On team4, in which someone speaks nearly all the time."""
    flags = scene("team4") / "mix.wav", "--speed", "max"
    _replayed(*flags, "--duration", "1", *VOICES)  # fills the caches
    runs = np.array([[_replayed(*flags, *more) for more in ((), VOICES)] for _ in range(3)])
    row = *(f"{seconds:.1f} s" for seconds in np.median(runs, 0)), f"{np.median(runs[:, 1] / runs[:, 0]):.2f}"
    publish_table(PAGE if write else None, "cost", ["By place", "With `--voices`", "Ratio"], [row])


if __name__ == "__main__":
    import_shared_scripts()
    run_parts(__doc__, seats, still, names, cost)
