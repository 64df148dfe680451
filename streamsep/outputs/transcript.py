"""A transcript's three files: plain text, WebVTT, and SegLST JSON."""

import html
import json
from bisect import insort
from collections.abc import Iterable, Iterator
from functools import cache
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from streamsep.errors import UsageError, printable
from streamsep.outputs.folder import make_folder
from streamsep.outputs.receipts import replace_file
from streamsep.outputs.rttm import USUAL_RECORDING
from streamsep.textfiles import read_text
from streamsep.turns import UNASSIGNED, speaker_of

TEXT, SUBTITLES, SEGMENTS = NAMES = "transcript.txt", "transcript.vtt", "transcript.json"
UNKNOWN = "unknown"
_RESTARTED = "The stream restarted, so a number may now be someone else's."


class Run(NamedTuple):
    """Of a publisher, which numbers its talkers and counts its time afresh in each."""

    stream: str
    start: float  # on the transcript's clock


class Labels:
    """What a transcript calls the speakers of one run. Whoever begins on the source of their own number is named
    after it, like the audio file, and keeps that label wherever they go.
    """

    def __init__(self) -> None:
        self._labels: dict[str, str] = {}

    def of(self, source: int, speaker: str | None) -> str | None:
        """None for the source's own label."""
        if speaker is None:
            return None
        return self._labels.setdefault(speaker, f"source_{source}" if speaker == speaker_of(source) else speaker)


class Word(NamedTuple):
    """Its text has its punctuation, and begins with a space unless its script has none between words."""

    start: float
    end: float
    text: str


class Line(NamedTuple):
    """What one talker said between two times, in seconds."""

    start: float
    end: float
    source: int
    words: str
    run: Run | None = None  # only a live stream has one
    label: str | None = None  # of `Labels`
    name: str | None = None  # that the user gives to that label
    timed: tuple[Word, ...] = ()  # `words` one by one; an earlier release's transcript has none

    @property
    def speaker(self) -> str:
        return _one_line(self.name) if self.name else self.unnamed

    @property
    def unnamed(self) -> str:
        return UNKNOWN if self.source == UNASSIGNED else _one_line(self.label or f"source_{self.source}")

    def as_text(self) -> str:
        return f"[{_clock(self.start)[:-2]} - {_clock(self.end)[:-2]}] {self.speaker}: {self.words}"

    def as_cue(self) -> str:
        """Escaping < > and & also keeps an arrow from starting another cue."""
        speaker, words = (html.escape(text, False) for text in (self.speaker, self.words))
        return f"{_clock(self.start)} --> {_clock(self.end)}\n<v {speaker}>{words}</v>"

    def as_segment(self, recording: str) -> str:
        times = {"start_time": round(self.start, 3), "end_time": round(self.end, 3)}
        run = {"stream": self.run.stream, "stream_start": round(self.run.start, 3)} if self.run else {}
        who = {"speaker": self.speaker} | ({"label": self.unnamed} if self.name else {})
        return json.dumps({"session_id": recording, **who, **times, "words": self.words, **run})


def read_transcript(path: Path) -> tuple[str, list[Line]]:
    """The recording's name and the lines of a transcript.json. It does not tell their sources."""
    text = read_text(path)
    try:
        segments = json.loads(text)
        lines = [_line_of(**segment) for segment in segments]
        (recording,) = {segment["session_id"] for segment in segments} or {USUAL_RECORDING}
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise UsageError(f"{path} is not as transcribe wrote it: give its {SEGMENTS}, or a recording.") from None
    return recording, lines


def _line_of(speaker: str, start_time: float, end_time: float, words: str, **more: Any) -> Line:
    run = Run(str(more["stream"]), more["stream_start"]) if "stream" in more else None
    label, name = (more["label"], _one_line(speaker)) if "label" in more else (speaker, None)
    if not all(0 <= time < inf for time in (start_time, end_time, run.start if run else 0)):
        raise ValueError
    return Line(start_time, end_time, 1, _one_line(words), run, _one_line(label), name)


class Transcript:
    """After each line, every file is whole and in the order of the starts, so a crash loses nothing.

    Files of an earlier run stay until the first line, or `write`.
    """

    def __init__(self, folder: Path, recording: str = USUAL_RECORDING) -> None:
        self._folder = folder
        self.lines: list[Line] = []
        self._forms = cache(lambda line: (line.as_text(), line.as_cue(), line.as_segment(recording)))

    def add(self, line: Line) -> Line:
        """Returns the line as it was written: on one line, and with nothing that could steer a terminal."""
        line = line._replace(words=_one_line(line.words))
        insort(self.lines, line, key=lambda each: each[:4])
        self.write()
        return line

    def relabel(self, turn: Line) -> None:
        """Give its label to the lines within this turn: its end has shown whose it was."""
        for index, line in enumerate(self.lines):
            if (line.source, line.run) == (turn.source, turn.run) and turn.start <= line.start < turn.end:
                self.lines[index] = line._replace(label=turn.label, name=turn.name)
        if self.lines:
            self.write()

    def write(self) -> None:
        make_folder(self._folder)
        forms = list(map(self._forms, self.lines))
        texts = {
            TEXT: "".join(f"{text}\n" for text in self._divided(text for text, _, _ in forms)),
            SUBTITLES: "WEBVTT\n"
            + "".join(f"\n{block}\n" for block in self._divided((cue for _, cue, _ in forms), "NOTE ")),
            SEGMENTS: "[" + ",".join(f"\n  {segment}" for _, _, segment in forms) + "\n]\n",
        }
        for name, text in texts.items():
            replace_file(self._folder / name, text.encode())

    def _divided(self, written: Iterable[str], mark: str = "") -> Iterator[str]:
        for index, (line, text) in enumerate(zip(self.lines, written, strict=True)):
            if index and line.run and line.run != self.lines[index - 1].run:
                yield f"{mark}[{_clock(line.run.start)[:-2]}] {_RESTARTED}"
            yield text


def _one_line(text: str) -> str:
    return printable(" ".join(text.split()))


def _clock(seconds: float) -> str:
    whole, milliseconds = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02d}:{whole // 60 % 60:02d}:{whole % 60:02d}.{milliseconds:03d}"
