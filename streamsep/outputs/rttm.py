"""turns.rttm, speakers.rttm and unassigned.rttm: who spoke when, in NIST's Rich Transcription Time Marked format."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote

from streamsep.closing import Closing
from streamsep.outputs.receipts import append_to_file, first_line, replace_file
from streamsep.turns import UNASSIGNED, SpeakerTurn, Turn

NAME, SPEAKERS_NAME, UNASSIGNED_TURNS_NAME = NAMES = "turns.rttm", "speakers.rttm", "unassigned.rttm"
USUAL_RECORDING = "mix"
_OWN_LINE = re.compile(rb"SPEAKER \S+ 1 \d+\.\d\d \d+\.\d\d <NA> <NA> source_\d+ <NA> <NA>\n")


def is_written_by_a_run(path: Path) -> bool:
    """Rather than a user's true turns, which may well have the same name.

    Any label can be a speaker's, so speakers.rttm is known by beginning with the same turn as a run's turns.rttm.
    """
    if (line := first_line(path)) is None:
        return False
    if path.name == SPEAKERS_NAME:
        turns = path.with_name(NAME)
        return is_written_by_a_run(turns) and line.split()[:7] == (first_line(turns) or b"").split()[:7]
    return not line or bool(_OWN_LINE.fullmatch(line))


def recording_id(name: str) -> str:
    """A name as one field. Spaces and the like are written as in a URL, so that different names stay different."""
    return "".join(each if each.isprintable() and each not in " %" else quote(os.fsencode(each)) for each in name)


def names_for(source: int) -> tuple[str, ...]:
    """Of the files that list this source's turns."""
    return (UNASSIGNED_TURNS_NAME,) if source == UNASSIGNED else (NAME, SPEAKERS_NAME)


class TurnsFile(Closing):
    """Each turn is added as it ends, so that a crash loses none. Closing sorts them by their starts.

    Of the turns that it is given, it takes those that belong in a file of its name.
    """

    def __init__(
        self, folder: Path, turns: Iterable[Turn | SpeakerTurn] = (), name: str = NAME, recording: str = USUAL_RECORDING
    ) -> None:
        self._path, self._recording = folder / name, recording
        self._write_sorted(map(self._line, turns))

    def add(self, turn: Turn | SpeakerTurn) -> None:
        if line := self._line(turn):
            append_to_file(self._path, line)

    def close(self) -> None:
        if self._path.is_file():
            self._write_sorted(self._path.read_bytes().splitlines(keepends=True))

    def _write_sorted(self, lines: Iterable[bytes]) -> None:
        replace_file(self._path, b"".join(sorted(lines, key=_start_of)))

    def _line(self, turn: Turn | SpeakerTurn) -> bytes:
        if self._path.name not in names_for(turn.source):
            return b""
        start, end = (int(100 * time + 1e-6) / 100 for time in turn[-2:])  # rounded down, so that none passes the end
        label = "unassigned" if turn.source == UNASSIGNED else f"source_{turn.source}"
        if self._path.name == SPEAKERS_NAME and isinstance(turn, SpeakerTurn):
            label = recording_id(turn.speaker).replace('"', "%22")  # pyannote reads RTTM as CSV, with its quoting
        return f"SPEAKER {self._recording} 1 {start:.2f} {end - start:.2f} <NA> <NA> {label} <NA> <NA>\n".encode()


def _start_of(line: bytes) -> float:
    """Whatever else was written into the file meanwhile goes first."""
    start = re.match(rb"SPEAKER \S+ 1 (\d+\.\d+) ", line)
    return float(start[1]) if start else -1
