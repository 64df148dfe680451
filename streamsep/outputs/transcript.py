"""A transcript's five files: plain text, subtitles in two formats, and SegLST by line and by word."""

from bisect import bisect_left, bisect_right
from pathlib import Path

from streamsep.outputs.folder import make_folder
from streamsep.outputs.rttm import USUAL_RECORDING
from streamsep.outputs.seglst import SEGMENTS, WORDS, line_entry, read_transcript, word_entries
from streamsep.outputs.spoken import UNKNOWN, Labels, Line, Run, Word, one_line, restart_notice
from streamsep.outputs.subtitles import Subtitles
from streamsep.outputs.tail_file import TailFile
from streamsep.outputs.word_times import fitted

__all__ = ["NAMES", "SEGMENTS", "UNKNOWN", "WORDS", "Labels", "Line", "Run", "Transcript", "Word", "read_transcript"]

TEXT, VTT, SRT = "transcript.txt", "transcript.vtt", "transcript.srt"
NAMES = TEXT, VTT, SRT, SEGMENTS, WORDS
_JSON_LIST = "[", ",", "\n]\n"


class Transcript:
    """After each line, every file is whole and in the order of the starts. Only their ends are written for it.

    Files of an earlier run stay until the first line, or `write`.
    """

    def __init__(self, folder: Path, recording: str = USUAL_RECORDING) -> None:
        self._folder = folder
        self.lines: list[Line] = []
        self._written: list[Line] = []  # those that every file has
        self._subtitles = Subtitles()
        self._line_files = (
            TailFile(folder / SEGMENTS, lambda index: line_entry(self.lines[index], recording), *_JSON_LIST),
            TailFile(folder / WORDS, lambda index: word_entries(self.lines[index], recording), *_JSON_LIST),
            TailFile(folder / TEXT, self._as_text),
        )
        self._cue_files = (
            TailFile(folder / VTT, self._subtitles.as_vtt, "WEBVTT\n"),
            TailFile(folder / SRT, self._subtitles.as_srt),
        )

    def add(self, line: Line) -> Line:
        """Returns the line as it was written: on one line, and with nothing that could steer a terminal."""
        words = one_line(line.words)
        timed = fitted(words, [word._replace(text=one_line(word.text)) for word in line.timed])
        line = line._replace(words=words, timed=timed)
        index = bisect_right(self.lines, line[:4], key=lambda each: each[:4])
        self.lines.insert(index, line)
        self._write_from(index)
        return line

    def relabel(self, turn: Line) -> None:
        """Give its label to the lines within this turn: its end has shown whose it was."""
        first, last = (bisect_left(self.lines, time, key=lambda line: line.start) for time in (turn.start, turn.end))
        changed = []
        for index, line in enumerate(self.lines[first:last], first):
            relabelled = line._replace(label=turn.label, name=turn.name)
            if (line.source, line.run) == (turn.source, turn.run) and relabelled != line:
                self.lines[index] = relabelled
                changed.append(index)
        if changed:
            self._write_from(changed[0])

    def write(self) -> None:
        """Bring the files up to `lines`, whatever was done to those."""
        self.lines.sort(key=lambda line: line.start)
        pairs = enumerate(zip(self.lines, self._written, strict=False))
        self._write_from(next((index for index, (new, old) in pairs if new != old), len(self.lines)))

    def _write_from(self, first: int) -> None:
        del self._written[first:]
        first = len(self._written)
        make_folder(self._folder)
        for file in self._line_files:
            file.update(first, len(self.lines))
        first_cue = self._subtitles.update(self.lines, first)
        for file in self._cue_files:
            file.update(first_cue, len(self._subtitles))
        self._written += self.lines[first:]

    def _as_text(self, index: int) -> str:
        line = self.lines[index]
        notice = index and restart_notice(line.run, self.lines[index - 1].run)
        return f"{notice}\n{line.as_text()}\n" if notice else f"{line.as_text()}\n"
