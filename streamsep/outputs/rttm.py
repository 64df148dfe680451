"""turns.rttm and unassigned.rttm: who spoke when, in NIST's Rich Transcription Time Marked format."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote

from streamsep.closing import Closing
from streamsep.outputs.receipts import append_to_file, first_line, replace_file
from streamsep.turns import UNASSIGNED, Turn

NAME, UNASSIGNED_TURNS_NAME = "turns.rttm", "unassigned.rttm"
USUAL_RECORDING = "mix"
_OWN_LINE = re.compile(rb"SPEAKER \S+ 1 \d+\.\d\d \d+\.\d\d <NA> <NA> source_\d+ <NA> <NA>\n")


def is_written_by_a_run(path: Path) -> bool:
    """Rather than a user's true turns, which may well have the same name."""
    return (line := first_line(path)) is not None and (not line or bool(_OWN_LINE.fullmatch(line)))


def recording_id(name: str) -> str:
    """A name as one field. Spaces and the like are written as in a URL, so that different names stay different."""
    return "".join(each if each.isprintable() and each not in " %" else quote(os.fsencode(each)) for each in name)


class TurnsFile(Closing):
    """Each turn is added as it ends, so that a crash loses none. Closing sorts them by their starts."""

    def __init__(
        self, folder: Path, turns: Iterable[Turn] = (), name: str = NAME, recording: str = USUAL_RECORDING
    ) -> None:
        self._path, self._recording = folder / name, recording
        self._turns = list(turns)
        self.close()

    def add(self, turn: Turn) -> None:
        self._turns.append(turn)
        append_to_file(self._path, self._line(turn))

    def close(self) -> None:
        replace_file(self._path, b"".join(map(self._line, sorted(self._turns, key=lambda turn: turn.start))))

    def _line(self, turn: Turn) -> bytes:
        start, end = (int(100 * time + 1e-6) / 100 for time in turn[1:])  # rounded down, so that none passes the end
        speaker = "unassigned" if turn.source == UNASSIGNED else f"source_{turn.source}"
        return f"SPEAKER {self._recording} 1 {start:.2f} {end - start:.2f} <NA> <NA> {speaker} <NA> <NA>\n".encode()
