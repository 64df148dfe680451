"""--dated: names for a run that is started again and again, as a service is."""

import os
from dataclasses import replace
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from streamsep.runs.request import Request


def dated(request: Request, start: datetime) -> Request:
    """The request with outputs that no earlier start has. A computer without a clock may repeat a time."""
    stamp = start.strftime("%Y-%m-%dT%H-%M-%SZ")
    # With --overwrite there is one model, which each start hands to the next. The first has none to load.
    model, loaded = request.save_model, request.load_model
    if request.overwrite and model and loaded and _absolute(model) == _absolute(loaded) and not model.exists():
        request = replace(request, load_model=None)
    files = ("record",) if request.overwrite else ("record", "save_model")
    given = {name: path for name in ("out", *files) if (path := getattr(request, name))}
    stamps = (stamp if number == 1 else f"{stamp}-{number}" for number in count(1))
    choices = ({name: _stamped(path, request.out, each) for name, path in given.items()} for each in stamps)
    free: dict[str, Any] = next(paths for paths in choices if not any(map(os.path.lexists, paths.values())))
    return replace(request, **free)


def _stamped(path: Path, out: Path | None, stamp: str) -> Path:
    if out and _absolute(path).is_relative_to(_absolute(out)):
        return out / stamp / _absolute(path).relative_to(_absolute(out))
    return path.parent / f"{path.stem}-{stamp}{path.suffix}"


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))
