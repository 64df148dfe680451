"""A transcript's three files: plain text, WebVTT, and SegLST JSON."""

import html
import json
from bisect import insort
from pathlib import Path
from typing import NamedTuple

from streamsep.errors import printable
from streamsep.outputs.folder import make_folder
from streamsep.outputs.receipts import replace_file
from streamsep.outputs.rttm import USUAL_RECORDING
from streamsep.turns import UNASSIGNED

TEXT, SUBTITLES, SEGMENTS = NAMES = "transcript.txt", "transcript.vtt", "transcript.json"


class Line(NamedTuple):
    """What one talker said between two times, in seconds."""

    start: float
    end: float
    source: int
    words: str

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
        return json.dumps({"session_id": recording, "speaker": self.speaker, **times, "words": self.words})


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
        insort(self.lines, line)
        self.write()
        return line

    def write(self) -> None:
        make_folder(self._folder)
        texts = {
            TEXT: "".join(f"{line.as_text()}\n" for line in self.lines),
            SUBTITLES: "WEBVTT\n" + "".join(f"\n{line.as_cue()}\n" for line in self.lines),
            SEGMENTS: "[" + ",".join(f"\n  {line.as_segment(self._recording)}" for line in self.lines) + "\n]\n",
        }
        for name, text in texts.items():
            replace_file(self._folder / name, text.encode())


def _clock(seconds: float) -> str:
    whole, milliseconds = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02d}:{whole // 60 % 60:02d}:{whole % 60:02d}.{milliseconds:03d}"
