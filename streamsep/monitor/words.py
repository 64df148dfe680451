"""The latest lines of a transcript that `streamsep transcribe` is writing, and which stream each belongs to."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from streamsep.errors import UsageError
from streamsep.outputs.seglst import SEGMENTS
from streamsep.textfiles import read_text

LINES = 200
_LONGEST_LINE = 2000
_TAIL_BYTES = 2**18


class Words(NamedTuple):
    lines: Sequence[dict[str, Any]] = ()
    note: str = ""  # why there are none

    def beside(self, stream: str | None) -> dict[str, Any]:
        """What to show with this stream: another's lines only if the same transcript goes on into this one."""
        named = {line["stream"] for line in self.lines} - {""}
        if stream and named and stream not in named:
            return Words(note="No lines yet: those in the folder are of another stream.")._asdict()
        return self._asdict()


class TranscriptWatch:
    """The folder need not exist yet."""

    def __init__(self, folder: Path) -> None:
        if folder.is_file():
            raise UsageError(f"{folder} is a file: give --transcript the --out folder of transcribe.")
        self._path = folder / SEGMENTS
        self._seen: object = None
        self._is_settled = False
        self._words: Words | None = None

    def news(self) -> Words | None:
        """None if there is nothing new. A change is read twice, since the first look may meet a write in progress."""
        try:
            facts = self._path.stat()
            version: object = facts.st_ino, facts.st_mtime_ns, facts.st_size
        except OSError:
            version = "missing"
        if version == self._seen and self._is_settled:
            return None
        self._seen, self._is_settled = version, version == self._seen
        if version == "missing":
            words: Words | None = Words(note=f"Waiting for {self._path}: a line comes as each turn ends.")
        else:
            words = self._read()
        if words is None or words == self._words:
            return None
        self._words = words
        return words

    def _read(self) -> Words | None:
        try:
            lines = [_line(segment) for segment in self._last_segments()]
        except (OSError, ValueError, TypeError, KeyError, OverflowError, RecursionError):
            if not self._is_settled:
                return None
            return Words(note=f"{self._path} is not a transcript of streamsep transcribe.")
        return Words(lines, "" if lines else "No speech was heard.")

    def _last_segments(self) -> list[Any]:
        """Of a long file as `transcribe` writes it, with a segment on each line, only the end is read."""
        with open(self._path, "rb") as file:
            if file.seek(max(os.fstat(file.fileno()).st_size - _TAIL_BYTES, 0)):
                file.readline()
                try:
                    return json.loads(b"[" + file.read())[-LINES:]
                except ValueError:
                    if not self._is_settled:
                        raise
        return json.loads(read_text(self._path))[-LINES:]


def _line(segment: dict[str, Any]) -> dict[str, Any]:
    """Its start is on its own stream's clock, as the timeline is."""
    speaker, words = (str(segment[key])[:_LONGEST_LINE] for key in ("speaker", "words"))
    stream, origin = str(segment.get("stream", ""))[:_LONGEST_LINE], float(segment.get("stream_start", 0))
    start = round(1000 * (float(segment["start_time"]) - origin)) / 1000
    label = {"label": str(segment["label"])[:_LONGEST_LINE]} if "label" in segment else {}  # under --names
    return {"speaker": speaker, "start": start, "words": words, "stream": stream, **label}
