"""The utterances of a run's folder. Its files are read a turn at a time, so their length does not matter."""

import os
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache, partial
from math import inf
from pathlib import Path

import numpy as np
import soundfile

from streamsep import limits
from streamsep.closing import Closing
from streamsep.errors import UsageError
from streamsep.evaluation.turn_files import read_turns, speakers_of_run, turns_of_run
from streamsep.outputs import rttm
from streamsep.outputs.folder import SUMMARY_NAME, source_path
from streamsep.outputs.transcript import UNKNOWN, Labels
from streamsep.runs.summary import read_summary
from streamsep.transcription.utterances import (
    TurnCutter,
    Utterance,
    is_opening,
    owned_span,
    silent_outside,
    with_opening,
)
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
            self._labels: dict[Turn, str | None] = {}
            self._previous_ends: dict[Turn, float] = {}  # of the turn before on that output, if it is another's
            self._next_starts: dict[Turn, float] = {}  # likewise
            self.turns = sorted(self._all_turns(), key=lambda turn: turn.start)
            self.close = stack.pop_all().close

    def utterances_of(self, turn: Turn) -> Iterator[Utterance]:
        file = self._files[turn.source]
        span = owned_span(*turn[1:], self._previous_ends.get(turn, -inf), self._next_starts.get(turn, inf))
        cutter = TurnCutter(turn.source, turn.start, file.samplerate, partial(self._read, file, span))
        for utterance in cutter.ended_at(min(turn.end, file.frames / file.samplerate)):
            yield utterance._replace(label=self._labels.get(turn))

    def _read(self, file: soundfile.SoundFile, span: tuple[float, float], first: int, last: int) -> np.ndarray:
        own = silent_outside(span, _read(file, first, last), first, file.samplerate)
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
        first_starts = self._find_handovers([turn for turn in turns if turn.source != UNASSIGNED])
        return [turn for turn in turns if turn.source != UNASSIGNED or not is_opening(*turn[1:], first_starts)]

    def _find_handovers(self, turns: list[Turn]) -> list[float]:
        """Returns when each talker's first turn on an output began."""
        is_reused = any(label not in (None, f"source_{turn.source}") for turn, label in self._labels.items())
        latest: dict[int, Turn] = {}
        first_starts = []
        for turn in turns:
            label = self._labels.get(turn) or (UNKNOWN if is_reused else f"source_{turn.source}")
            self._labels[turn], previous, latest[turn.source] = label, latest.get(turn.source), turn
            if previous is None or self._labels[previous] != label:
                first_starts.append(turn.start)
                if previous:
                    self._previous_ends[turn], self._next_starts[previous] = previous.end, turn.start
        return first_starts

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
        labels = self._listed_labels(turns) if turns else {}
        joined: list[tuple[Turn, str | None]] = []
        for turn in sorted(turn for turn in turns or () if turn.source in self._files):
            last, label = joined[-1] if joined else (None, None)
            if (
                last
                and (last.source, label) == (turn.source, labels.get(turn))
                and turn.start < last.end + _JOINED_SECONDS
            ):
                joined[-1] = last._replace(end=max(last.end, turn.end)), label
            else:
                joined.append((turn, labels.get(turn)))
        self._labels = dict(joined)
        return sorted(self._labels, key=lambda turn: turn.start)

    def _listed_labels(self, turns: list[Turn]) -> dict[Turn, str | None]:
        """speakers.rttm has the same times, in the same order."""
        path = self._folder / rttm.SPEAKERS_NAME
        if not rttm.is_written_by_a_run(path):
            if path.exists():
                self._warn(f"{path} does not match {rttm.NAME}, so each source is taken for one person.")
            return {}
        speakers: defaultdict[tuple[float, float], deque[str]] = defaultdict(deque)
        for speaker, start, end in speakers_of_run(path):
            speakers[start, end].append(speaker)
        labels = Labels()
        return {turn: labels.of(turn.source, speakers[turn[1:]].popleft()) for turn in turns if speakers[turn[1:]]}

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
