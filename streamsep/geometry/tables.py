"""Arrays in CSV: a row for each microphone, under an optional title and header."""

import re
import unicodedata
from dataclasses import replace

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.geometry.array import MicrophoneArray, checked_array
from streamsep.textfiles import Row, parse_number

_AXIS = re.compile(r"(?:# ?)?([xyz])(?:[\s_/(\[]+(?:in )?(\w+)[)\]]?)?")
_PER_METRE = {None: 1, "m": 1, "metres": 1, "meters": 1, "cm": 100, "mm": 1000}
_LABELS = {"", "#", "mic", "microphone", "name", "label", "id", "index", "no", "number", "note", "notes", "comment"}
_SUMMARIES = {"total", "totals", "sum", "mean", "average"}
_MOST_HEADINGS = 6
_COUNTING = "The array's first column counts its rows, so the others were read as x and y: if it is x, add a header."

Columns = dict[str, tuple[int, int]]
"""For x, y, z and channel: the column, and what its numbers are divided by."""


def from_rows(rows: list[Row]) -> MicrophoneArray:
    if sum(len(cell) + 1 for row in rows for cell in row.cells if cell) > limits.DOCUMENT_BYTES // 4:
        raise UsageError("This holds far more text than an array needs: check the path.")
    rows = [Row(row.line, _split(row.cells[0])) if len(row.cells) == 1 else row for row in rows]
    header = next((row for row in rows if {"x", "y"} <= {_axis(cell)[0] for cell in row.cells}), None)
    if header:
        body = [row for row in rows if row.line > header.line and row.cells != header.cells]
        columns, width = _named_columns(header), len(header.cells)
    else:
        body = _without_title(rows)
        columns, width = _unnamed_columns(body), len(body[0].cells)
    values = [_values(row, columns, width) for row in body]
    if not values:
        raise UsageError("There are no rows under the header: add x, y, z in metres for each microphone.")
    channels = [value["channel"] for value in values] if "channel" in columns else None
    positions = [[value[axis] for axis in "xyz" if axis in value] for value in values]
    has_units = bool(header and any(_axis(cell)[1] for cell in header.cells))
    array = checked_array(positions, channels, has_axes=bool(header) or columns["x"][0] > 0, has_units=has_units)
    if not header and _counts_rows(body) and columns["x"][0] and len(columns) == 2:
        return replace(array, notices=(*array.notices, _COUNTING))
    return array


def is_heading(comment: str) -> bool:
    """Whether a # comment names the columns, rather than speaks of them."""
    cells = _headings(comment)
    is_title = all(_axis(cell)[0] or len(cell.split()) <= 2 for cell in cells) and ":" not in comment
    return is_title and {"x", "y"} <= {_axis(cell)[0] for cell in cells} and len(cells) <= _MOST_HEADINGS


def _split(line: str) -> list[str]:
    """A row that has none of the table's delimiter: by spaces, or a header that NumPy wrote as it was given."""
    return _headings(line) if is_heading(line) else _words(line)


def _headings(line: str) -> list[str]:
    cells = [cell.strip(' "') for cell in re.split(r"[,;\t|]", line)]
    return _words(line) if len(cells) == 1 else cells


def _words(line: str) -> list[str]:
    """Cells that are split by spaces. A unit in brackets stays with its heading."""
    return re.findall(r"\S+(?: [(\[]\w+[)\]])?", line)


def _counts_rows(body: list[Row]) -> bool:
    """Whether the first column is 0, 1, 2 ... or 1, 2, 3 ..."""
    numbers = [parse_number(row.cells[0]) for row in body]
    return any(numbers == list(range(first, first + len(body))) for first in (0, 1))


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).lower()


def _axis(cell: str) -> tuple[str | None, str | None]:
    """The axis and the unit that a heading such as "X (mm)" names."""
    match = _AXIS.fullmatch(_plain(cell))
    return (match[1], match[2]) if match else (None, None)


def _named_columns(header: Row) -> Columns:
    columns: Columns = {}
    unknown = []
    for index, cell in enumerate(header.cells):
        name, unit = ("channel", None) if _plain(cell) in ("channel", "channels", "ch") else _axis(cell)
        if name in columns:
            raise UsageError(f"Line {header.line} has two columns for {name}: keep one.")
        if unit not in _PER_METRE:
            raise UsageError(f"Line {header.line} has the heading {cell!r:.40}: write {name} (m), (cm) or (mm).")
        if name:
            columns[name] = index, _PER_METRE[unit]
        elif _plain(cell) not in _LABELS:
            unknown.append(cell)
    misspelt = [cell for cell in unknown if "z" not in columns or _plain(cell).startswith("chan")]
    if misspelt:
        raise UsageError(f"Line {header.line} has the heading {misspelt[0]!r:.40}: write x, y, z, channel or name.")
    return columns


def _without_title(rows: list[Row]) -> list[Row]:
    counts = [sum(parse_number(cell) is not None for cell in row.cells) for row in rows]
    first = next((index for index, row in enumerate(rows) if 2 * counts[index] >= len(row.cells)), None)
    if first is None:
        raise UsageError("There are no coordinates: write a row of x, y, z in metres for each microphone.")
    if first and len(rows[first - 1].cells) == len(rows[first].cells) and _is_heading(rows[first - 1]):
        heading = rows[first - 1]
        raise UsageError(f"Line {heading.line} has the headings {', '.join(heading.cells):.60}: write x, y, z.")
    return rows[first:]


def _is_heading(row: Row) -> bool:
    """Whether a row as wide as the data might give its columns another meaning, such as radius and angle."""
    return all(len(cell.split()) <= 2 for cell in row.cells)


def _unnamed_columns(body: list[Row]) -> Columns:
    first = body[0]
    start = int(all(row.cells[0][:1].isalpha() for row in body))  # a column of names
    # Or of counts. Three columns may also be a line of microphones a metre apart, which has no other extent.
    has_extent = any(row.cells[1:] != first.cells[1:] for row in body)
    start |= _counts_rows(body) and (len(first.cells) == 4 or (len(first.cells) == 3 and has_extent))
    if len(first.cells) - start not in (2, 3):
        raise UsageError(
            f"Line {first.line} has {len(first.cells)} columns: write a row of x, y, z for each microphone, "
            "or name the columns in a header."
        )
    return {name: (index, 1) for name, index in zip("xyz", range(start, len(first.cells)), strict=False)}


def _values(row: Row, columns: Columns, width: int) -> dict[str, float]:
    if len(row.cells) > width:
        raise UsageError(
            f"Line {row.line} has {len(row.cells)} columns, not {width}: "
            "remove the rest, or with decimal commas separate the columns by semicolons."
        )
    if _plain(row.cells[0]) in _SUMMARIES:
        raise UsageError(f"Line {row.line} is a {row.cells[0]} row, not a microphone: remove it.")
    values = {}
    for name, (index, divisor) in columns.items():
        cell = row.cells[index] if index < len(row.cells) else ""
        number = parse_number(cell)
        if number is None:
            raise UsageError(
                f"Line {row.line} has {repr(cell[:40]) if cell else 'nothing'} for {name}: write a number."
            )
        values[name] = number / divisor
    return values
