"""Small files that say what `demo` or `batch` wrote into a folder, so that it can be told from a user's own files."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamsep.errors import UsageError
from streamsep.outputs.wav import write_error

VERSION = 1


def digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_receipt(path: Path) -> dict[str, Any]:
    """Empty if there is none."""
    try:
        receipt = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    if not isinstance(receipt, dict) or receipt.get("format") != _format(path):
        return {}
    if receipt.get("version") != VERSION:
        raise UsageError(f"{path} has format version {receipt.get('version')}: upgrade streamsep to read it.")
    return receipt


def write_receipt(path: Path, **facts: Any) -> None:
    replace_file(path, json.dumps({"format": _format(path), "version": VERSION, **facts}, indent=2).encode())


def replace_file(path: Path, content: bytes) -> None:
    """The file changes whole or not at all."""
    draft = path.with_name(f".{path.name}.partial")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise write_error(path, error) from None


def append_to_file(path: Path, content: bytes) -> None:
    """A full disk leaves no half line."""
    length = None
    try:
        with open(path, "ab") as file:
            length = file.tell()
            file.write(content)
    except OSError as error:
        if length is not None:
            with suppress(OSError):
                os.truncate(path, length)
        raise write_error(path, error) from None


def first_line(path: Path) -> bytes | None:
    """By which a file of ours is told from a user's. None if it cannot be read."""
    with suppress(OSError), open(path, "rb") as file:
        return file.readline(10000)
    return None


def _format(path: Path) -> str:
    return f"streamsep-{path.stem}"
