"""A transcript's three files: plain text, WebVTT, and SegLST JSON."""

import html
import json
from bisect import insort
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from streamsep.errors import printable
from streamsep.outputs.folder import make_folder
from streamsep.outputs.receipts import replace_file
from streamsep.outputs.rttm import USUAL_RECORDING
from streamsep.turns import UNASSIGNED

TEXT, SUBTITLES, SEGMENTS = NAMES = "transcript.txt", "transcript.vtt", "transcript.json"
_RESTARTED = "The stream restarted, so a number may now be someone else's."


class Run(NamedTuple):
    """Of a publisher, which numbers its talkers and counts its time afresh in each."""

    stream: str
    start: float  # on the transcript's clock


class Line(NamedTuple):
    """What one talker said between two times, in seconds."""

    start: float
    end: float
    source: int
    words: str
    run: Run | None = None  # only a live stream has one

    @property
    def speaker(self) -> str:
        return "unknown" if self.source == UNASSIGNED else f"source_{self.source}"

    def as_text(self) -> str:
        return f"[{_clock(self.start)[:-2]} - {_clock(self.end)[:-2]}] {self.speaker}: {self.words}"

    def as_cue(self) -> str:
        """Escaping < > and & also keeps an arrow from starting another cue."""
        return f"{_clock(self.start)} --> {_clock(self.end)}\n<v {self.speaker}>{html.escape(self.words, False)}</v>"

    def as_segment(self, recording: str) -> str:
        times = {"start_time": round(self.start, 3), "end_time": round(self.end, 3)}
        run = {"stream": self.run.stream, "stream_start": round(self.run.start, 3)} if self.run else {}
        return json.dumps({"session_id": recording, "speaker": self.speaker, **times, "words": self.words, **run})


class Transcript:
    """After each line, every file is whole and in the order of the starts, so a crash loses nothing.

    Files of an earlier run stay until the first line, or `write`.
    """

    def __init__(self, folder: Path, recording: str = USUAL_RECORDING) -> None:
        self._folder, self._recording = folder, recording
        self.lines: list[Line] = []

    def add(self, line: Line) -> Line:
        """Returns the line as it was written: on one line, and with nothing that could steer a terminal."""
        line = line._replace(words=printable(" ".join(line.words.split())))
        insort(self.lines, line, key=lambda each: each[:4])
        self.write()
        return line

    def write(self) -> None:
        make_folder(self._folder)
        texts = {
            TEXT: "".join(f"{text}\n" for text in self._divided(Line.as_text)),
            SUBTITLES: "WEBVTT\n" + "".join(f"\n{block}\n" for block in self._divided(Line.as_cue, "NOTE ")),
            SEGMENTS: "[" + ",".join(f"\n  {line.as_segment(self._recording)}" for line in self.lines) + "\n]\n",
        }
        for name, text in texts.items():
            replace_file(self._folder / name, text.encode())

    def _divided(self, written: Callable[[Line], str], mark: str = "") -> Iterator[str]:
        for index, line in enumerate(self.lines):
            if index and line.run and line.run != self.lines[index - 1].run:
                yield f"{mark}[{_clock(line.run.start)[:-2]}] {_RESTARTED}"
            yield written(line)


def _clock(seconds: float) -> str:
    whole, milliseconds = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02d}:{whole // 60 % 60:02d}:{whole % 60:02d}.{milliseconds:03d}"
