"""Where the benchmarks' audio comes from, and the cache of what is rendered from it. See docs/benchmarks.md.

STREAMSEP_SHARED names a folder with the public recordings in data/. Without it, stand_ins/ makes all of them.
"""

import importlib.util
import multiprocessing
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import ModuleType

BUILD = Path(__file__).resolve().parents[1] / "build"
RATE = 16000
STAND_IN = "STREAMSEP_SHARED is not set, so the scenes are stand-ins: synthesised sound in simulated rooms."


def given_folder() -> Path | None:
    if not (name := os.environ.get("STREAMSEP_SHARED")):
        return None
    if not Path(name, "data").is_dir():
        sys.exit(f"STREAMSEP_SHARED names {name}, which has no data/: see docs/benchmarks.md, or unset it.")
    return Path(name).resolve()


def cache_folder() -> Path:
    """One for each origin of the scenes, so that they are never mixed."""
    folder = given_folder()
    if folder is None:
        _say_once(STAND_IN)
    return BUILD / ("stand-ins" if folder is None else "scenes" if (folder / "scenes.py").exists() else "own-scenes")


@cache
def _say_once(sentence: str) -> None:
    if multiprocessing.parent_process() is None:
        print(sentence, file=sys.stderr)


def data_path(name: str) -> Path:
    """A file or folder of the data, such as "speech/2033" or "rooms/office/7.wav"."""
    if folder := given_folder():
        if not (folder / "data" / name).exists():
            sys.exit(f"{folder / 'data' / name} is missing: see docs/benchmarks.md.")
        return folder / "data" / name
    kind, _, rest = name.partition("/")
    make = importlib.import_module(f"offline.stand_ins.{kind}").make  # by name, since some are rendered from others
    if kind == "rooms":  # one at a time, since most runs need few
        return rendered(f"data-{name.replace('/', '-')}", partial(make, rest)) / "response.wav"
    return rendered(f"data-{kind}", make) / rest


@cache
def shared_module(name: str) -> ModuleType:
    """A renderer or scorer of rendering/. A script of that name in STREAMSEP_SHARED takes its place."""
    folder = given_folder()
    if folder is None or not (folder / f"{name}.py").exists():
        return importlib.import_module(f"offline.rendering.{name}")
    spec = importlib.util.spec_from_file_location(f"shared_{name}", folder / f"{name}.py")
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def rendered(name: str, render: Callable[[Path], None]) -> Path:
    """The cache's folder of this name, which `render` fills the first time."""
    folder = cache_folder() / name
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=folder.parent))
        try:
            render(draft)
            with suppress(OSError):  # another process rendered it meanwhile
                draft.rename(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return folder
