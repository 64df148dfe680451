"""transcript.json and words.json, which are SegLST: their entries, and how they are read back."""

import json
from bisect import bisect_left, bisect_right
from collections import defaultdict
from difflib import SequenceMatcher
from itertools import product
from math import inf
from pathlib import Path
from typing import Any

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.outputs.rttm import USUAL_RECORDING
from streamsep.outputs.spoken import Line, Run, Word, milliseconds, one_line
from streamsep.outputs.word_times import fitted, letters, letters_of
from streamsep.textfiles import read_text

SEGMENTS, WORDS = "transcript.json", "words.json"
_DAMAGE = ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError
_LEAST_LIKENESS = 0.6  # of a corrected line to the words that were heard at its time


def line_entry(line: Line, recording: str) -> str:
    run = {"stream": line.run.stream, "stream_start": milliseconds(line.run.start) / 1000} if line.run else {}
    return _entry(_who(line, recording), Word(line.start, line.end, line.words), run)


def word_entries(line: Line, recording: str) -> str:
    who = _who(line, recording)
    return ",".join(_entry(who, word, {}) for word in line.timed)


def _who(line: Line, recording: str) -> dict[str, str]:
    return {"session_id": recording, "speaker": line.speaker} | ({"label": line.unnamed} if line.name else {})


def _entry(who: dict[str, str], said: Word, more: dict[str, Any]) -> str:
    times = {"start_time": milliseconds(said.start) / 1000, "end_time": milliseconds(said.end) / 1000}
    return "\n  " + json.dumps({**who, **times, "words": said.text.strip(), **more})


def read_transcript(path: Path) -> tuple[str, list[Line]]:
    """The recording's name and the lines of a transcript.json, timed by any words.json beside it.

    It does not tell their sources.
    """
    if path.name.lower() == WORDS and path.with_name(SEGMENTS).exists():
        raise UsageError(f"{path} has single words, not lines: give the {SEGMENTS} beside it.")
    lines, recordings = _read(path, read_text(path), f"mend it, or give a {SEGMENTS} or a recording")
    if len(recordings) > 1:
        raise UsageError(f"{path} has more than one session_id: give all its entries the same.")
    (recording,) = recordings or {USUAL_RECORDING}
    beside = path.with_name(WORDS)
    heard = _Heard(_read_words(beside) if beside.exists() and not beside.samefile(path) else [])
    unchanged = list(map(heard.take_same, lines))  # first, so that no corrected line takes the words of another
    found = [words or heard.take_likest(line) for line, words in zip(lines, unchanged, strict=True)]
    return recording, [line._replace(timed=fitted(line.words, words)) for line, words in zip(lines, found, strict=True)]


def _read_words(path: Path) -> list[Line]:
    return _read(path, read_text(path, most_bytes=limits.LOG_BYTES), "mend it, or move it away to do without")[0]


def _read(path: Path, text: str, cure: str) -> tuple[list[Line], set[str]]:
    """Its entries, and their recordings."""
    lines: list[Line] = []
    recordings = set()
    try:
        for segment in json.loads(text):
            recordings.add(segment["session_id"])
            lines.append(_line_of(**segment))
    except _DAMAGE as error:
        is_syntax = isinstance(error, json.JSONDecodeError)
        fault = str(error) if is_syntax else f"entry {len(lines) + 1} lacks a text or a time"
        raise UsageError(f"{path} is not as transcribe wrote it ({fault}): {cure}.") from None
    return lines, recordings


def _line_of(speaker: str, start_time: float, end_time: float, words: str, **more: Any) -> Line:
    run = Run(str(more["stream"]), more["stream_start"]) if "stream" in more else None
    label, name = (more["label"], one_line(speaker)) if "label" in more else (speaker, None)
    if not all(0 <= 1000.0 * time < inf for time in (start_time, end_time, run.start if run else 0)):
        raise ValueError
    return Line(start_time, end_time, 1, one_line(words), run, one_line(label), name)


class _Heard:
    """Finds a line's words by time and by text, since a user may have corrected its text, its speaker or its ends."""

    def __init__(self, entries: list[Line]) -> None:
        self._words = [Word(entry.start, entry.end, entry.words) for entry in entries]
        self._untaken = {index: entry.label for index, entry in enumerate(entries)}
        self._by_time = sorted(range(len(entries)), key=self._middle)

    def take_same(self, line: Line) -> list[Word]:
        """The speaker's next line may begin before this one ends."""
        own = self._during(line)[line.label]
        firsts = [at for at, index in enumerate(own) if self._words[index].start == line.start]
        lasts = [at for at, index in enumerate(own) if self._words[index].end == line.end]
        spans = (own[first : last + 1] for first, last in product(firsts, lasts))
        return self._take(next((span for span in spans if self._letters(span) == letters(line.words)), []))

    def take_likest(self, line: Line) -> list[Word]:
        def likeness(span: list[int]) -> float:
            heard, written = self._letters(span).casefold(), letters(line.words).casefold()
            return SequenceMatcher(None, heard, written, autojunk=False).ratio()

        spoken = self._during(line)
        own = spoken[line.label]
        if own and (self._words[own[0]].start, self._words[own[-1]].end) == (line.start, line.end):
            return self._take(own)
        best = max([own, *spoken.values()], key=likeness)
        return self._take(best if likeness(best) >= _LEAST_LIKENESS else [])

    def _during(self, line: Line) -> defaultdict[str | None, list[int]]:
        """For each label."""
        first = bisect_left(self._by_time, line.start, key=self._middle)
        last = bisect_right(self._by_time, line.end, key=self._middle)
        spoken = defaultdict(list)
        for index in sorted(self._by_time[first:last]):
            if index in self._untaken:
                spoken[self._untaken[index]].append(index)
        return spoken

    def _take(self, span: list[int]) -> list[Word]:
        for index in span:
            del self._untaken[index]
        return [self._words[index] for index in span]

    def _letters(self, span: list[int]) -> str:
        return letters_of([self._words[index] for index in span])

    def _middle(self, index: int) -> float:
        return (self._words[index].start + self._words[index].end) / 2
