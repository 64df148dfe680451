"""A corpus's recordings, the folders that their outputs get, and finding them in a folder."""

import os
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamsep.errors import UsageError
from streamsep.evaluation.tracks import AUDIO_SUFFIXES, is_listed
from streamsep.outputs.folder import SUMMARY_NAME, earlier_output

RAW_SUFFIXES = (".raw", ".pcm")
RECEIPT = "batch.json"  # marks a folder that a batch writes


@dataclass(frozen=True)
class Entry:
    """One recording of a corpus."""

    name: str  # of its folder, below the batch's
    inputs: tuple[Path, ...]  # absolute; several files are its channels
    references: tuple[Path, ...] = ()
    overrides: Mapping[str, Any] = field(default_factory=dict)  # fields of the Request that differ for it
    turns: Path | None = None  # the true ones, unless they lie beside it
    language: str | None = None  # of its transcript, in place of --language


def find_entries(folder: Path, raw: bool = False) -> list[Entry]:
    """Every audio file at any depth, apart from hidden ones and the outputs of earlier runs."""
    folder = Path(os.path.abspath(folder))
    suffixes = RAW_SUFFIXES if raw else AUDIO_SUFFIXES
    paths: list[Path] = []
    for parent, folders, files in os.walk(folder, onerror=_refuse_unreadable):
        folders[:] = [name for name in folders if not name.startswith(".")]
        outputs = earlier_output(Path(parent)) if RECEIPT in files or SUMMARY_NAME in files else []
        paths += {Path(parent, name) for name in files if is_listed(name, suffixes)}.difference(outputs)
    if not paths:
        raise UsageError(f"{folder} holds no recordings: their names must end in one of {' '.join(suffixes)}.")
    paths.sort()
    return [Entry(name, (path,)) for name, path in zip(default_names(paths, folder), paths, strict=True)]


def default_names(paths: Sequence[Path], folder: Path) -> list[str]:
    """Each path below `folder`, or below what those outside it share, with its suffix only where two would clash."""
    folder = Path(os.path.abspath(folder))
    outside = [path.parent for path in paths if not path.parent.is_relative_to(folder)]
    try:
        shared = Path(os.path.commonpath(outside))
    except ValueError:  # none, or on several drives
        shared = folder
    names = [
        path.relative_to(next(root for root in (folder, shared, path.anchor) if path.parent.is_relative_to(root)))
        for path in paths
    ]
    stems = [(name.parent / name.stem if name.stem.strip(".") else name).as_posix() for name in names]
    counts = Counter(map(folder_key, stems))
    return [stem if counts[folder_key(stem)] == 1 else name.as_posix() for name, stem in zip(names, stems, strict=True)]


def folder_key(name: str) -> str:
    """Equal for names that macOS or Windows take for one folder."""
    return unicodedata.normalize("NFC", name).casefold()


def _refuse_unreadable(error: OSError) -> None:
    raise UsageError(f"Cannot read {error.filename} ({error.strerror}): correct that, or list the files in a manifest.")
