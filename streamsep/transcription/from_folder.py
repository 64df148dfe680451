"""The utterances of a run's folder. Its files are read a turn at a time, so their length does not matter."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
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


class SourceFolder(Closing):
    """From `offline`, `replay`, `live`, `listen` or `demo`. `turns` are in the order of their starts."""

    def __init__(self, folder: Path, warn: Callable[[str], None]) -> None:
        self._folder, self._warn = folder, warn
        paths = {number: source_path(folder, number) for number in range(UNASSIGNED, limits.SOURCES + 1)}
        with ExitStack() as stack:
            self._files = {n: stack.enter_context(_opened(path)) for n, path in paths.items() if path.exists()}
            self._check()
            self._unassigned = self._files.pop(UNASSIGNED, None)
            turns = self._listed_turns() if self._files else []
            self.turns = sorted(turns + self._unassigned_turns(turns), key=lambda turn: turn.start)
            self.close = stack.pop_all().close

    def utterances_of(self, turn: Turn) -> Iterator[Utterance]:
        file = self._files.get(turn.source, self._unassigned)
        cutter = TurnCutter(turn.source, turn.start, file.samplerate, partial(self._read, file))
        return cutter.ended_at(min(turn.end, file.frames / file.samplerate))

    def _read(self, file: soundfile.SoundFile, first: int, last: int) -> np.ndarray:
        own = _read(file, first, last)
        if self._unassigned in (None, file):
            return own
        return with_opening(own, _read(self._unassigned, first, last), file.samplerate)

    def _unassigned_turns(self, talkers_turns: list[Turn]) -> list[Turn]:
        path = self._folder / rttm.UNASSIGNED_TURNS_NAME
        spans = read_turns(path) if self._unassigned is not None and path.is_file() and path.stat().st_size else []
        first_starts = {turn.source: turn.start for turn in reversed(talkers_turns)}.values()
        return [Turn(UNASSIGNED, start, end) for _, start, end in spans if not is_opening(start, end, first_starts)]

    def _check(self) -> None:
        folder = self._folder
        if (folder / SUMMARY_NAME).exists():
            count = read_summary(folder).get("sources")
            for number in range(1, min(count, limits.SOURCES) + 1) if isinstance(count, int) else ():
                if number not in self._files:
                    self._warn(f"{source_path(folder, number)} is missing, so that talker is left out.")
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
        if not turns:
            return self._turns_by_level()
        joined: list[Turn] = []
        for turn in sorted(turn for turn in turns if turn.source in self._files):
            if joined and joined[-1].source == turn.source and turn.start < joined[-1].end + _JOINED_SECONDS:
                joined[-1] = joined[-1]._replace(end=max(joined[-1].end, turn.end))
            else:
                joined.append(turn)
        return sorted(joined, key=lambda turn: turn.start)

    def _turns_by_level(self) -> list[Turn]:
        numbers, files = list(self._files), list(self._files.values())
        step = round(STEP_SECONDS * files[0].samplerate)
        starts = range(0, max(file.frames for file in files), step)
        steps = (np.column_stack([_read(file, start, start + step) for file in files]) for start in starts)
        return [turn._replace(source=numbers[turn.source - 1]) for turn in turns_by_level(steps, files[0].samplerate)]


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
