"""The latest lines of a transcript that `streamsep transcribe` is writing."""

import json
from pathlib import Path
from typing import Any

from streamsep.errors import UsageError
from streamsep.outputs.transcript import SEGMENTS
from streamsep.textfiles import read_text

_LINES = 50
_LONGEST_LINE = 2000


class TranscriptWatch:
    """The folder need not exist yet."""

    def __init__(self, folder: Path) -> None:
        if folder.is_file():
            raise UsageError(f"{folder} is a file: give --transcript the --out folder of transcribe.")
        self._path = folder / SEGMENTS
        self._seen: object = None

    def news(self) -> dict[str, Any] | None:
        """None if the file is as it was. Else its `lines`, and a `note` on why there are none."""
        try:
            facts = self._path.stat()
            version: object = facts.st_ino, facts.st_mtime_ns, facts.st_size
        except OSError:
            version = "missing"
        if version == self._seen:
            return None
        self._seen = version
        if version == "missing":
            return {"lines": [], "note": f"Waiting for {self._path}: a line comes as each turn ends."}
        try:
            lines = [_line(segment) for segment in json.loads(read_text(self._path))[-_LINES:]]
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            return {"lines": [], "note": f"{self._path} is not a transcript of streamsep transcribe."}
        return {"lines": lines, "note": "" if lines else "No speech was heard."}


def _line(segment: dict[str, Any]) -> dict[str, Any]:
    speaker, words = (str(segment[key])[:_LONGEST_LINE] for key in ("speaker", "words"))
    return {"speaker": speaker, "start": int(float(segment["start_time"])), "words": words}
