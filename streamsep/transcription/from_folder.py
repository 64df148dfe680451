"""The utterances of a run's folder. Its files are read a turn at a time, so their length does not matter."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path

import numpy as np
import soundfile

from streamsep import limits
from streamsep.closing import Closing
from streamsep.errors import UsageError
from streamsep.evaluation.turn_files import read_turns, turns_of_run
from streamsep.outputs import rttm
from streamsep.outputs.folder import SUMMARY_NAME, source_path
from streamsep.runs.summary import read_summary
from streamsep.transcription.utterances import TurnCutter, Utterance, is_opening, with_opening
from streamsep.turns import STEP_SECONDS, UNASSIGNED, Turn, turns_by_level

_JOINED_SECONDS = 0.5  # turns of one talker that are closer than this are one
_TAIL_SECONDS = 0.7  # for which a talker's output may sound after their turn
_LONGEST_PAUSE_SECONDS = 5.0  # within a turn that was cut off; levels miss its soft words


class SourceFolder(Closing):
    """From `offline`, `replay`, `live`, `listen` or `demo`. `turns` are in the order of their starts."""

    def __init__(self, folder: Path, warn: Callable[[str], None]) -> None:
        self._folder, self._warn = folder, cache(warn)  # each once
        summary = read_summary(folder) if (folder / SUMMARY_NAME).exists() else {}
        self._is_finished = bool(summary)
        self.recording = str(summary.get("recording", rttm.USUAL_RECORDING))
        paths = {number: source_path(folder, number) for number in range(UNASSIGNED, limits.SOURCES + 1)}
        # A full disk can leave a new talker's file without even a header.
        paths = {n: path for n, path in paths.items() if path.exists() and (summary or path.stat().st_size)}
        with ExitStack() as stack:
            self._files = {number: stack.enter_context(_opened(path)) for number, path in paths.items()}
            self._check(summary.get("sources"))
            self._unassigned = self._files.get(UNASSIGNED)
            self.turns = sorted(self._all_turns(), key=lambda turn: turn.start)
            self.close = stack.pop_all().close

    def utterances_of(self, turn: Turn) -> Iterator[Utterance]:
        file = self._files[turn.source]
        cutter = TurnCutter(turn.source, turn.start, file.samplerate, partial(self._read, file))
        return cutter.ended_at(min(turn.end, file.frames / file.samplerate))

    def _read(self, file: soundfile.SoundFile, first: int, last: int) -> np.ndarray:
        own = _read(file, first, last)
        if self._unassigned in (None, file):
            return own
        return with_opening(own, _read(self._unassigned, first, last), file.samplerate)

    def _all_turns(self) -> list[Turn]:
        path, talkers = self._folder / rttm.UNASSIGNED_TURNS_NAME, [n for n in self._files if n != UNASSIGNED]
        turns = self._listed_turns() or self._turns_by_level(talkers)
        if self._unassigned is not None and path.is_file() and path.stat().st_size:
            turns += [Turn(UNASSIGNED, start, end) for _, start, end in read_turns(path)]
        if not self._is_finished and (self._folder / rttm.NAME).exists():
            turns = sorted([*turns, *self._open_turns(turns)], key=lambda turn: turn.start)
        first_starts = {turn.source: turn.start for turn in reversed(turns) if turn.source != UNASSIGNED}.values()
        return [turn for turn in turns if turn.source != UNASSIGNED or not is_opening(*turn[1:], first_starts)]

    def _open_turns(self, listed: list[Turn]) -> Iterator[Turn]:
        """A turn is listed when it ends, so those that were going on when a run broke off are found by level."""
        listed_until = {turn.source: turn.end for turn in listed}
        open_since = {number: file.frames / file.samplerate for number, file in self._files.items()}
        for source, start, end in reversed(self._turns_by_level(list(self._files))):
            until = listed_until.get(source, 0)
            if end > until + _TAIL_SECONDS and end > open_since[source] - _LONGEST_PAUSE_SECONDS:
                open_since[source] = start
                yield Turn(source, max(start, until), end)

    def _check(self, count: object) -> None:
        folder = self._folder
        if self._is_finished:
            for number in range(1, min(count, limits.SOURCES) + 1) if isinstance(count, int) else ():
                if number not in self._files:
                    self._warn(_missing(folder, number))
        elif not self._files:
            raise UsageError(f"{folder} has no source_1.wav: give the --out folder of a run, or the recording itself.")
        else:
            self._warn(f"{folder} has no {SUMMARY_NAME}, so its run may be unfinished: taking the audio that is there.")
        if len({file.samplerate for file in self._files.values()}) > 1:
            raise UsageError(f"The sources in {folder} differ in their rates: give the folder of one run.")

    def _listed_turns(self) -> list[Turn]:
        path = self._folder / rttm.NAME
        turns = turns_of_run(path)
        if turns is None:
            self._warn(f"{path} has speakers other than source_1 and on, so turns are taken from the levels instead.")
        for number in sorted({turn.source for turn in turns or ()} - set(self._files)):
            self._warn(_missing(self._folder, number))
        joined: list[Turn] = []
        for turn in sorted(turn for turn in turns or () if turn.source in self._files):
            if joined and joined[-1].source == turn.source and turn.start < joined[-1].end + _JOINED_SECONDS:
                joined[-1] = joined[-1]._replace(end=max(joined[-1].end, turn.end))
            else:
                joined.append(turn)
        return sorted(joined, key=lambda turn: turn.start)

    def _turns_by_level(self, numbers: list[int]) -> list[Turn]:
        if not (files := [self._files[number] for number in numbers]):
            return []
        step = round(STEP_SECONDS * files[0].samplerate)
        starts = range(0, max(file.frames for file in files), step)
        steps = (np.column_stack([_read(file, start, start + step) for file in files]) for start in starts)
        return [turn._replace(source=numbers[turn.source - 1]) for turn in turns_by_level(steps, files[0].samplerate)]


def _missing(folder: Path, number: int) -> str:
    return f"{source_path(folder, number)} is missing, so that talker is left out."


def _opened(path: Path) -> soundfile.SoundFile:
    try:
        file = soundfile.SoundFile(os.fsencode(path) if os.name == "posix" else path)
    except soundfile.LibsndfileError as error:
        raise UsageError(f"Cannot read {path} ({error.error_string.rstrip('.')}): separate again.") from None
    if not limits.RATES[0] <= file.samplerate <= limits.RATES[1]:
        file.close()
        raise UsageError(f"{path} has a rate of {file.samplerate} Hz, which no run writes: separate again.")
    return file


def _read(file: soundfile.SoundFile, first: int, last: int) -> np.ndarray:
    """The first channel, with silence beyond the end."""
    file.seek(min(first, file.frames))
    return np.nan_to_num(file.read(last - first, "float32", always_2d=True, fill_value=0)[:, 0], posinf=0, neginf=0)
