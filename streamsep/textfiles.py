"""Text files as people, Windows and spreadsheets save them."""

import csv
import os
import re
import tomllib
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, islice, pairwise
from math import inf, isfinite
from typing import Any

from charset_normalizer import from_bytes

from streamsep import limits
from streamsep.errors import UsageError

_WIDE, _NARROW = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"], ["utf_8", "utf_16"]
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"
_COMMENT = re.compile(r"\s*#(?![,;\t|]|DIV/0|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")  # not a heading or a failed formula
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_LONGEST_NUMBER = 400  # characters
_CONTENT = re.compile(r"^[,;\t| ]*+[^\n]+", re.MULTILINE)  # a line with more than delimiters
_LONGEST_LINE = 2**16  # of a table
_MOST_CELLS, _CELLS_A_ROW = 2_000_000, 100
_SAMPLED_LINES = 2000  # from which the delimiter is told
# Each alternative takes a whole string or comment, or all the rest if it is not closed, so no search starts over.
_QUOTED = re.compile(
    r"""\"{3}(?:[^\\"]|\\.|"(?!""))*+(?:"{3,5})?|'{3}(?:[^']|'(?!''))*+(?:'{3,5})?|"(?:[^\\"\n]|\\.)*+"?|'[^'\n]*+'?|\#[^\n]*""",
    re.DOTALL,
)
_SPACES = re.compile("[\xa0\u2000-\u200b\u202f\u205f\u3000\ufeff]")  # that come with text pasted from a web page


@dataclass(frozen=True)
class Row:
    line: int  # counts from 1
    cells: list[str]  # trimmed, without the empty ones at the end


def read_text(
    path: str | os.PathLike[str], *, any_code_page: bool = False, most_bytes: int = limits.TABLE_BYTES
) -> str:
    """The file's text with plain newlines, from UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.

    A legacy code page cannot be told from another, so it is refused. `any_code_page` reads it as Windows-1252,
    for files in which only ASCII carries meaning.
    """
    data = read_bytes(path, most_bytes)
    if data.startswith(_WORKBOOKS):
        raise UsageError(f"{path} is a workbook or an archive, not text: save it as CSV or plain text.")
    # Held to a list, and without its test for gibberish, since a table of numbers is like no language.
    allowed = _WIDE if b"\0" in data.rstrip(b"\0") else _NARROW
    match = from_bytes(data, cp_isolation=allowed, threshold=inf, preemptive_behaviour=False).best()
    if match is None and allowed is _NARROW and not any_code_page:
        line = data.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise UsageError(f"Line {line} of {path} is not UTF-8 text: save the file as UTF-8.")
    if "\0" in (text := (data.decode("cp1252", "replace") if match is None else str(match)).rstrip("\0")):
        raise UsageError(f"{path} is not a text file: check the path, or save it as UTF-8 text.")
    return re.sub(r"\r+\n?", "\n", text.strip(_INVISIBLE)) if "\r" in text else text.strip(_INVISIBLE)


def read_rows(
    path: str | os.PathLike[str],
    *,
    most_rows: int = limits.MANIFEST_ROWS,
    any_code_page: bool = False,
    is_heading: Callable[[str], bool] | None = None,
) -> list[Row]:
    """The rows of a table split by commas, semicolons, tabs or bars, without blank rows and # comments.

    A comment is kept, without its #, if `is_heading` says so of it: NumPy writes a header that way.
    """
    return rows_in(read_text(path, any_code_page=any_code_page), path, most_rows, is_heading)


def rows_in(
    text: str,
    path: str | os.PathLike[str],
    most_rows: int = limits.MANIFEST_ROWS,
    is_heading: Callable[[str], bool] | None = None,
    lines_before: int = 0,
) -> list[Row]:
    """As `read_rows`, of a file's text, or of the part of it that follows so many lines."""
    found = list(islice(_CONTENT.finditer(text), most_rows + 1))
    if len(found) > most_rows:
        raise UsageError(f"{path} has over {most_rows} rows, too many for a file of its kind: check the path.")
    steps = (text.count("\n", a, b) for a, b in pairwise([0, *(each.start() for each in found)]))
    numbers = list(accumulate(steps, initial=lines_before + 1))[1:]
    lines = [each[0] for each in found]
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0], re.IGNORECASE) if lines else None
    for index, line in enumerate(lines):
        if len(line) > _LONGEST_LINE:
            raise UsageError(f"Line {numbers[index]} of {path} is too long for a row of a table: check the path.")
        if comment := "#" in line and _COMMENT.match(line):
            lines[index] = line[comment.end() :] if is_heading and is_heading(line[comment.end() :]) else ""
    if declared:
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(lines[:_SAMPLED_LINES])
    if sum(line.count(delimiter) for line in lines) > min(_MOST_CELLS, _CELLS_A_ROW * most_rows):
        raise UsageError(f"{path} has too many cells for a file of its kind: check the path.")
    try:
        reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
        rows = [Row(numbers[reader.line_num - 1], _trimmed(cells)) for cells in reader]
    except (csv.Error, ValueError) as error:
        raise UsageError(f"{path} is not a table ({error}): save it as CSV.") from None
    return [row for row in rows if row.cells]


def parse_toml(text: str) -> dict[str, Any]:
    """Outside strings and comments, any kind of space counts as a plain one. Raises ValueError, naming the cause."""
    check_nesting(text)
    parts: list[str] = []
    end = 0
    for quoted in _QUOTED.finditer(text):
        parts += _SPACES.sub(" ", text[end : quoted.start()]), quoted[0]
        end = quoted.end()
    try:
        return tomllib.loads("".join(parts) + _SPACES.sub(" ", text[end:]))
    except tomllib.TOMLDecodeError as error:
        if re.search("[\u2018\u2019\u201c\u201d]", _QUOTED.sub("", text)):
            raise ValueError("it has curly quotes, where it needs straight ones") from error
        raise


def check_nesting(text: str) -> None:
    """Raise ValueError for TOML or JSON so deep that a parser would take minutes, or run out of stack."""
    bare = _QUOTED.sub("q", text)
    depths = accumulate(1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", bare))
    dots = (piece.count(".") for piece in re.split(r"[][{}=,\n]", bare))
    if max(depths, default=0) > limits.NESTING or max(dots) > limits.NESTING:
        raise ValueError(f"it is nested too deeply, by more than {limits.NESTING} levels")


def parse_number(text: str) -> float | None:
    """The finite number that `text` spells, with a decimal point or comma; None if it is anything else."""
    if len(text) > _LONGEST_NUMBER:
        return None
    plain = re.sub("[\u2010-\u2013\u2212]", "-", unicodedata.normalize("NFKC", text)).strip().removeprefix("'")
    if not _NUMBER.fullmatch(plain):
        return None
    number = float(plain.replace(",", "."))
    return number if isfinite(number) else None


def read_bytes(path: str | os.PathLike[str], most_bytes: int) -> bytes:
    """The whole of a small file."""
    try:
        with open(path, "rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise UsageError(f"Cannot read {path} ({getattr(error, 'strerror', error)}): check the path.") from None
    if len(data) > most_bytes:
        size = f"{most_bytes >> 20} MiB" if most_bytes >> 20 else f"{most_bytes >> 10} KiB"
        raise UsageError(f"{path} is over {size}, too large for a file of its kind: check the path.")
    return data


def _delimiter(lines: list[str]) -> str:
    """The one on the most lines. A comma loses ties, since it may be a decimal mark, and is the last resort."""
    unquoted = [re.sub(r'"[^"]*"', "q", line).strip() for line in lines]
    counts = {mark: sum(mark in line for line in unquoted) for mark in ";\t|"}
    best = max(counts, key=counts.__getitem__)
    padding = best == "\t" and any(",\t" in line for line in unquoted)
    return best if 2 * counts[best] > sum("," in line for line in unquoted) and not padding else ","


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip().strip(_INVISIBLE).strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
