"""The figures of docs/conversations.md.

python -m tools.benchmarks.meeting_quality [PART ...] [--write]
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import soundfile

import streamsep
from offline.data import shared_module
from offline.pages import publish_table, run_parts
from streamsep.runs.summary import read_summary
from tools.scenes.meetings import NINE, Talkers, load_meeting, offline, recipes, streamed

PAGE = "conversations.md"
_PART_SECONDS = 300


def _table(name: str, names: Iterable[str], write: bool) -> None:
    rows, figures = [], []
    for each in names:
        meeting = load_meeting(each)
        runs = streamed(meeting), offline(meeting)
        figures.append([(meeting.gain(run.audio), meeting.diarization_error(run.turns)) for run in runs])
        found = " ".join(str(run.count) for run in runs)
        rows.append([each, meeting.mix.shape[1], meeting.talkers, found, *_cells(figures[-1])])
    rows.append(["**Mean**", "", "", "", *_cells(np.mean(figures, 0))])
    header = ["Meeting", "Microphones", "Talkers", "Found", "32 ms", "Offline"]
    publish_table(PAGE if write else None, name, header, rows)


def _cells(figures: Iterable[tuple[float, float]]) -> list[str]:
    return [f"{gain:.1f} dB, {error:.3f}" for gain, error in figures]


def nine(write: bool) -> None:
    _table("nine", NINE, write)


def others(write: bool) -> None:
    _table("others", recipes(), write)


def dereverb(write: bool) -> None:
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
    publish_table(PAGE if write else None, "dereverb", ["At 32 ms", "Mean gain on the nine (dB)"], rows)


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


def half_hour(write: bool) -> None:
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
    publish_table(PAGE if write else None, "half_hour", header, rows)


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
    run_parts(__doc__, nine, others, dereverb, hum, half_hour, two_hours)
