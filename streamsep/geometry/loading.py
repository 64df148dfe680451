"""An array from what the user wrote after --array: a preset, a shape or a file."""

import os
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.geometry.array import MicrophoneArray, checked_array
from streamsep.geometry.documents import from_json, from_toml
from streamsep.geometry.matrices import from_mat, from_npy
from streamsep.geometry.odas import from_odas
from streamsep.geometry.presets import PRESETS
from streamsep.geometry.tables import from_rows, is_heading
from streamsep.geometry.xml_files import from_xml
from streamsep.textfiles import parse_number, read_bytes, read_rows, read_text

_SHAPES = {"line": "line:COUNT:SPACING", "circle": "circle:COUNT:RADIUS"}
_PARSERS: dict[str, Callable[[Any], MicrophoneArray]] = {
    ".json": from_json,
    ".toml": from_toml,
    ".cfg": from_odas,
    ".xml": from_xml,
}
_BINARY = {".npy": from_npy, ".mat": from_mat}


def load_array(spec: str | os.PathLike[str]) -> MicrophoneArray:
    """A preset, `line:COUNT:SPACING`, `circle:COUNT:RADIUS`, or a file whose name's ending tells its format."""
    if isinstance(spec, str):
        name = spec.strip().lower()
        if name.replace("_", "-") in PRESETS:
            return PRESETS[name.replace("_", "-")]
        if name.split(":")[0].strip() in _SHAPES and not os.path.isfile(spec):
            return _shape(name)
    path = os.path.expanduser(spec)
    if not os.path.exists(path):
        raise UsageError(f"There is no array preset or file {os.fspath(spec)!r}: {_cure(os.fspath(spec))}")
    return _file(Path(path))


def _cure(name: str) -> str:
    if nearest := get_close_matches(name.lower(), PRESETS, n=1):
        return f"did you mean {nearest[0]}?"
    return f"give a file's path, {', '.join(_SHAPES.values())}, or one of {', '.join(PRESETS)}."


def _shape(name: str) -> MicrophoneArray:
    """A line runs along +x through the origin; a circle starts on +x and runs counter-clockwise."""
    shape, *fields = (field.strip() for field in name.split(":"))
    count, size = [parse_number(field) or 0.0 for field in fields] if len(fields) == 2 else (0.0, 0.0)
    if not (count.is_integer() and 2 <= count <= limits.CHANNELS and size > 0):
        raise UsageError(
            f"{name!r} is not an array: write {_SHAPES[shape]}, with 2 to {limits.CHANNELS} microphones and the "
            f"length in metres, such as {shape}:4:0.05."
        )
    index = np.arange(count)
    turn = 2 * np.pi * index / count
    unit = np.c_[index - index.mean(), 0 * index] if shape == "line" else np.c_[np.cos(turn), np.sin(turn)]
    with np.errstate(over="ignore"):
        return checked_array(size * unit.round(15), has_axes=True)


def _file(path: Path) -> MicrophoneArray:
    suffix = Path(path.name.lower().removesuffix(".txt")).suffix  # Notepad adds .txt
    content: Any
    if suffix in _BINARY:
        content = read_bytes(path, limits.DOCUMENT_BYTES)
    elif suffix in _PARSERS:
        content = read_text(path, any_code_page=True, most_bytes=limits.DOCUMENT_BYTES)
    else:
        content = read_rows(path, most_rows=limits.ARRAY_ROWS, any_code_page=True, is_heading=is_heading)
    try:
        return (_BINARY | _PARSERS).get(suffix, from_rows)(content)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    except RecursionError:
        raise UsageError(f"{path} is nested too deeply to describe an array: check the path.") from None
