"""The meetings of docs/results.md, as `streamsep evaluate` scores them, and the README's table.

python -m tools.benchmarks.meeting_quality [PART ...] [--write]
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterable
from contextlib import redirect_stderr
from dataclasses import replace
from functools import cache
from io import StringIO
from pathlib import Path

import numpy as np
import psutil
import soundfile

import streamsep
from offline.data import shared_module
from offline.pages import publish_table, run_parts
from streamsep import cli, sample
from streamsep.evaluation.assessment import Measures, Span, assess, with_turns
from streamsep.evaluation.metrics import means
from streamsep.evaluation.tracks import read_tracks
from streamsep.evaluation.turn_files import read_annotation
from streamsep.runs.summary import read_summary
from tools.benchmarks.equipment import COMMANDS
from tools.scenes.meetings import HELD_OUT, NINE, Talkers, load_meeting, recipes

PAGE = "results.md"
HARD = "walk2", "stroll1", "clash2", "clash3", "robot2", "doorway2", "echo2"
GAINS = "Speech gain", "SDR gain", "Turn SDR gain"
_BUNDLED = "bundled"
_PART_SECONDS = 300


@cache
def _figures(name: str) -> np.ndarray:
    """For a stream and for `offline`: talkers, those found, GAINS, and the diarization error with a collar and none."""
    mix, references, turns, flags = sample.MEETING.mixture, sample.MEETING.references, sample.MEETING.turns, []
    if name != _BUNDLED:
        meeting = load_meeting(name)
        mix, references, turns = (meeting.folder / file for file in ("mix.wav", "refs.wav", "turns.json"))
        flags = [f"--echo-channels={channel}-{channel}" for channel in meeting.echo_channels]
    assert turns
    voices, true, rows = read_tracks([references]), read_annotation(turns), []
    for command in COMMANDS:
        with tempfile.TemporaryDirectory() as out, redirect_stderr(StringIO()):
            assert cli.run([*command, str(mix), "--sources", "auto", *flags, "--out", out]) == 0
            run = assess(Path(out), voices, Span(), measures=Measures(turns=true.turns))
            run = with_turns(run, Path(out), true, Span())
        assert run.by_turns and run.diarization and run.diarization_no_collar
        gains = run.by_turns.speech_gain, means(run.scores)["sdr_gain"], run.by_turns.turn_sdr_gain
        errors = run.diarization.error_rate, run.diarization_no_collar.error_rate
        rows.append([voices.audio.shape[1], run.summary["sources"], *gains, *errors])
    return np.array(rows)


def _cells(figures: np.ndarray) -> list[str]:
    """Of the last five figures, each with one value or several."""
    columns = zip(np.atleast_2d(figures).T[2:], (1, 1, 1, 2, 2), strict=True)
    return [", ".join(f"{value:z.{digits}f}" for value in column) for column, digits in columns]


def _table(table: str, names: Iterable[str], write: bool) -> None:
    rows = []
    for name in names:
        talkers, found = _figures(name)[0, 0], ", ".join(f"{count:.0f}" for count in _figures(name)[:, 1])
        rows.append([name, f"{found} of {talkers:.0f}", *_cells(_figures(name))])
    header = ["Meeting", "Found", *GAINS, "Diarization error", "Without collar"]
    publish_table(PAGE if write else None, table, header, rows)


def held_out(write: bool) -> None:
    _table("held_out", HELD_OUT, write)


def nine(write: bool) -> None:
    _table("nine", NINE, write)


def headline(write: bool) -> None:
    sets = {"Held out": [*HELD_OUT], "Used in tuning": [*NINE], "The demo, synthesised": [_BUNDLED]}
    rows = []
    for label, names in sets.items():
        figures = np.array([_figures(name) for name in names])
        for mode, own in zip(("live", "offline"), figures.swapaxes(0, 1), strict=True):
            *gains, _, strict = _cells(own.mean(0))
            counted = f"{np.sum(own[:, 0] == own[:, 1])} of {len(own)}"
            rows.append([f"{label}, {mode}", counted, *(f"{gain} dB" for gain in gains), strict])
    publish_table(
        "../README.md" if write else None, "headline", ["Meetings", "Counted", *GAINS, "Diarization error"], rows
    )


def hard(write: bool) -> None:
    _table("hard", HARD, write)


def others(_write: bool) -> None:
    _table("others", recipes(), False)


def dereverb(_write: bool) -> None:
    """What `--dereverb` adds to the default method, which is told the count."""
    rows = []
    for choice in False, True:
        gains = []
        for meeting in map(load_meeting, NINE):
            separator = streamsep.Separator(
                meeting.mix.shape[1], meeting.rate, meeting.talkers, latency=32, dereverb=choice
            )
            gains.append(meeting.gain(np.concatenate([separator.process(meeting.mix), separator.flush()])))
        rows.append([f"`fastmnmf2`{' `--dereverb`' * choice}", f"{np.mean(gains):.1f}"])
    publish_table(None, "dereverb", ["At 32 ms", "Mean gain on the nine (dB)"], rows)


def hum(_write: bool) -> None:
    """Ten minutes of the meetings' steady noise, and nothing else."""
    renderer = shared_module("meetings")
    array = renderer.ARRAYS["ring4"]
    noise = renderer.diffuse(renderer.Meeting("ring4", 0.4, (), seconds=600), array, np.random.default_rng(0))
    separator = streamsep.Separator(4, 16000, "auto", latency=32, array=array)
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        found, passed = separator.process(noise).any(0).sum(), np.count_nonzero(separator.speech) / 16000
        separator.flush()
    print(f"Hum: {found} talkers, and sound in {passed:.2f} s of `speech`.", *(note.message for note in notes))


def half_hour(_write: bool) -> None:
    """Four talkers without the array, scored in parts. Outputs are listed in the order of the true talkers."""
    meetings = shared_module("meetings").MEETINGS
    recipe = replace(meetings["table3"], talkers=meetings["table4"].talkers, seconds=1800, snr_db=15, seed=40)
    meeting, rows = load_meeting("half-hour", recipe), []
    separator, step = streamsep.Separator(4, meeting.rate, "auto", latency=32), _PART_SECONDS * meeting.rate
    late = np.zeros((0, 8), np.float32)
    for start in range(0, len(meeting.mix), step):
        seconds = np.split(meeting.mix[start : start + step], _PART_SECONDS)
        audio = np.concatenate([separator.process(second) for second in seconds])[len(late) :]
        late = np.zeros((step - len(audio), 8), np.float32)
        run = Talkers(np.concatenate([audio, late])[:, audio.any(0)], [])
        gains, columns = meeting.part(start, step).gains(run.audio)
        outputs, count = " ".join(str(columns[talker] + 1) for talker in sorted(columns)), run.count
        del audio, run
        memory = psutil.Process().memory_info().rss / 2**20
        rows.append([(start + step) // meeting.rate // 60, count, outputs, f"{gains.mean():.1f}", f"{memory:.0f}"])
    header = ["Minute", "Found", "Outputs", "Gain (dB)", "Memory of the process (MB)"]
    publish_table(None, "half_hour", header, rows)


def two_hours(_write: bool) -> None:
    """The peak memory of `offline` on table4, sixty times over. It needs 4 GB of disk."""
    meeting, peak = load_meeting("table4"), 0
    with tempfile.TemporaryDirectory() as folder:
        with soundfile.SoundFile(Path(folder, "long.wav"), "w", meeting.rate, meeting.mix.shape[1]) as file:
            for _ in range(60):
                file.write(meeting.mix)
        began, command = time.monotonic(), "-m streamsep offline long.wav --sources auto --out out"
        with psutil.Popen([sys.executable, *command.split()], cwd=folder, stderr=subprocess.DEVNULL) as run:
            while run.poll() is None:  # sampled, because the system's own peak starts from this process's size
                peak = max(peak, run.memory_info().rss)
                time.sleep(0.05)
        found, minutes = read_summary(Path(folder, "out"))["sources"], (time.monotonic() - began) / 60
    print(f"Two hours of 7 microphones: {found} talkers, {peak / 2**20:.0f} MB, {minutes:.0f} minutes.")


if __name__ == "__main__":
    run_parts(__doc__, held_out, nine, headline, hard, others, dereverb, hum, half_hour, two_hours)
