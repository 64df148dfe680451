"""How far an array has turned, counter-clockwise, at each time of a recording."""

import os
import re
from array import array
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.textfiles import Row, parse_number, read_text, rows_in

WRAP_SECONDS = 1.0  # nothing that carries an array makes over half a turn between two rows so near in time
_LATEST_START_SECONDS = 1e8  # later times are a clock's, such as Unix time
_ROWS_ABOVE_HEADER = 100
_PIECE = re.compile(r".{1,1000000}[^\n]*\n?", re.DOTALL)  # whole lines, so that a long log is never all in rows
# Of a title's letters. A name that usually has other units, such as yaw or timestamp, must say them.
_TITLES = (
    re.compile(r"(t|time)(in)?(s|secs?|seconds)?|seconds|timestamp(s|sec)"),
    re.compile(r"heading(in)?(deg|degrees)?|yaw(deg|degrees)|degrees"),
)


def described_headings(given: Any) -> np.ndarray:
    """Rows of (seconds, degrees) by time, from a file's name or from such rows. Straight lines join them."""
    if isinstance(given, str | os.PathLike):
        table = _read(path := os.path.expanduser(given))
        return _checked(table[:, 1:], lambda index: f"Line {table[index, 0]:.0f} of {path}")
    try:
        rows = np.asarray(given).astype(float, casting="same_kind")
    except (ValueError, TypeError):
        rows = np.zeros(0)
    if rows.shape[1:] != (2,) or not len(rows):
        raise UsageError("heading takes a file, or rows of (seconds, degrees) such as [(0, 0), (2.5, 90)].")
    return _checked(rows, lambda index: f"Row {index} of heading")


def _checked(rows: np.ndarray, place: Callable[[Any], str]) -> np.ndarray:
    times, degrees = rows.T
    for index in np.flatnonzero(~(np.isfinite(times) & (np.abs(degrees) <= limits.DEGREES))):
        raise UsageError(f"{place(index)} has {degrees[index]:g} degrees at {times[index]:g} s: correct or remove it.")
    if times[0] > _LATEST_START_SECONDS:
        raise UsageError(f"{place(0)} is at {times[0]:.0f} s: count the seconds from the start of the recording.")
    for index in np.flatnonzero(np.diff(times) < 0) + 1:
        raise UsageError(
            f"{place(index)} goes back in time, from {times[index - 1]:g} to {times[index]:g} s: sort the rows by time."
        )
    turns = np.diff(degrees)
    wraps = np.round(turns / 360) * ((np.abs(turns) > 180) & (np.diff(times) <= WRAP_SECONDS + 1e-9))
    # Each column is contiguous, or np.interp would copy it for every hop.
    return np.array([times, degrees - 360 * np.cumsum(np.r_[0, wraps])]).T


def _read(path: str) -> np.ndarray:
    """Rows of (line, seconds, degrees)."""
    rows = _rows(path)
    top = list(islice(rows, _ROWS_ABOVE_HEADER))
    header = next((row for row in top if _columns(row.cells)), None)
    if header:
        top, columns, width = top[top.index(header) + 1 :], _columns(header.cells), len(header.cells)
        if len(columns) > 2:
            raise UsageError(f"Line {header.line} of {path} names several times or headings: keep one column of each.")
    elif top and (len(top[0].cells) != 2 or _number(top[0].cells[0]) is None):
        raise UsageError(f"{path} has no columns time_s and heading_deg: name them so, in seconds and degrees.")
    else:
        columns, width = [0, 1], 2
    table = array("d")
    for row in chain(top, rows):
        if len(row.cells) > width:
            raise UsageError(f"Line {row.line} of {path} has over {width} cells: write decimals with a point.")
        cells = [row.cells[column] if column < len(row.cells) else "" for column in columns]
        time, degrees = map(_number, cells)
        if time is not None and degrees is not None:
            table.extend((row.line, time, degrees))
        elif not header or row.cells != header.cells:  # which logs that were joined repeat
            name, cell = ("time_s", cells[0]) if time is None else ("heading_deg", cells[1])
            raise UsageError(f"Line {row.line} of {path} has {cell[:40]!r} for {name}: give a number, or remove it.")
    if not table:
        raise UsageError(f"{path} holds no headings: give rows of time_s,heading_deg.")
    return np.frombuffer(table).reshape(-1, 3)


def _rows(path: str) -> Iterator[Row]:
    lines = 0
    for piece in _PIECE.finditer(read_text(path, any_code_page=True, most_bytes=limits.LOG_BYTES)):
        for row in rows_in(piece[0], path, is_heading=_is_header, lines_before=lines):
            yield row if len(row.cells) > 1 else Row(row.line, row.cells[0].split())  # as np.savetxt parts them
        lines += piece[0].count("\n")


def _is_header(comment: str) -> bool:
    return bool(_columns(re.split("[,;\t|]", comment)) or ("_" in comment and _columns(comment.split())))


def _columns(titles: list[str]) -> list[int]:
    """Those of the time and then of the heading, if these titles name both."""
    words = [re.sub("[^a-z]", "", title.lower().replace("°", "deg")) for title in titles]
    times, headings = ([index for index, word in enumerate(words) if title.fullmatch(word)] for title in _TITLES)
    return times + headings if times and headings else []


def _number(cell: str) -> float | None:
    return parse_number(cell.removesuffix("°"))
