"""The recordings of a corpus, from a manifest: a CSV file with a header, or a plain list of paths."""

import os
import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path, PurePosixPath

from streamsep.batch.entries import Entry, default_names, folder_key
from streamsep.configure import parse_sources
from streamsep.errors import UsageError
from streamsep.evaluation.tracks import AUDIO_SUFFIXES
from streamsep.inputs.microphones import parse_channels
from streamsep.methods import load_method
from streamsep.textfiles import Row, parse_number, read_rows

COLUMNS = ("input", "references", "name", "sources", "channels", "array", "method")
# Not among those, since a user's own column may have such a name, or one like it.
_TURNS, _HEADING, _LANGUAGE = "turns", "heading", "language"
_CHECKED = ("sources", "channels", "method")
_REPEATABLE = ("input", "references")
_SYNONYMS = {"reference": "references", "refs": "references", "rttm": _TURNS, "headings": _HEADING} | dict.fromkeys(
    ("inputs", "file", "filename", "path", "filepath", "recording", "mixture"), "input"
)

_SUMMARY = re.compile(r"(grand |sub ?)?(totals?|sum|mean|average|count)\s*:?", re.IGNORECASE)

_Cells = dict[str, list[str]]  # the cells of one row that are not empty, by column


def read_manifest(path: Path) -> list[Entry]:
    """Paths count from the manifest's folder. Whether they exist is found out later, recording by recording."""
    rows = read_rows(path)
    header = next((row for row in rows if "input" in map(_column, row.cells)), None)
    table = _plain_list(path, rows) if header is None else _table(path, header, rows[rows.index(header) + 1 :])
    if not table:
        raise UsageError(f"{path} lists no recordings: give one on each line.")
    # Each different value first, since looking for all the files of a long manifest takes seconds.
    values = {
        (name, cells[name][0]): line for line, cells in reversed(table.items()) for name in _CHECKED if name in cells
    }
    for (name, value), line in sorted(values.items(), key=lambda item: item[1]):
        try:
            _override(name, value)
        except UsageError as error:
            raise UsageError(f"Line {line} of {path}: {error}") from None
    folder = path.parent.absolute()
    names = default_names([_path(folder, cells["input"][0]) for cells in table.values()], folder)
    entries, lines = [], dict[str, int]()
    for (line, cells), name in zip(table.items(), names, strict=True):
        try:
            entries.append(_entry(cells, name, folder))
        except UsageError as error:
            raise UsageError(f"Line {line} of {path}: {error}") from None
        if (earlier := lines.setdefault(folder_key(entries[-1].name), line)) != line:
            raise UsageError(
                f"Lines {earlier} and {line} of {path} would share the folder {entries[-1].name}: "
                "remove one, or tell them apart in a name column."
            )
    return entries


def _column(title: str) -> str:
    """So that "Input 2" is one more input."""
    word = re.sub(r"[\s_-]|\d+$", "", title.lower())
    return _SYNONYMS.get(word, word)


def _plain_list(path: Path, rows: list[Row]) -> dict[int, _Cells]:
    if rows and not any(map(_is_audio, rows[0].cells)) and not (path.parent / rows[0].cells[0]).is_file():
        raise UsageError(
            f"{path} starts with neither an audio file nor a header: name a column input, and put the paths in it."
        )
    rows = [row for row in rows if not _is_summary(path, row)]
    for row in rows:
        if len(row.cells) > 1:
            raise UsageError(
                f"Line {row.line} of {path} has several cells: add a header such as input,references,sources, "
                "or put quotes round a path that holds a comma."
            )
    return {row.line: {"input": row.cells} for row in rows}


def _table(path: Path, header: Row, rows: Iterable[Row]) -> dict[int, _Cells]:
    columns = _columns(path, header)
    table = {}
    for row in rows:
        if row.cells == header.cells or _is_summary(path, row):  # the first, in manifests that were joined
            continue
        if len(row.cells) > len(columns):
            raise UsageError(
                f"Line {row.line} of {path} has more cells than the header: put quotes round a cell that holds a comma."
            )
        cells: _Cells = {}
        for column, cell in zip(columns, row.cells, strict=False):
            if cell:
                cells.setdefault(column, []).append(cell)
        if "input" not in cells:
            raise UsageError(f"Line {row.line} of {path} has no input: give its path, or remove the line.")
        table[row.line] = cells
    return table


def _columns(path: Path, header: Row) -> list[str]:
    """Columns of the user's own are left alone, unless they look like a slip of the pen."""
    columns = [_column(title) for title in header.cells]
    if any(title.lower().startswith("input") for title in header.cells):  # then a synonym is the user's own column
        columns = [
            "" if column == "input" and not title.lower().startswith("input") else column
            for title, column in zip(header.cells, columns, strict=True)
        ]
    unused = [column for column in COLUMNS if column not in columns]
    for title, column in zip(header.cells, columns, strict=True):
        if column not in COLUMNS and (meant := get_close_matches(column, unused, 1, 0.8)):
            raise UsageError(f"{path} has a column {title!r}: call it {meant[0]}, or something less like it.")
        if column in COLUMNS and column not in _REPEATABLE and columns.count(column) > 1:
            raise UsageError(f"{path} has two {column} columns: remove one.")
    return columns


def _entry(cells: _Cells, default_name: str, folder: Path) -> Entry:
    single = {column: cells[column][0] for column in COLUMNS if column in cells and column not in _REPEATABLE}
    name = PurePosixPath(single.pop("name", default_name).replace("\\", "/"))
    if name.is_absolute() or not name.parts or ".." in name.parts or Path(name).drive:
        raise UsageError(f"the name {name} would lie outside --out: give a plain folder name.")
    overrides: dict[str, object] = {column: _override(column, cell) for column, cell in single.items()}
    if "array" in single and os.path.isfile(array := _path(folder, single["array"])):
        overrides["array"] = str(array)
    for cell in cells.get(_HEADING, ()):
        if cell.lower().endswith((".csv", ".tsv", ".txt")) or os.path.isfile(_path(folder, cell)):
            overrides["heading"] = _path(folder, cell)
    inputs, references = (tuple(_path(folder, cell) for cell in cells.get(column, ())) for column in _REPEATABLE)
    turns = next((cell for cell in cells.get(_TURNS, ()) if cell.lower().endswith((".rttm", ".json"))), None)
    language = next(iter(cells.get(_LANGUAGE, ())), None)
    return Entry(str(name), inputs, references, overrides, _path(folder, turns) if turns else None, language)


def _override(column: str, cell: str) -> str | int:
    """The checked value of a flag."""
    if column == "sources":
        number = parse_number(cell)
        return parse_sources(cell if number is None else f"{number:g}")
    if column == "channels":
        parse_channels(cell)  # a spreadsheet may have turned 1-4 into a date
    if column == "method":
        load_method(cell.lower())
    return cell.lower() if column == "method" else cell


def _path(folder: Path, cell: str) -> Path:
    """A manifest written on Windows works elsewhere too."""
    if not os.path.exists(folder / cell):
        cell = os.path.expanduser(cell.replace("\\", "/"))
    return Path(os.path.abspath(folder / cell))


def _is_summary(path: Path, row: Row) -> bool:
    """A spreadsheet's row of totals, which names no recording."""
    label = next(filter(None, row.cells))
    return bool(_SUMMARY.fullmatch(label)) and not any(map(_is_audio, row.cells)) and not (path.parent / label).exists()


def _is_audio(cell: str) -> bool:
    return cell.lower().endswith(AUDIO_SUFFIXES)
