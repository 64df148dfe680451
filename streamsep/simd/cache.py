"""Compiled kernels on disk, in place of numba's own cache.

numba's notices a change only in a kernel's own file, stops at a damaged entry, and cannot be read from a folder that
is not writable. Here each compiled signature is one file. Its name is a digest of all that it was built from, it
starts with a checksum, and it appears whole or not at all. Whatever cannot be loaded is compiled again.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

VARIABLE = "NUMBA_CACHE_DIR"
NOWHERE = (
    "The compiled kernels cannot be stored, so every start compiles them again: "
    f"set {VARIABLE} to a writable folder with free space, and run streamsep prepare."
)

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (streamsep\.[\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32
_KEPT_SECONDS = 7 * 86400  # of an entry that was built from other code

log = logging.getLogger("streamsep")


def folders() -> list[Path]:
    """Where kernels are looked for, in order. The first that can be written gets the new ones."""
    if chosen := os.environ.get(VARIABLE):
        return [Path(chosen) / "streamsep"]
    users = [
        os.environ.get(name, "").split(os.pathsep)[0] for name in ("CACHE_DIRECTORY", "XDG_CACHE_HOME", "LOCALAPPDATA")
    ]
    users.append(os.path.expanduser("~/.cache"))  # which stays "~" if there is no home
    return [_PACKAGE / "__pycache__" / "kernels", *(Path(each) / "streamsep" for each in users if os.path.isabs(each))]


class KernelCache(NullCache):
    """One kernel's entries, behind the interface that numba's dispatcher calls."""

    has_failed = False  # to store anything, in this process

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._origin = _built_from(function.__module__)  # now, since an upgrade may change the files before it is used

    def holds(self, signature: Any, context: Any) -> bool:
        name = self._file_name(signature, context.codegen())
        return any(os.path.exists(folder / name) for folder in folders())

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in folders():
            with suppress(Exception):  # absent, damaged, or of a numba that has changed beyond its version number
                stored = (folder / name).read_bytes()
                if stored[:_CHECKSUM_BYTES] == hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest():
                    return CompileResult._rebuild(context, *pickle.loads(stored[_CHECKSUM_BYTES:]))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses in this process, which mean nothing to the next
            return
        name, content = self._file_name(signature, result.codegen), serialize.dumps(result._reduce())
        for folder in folders():
            with suppress(OSError):
                self._remove_outdated(folder)
            with suppress(OSError):
                return _write_whole(folder / name, hashlib.sha256(content).digest() + content)
        if not KernelCache.has_failed:
            KernelCache.has_failed = True
            log.warning(NOWHERE)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        arguments = [_described(each) for each in signature]
        return f"{self._name}-{self._origin}-{_digest(arguments, codegen.magic_tuple())}.nbc"

    def _remove_outdated(self, folder: Path) -> None:
        """But not at once, since another installation may share the folder."""
        for path in folder.glob(f"{self._name}-*.nbc"):
            if self._origin not in path.name and time.time() - path.stat().st_mtime > _KEPT_SECONDS:
                path.unlink(missing_ok=True)


def _described(kind: Any) -> Any:
    """A numba type in full: the name of a named tuple's leaves out its module."""
    members = [_described(each) for each in kind] if isinstance(kind, numba.types.BaseTuple) else None
    return str(kind), str(getattr(kind, "instance_class", "")), members


@cache
def _built_from(module: str) -> str:
    """A digest of the tools' versions, this module's source, and that of all it imports from the package."""
    sources, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in sources:
            sources[name] = source = _source(name)
            for parent, names in _IMPORT.findall(source):
                waiting += [parent, *(f"{parent}.{each}" for each in re.findall(r"\w+", names))]
    return _digest(sorted(sources.items()), sys.version, numba.__version__, llvmlite.__version__, np.__version__)


@cache
def _source(module: str) -> str:
    """Empty for a name that is no module that has been imported."""
    path = getattr(sys.modules.get(module), "__file__", None)
    return Path(path).read_text("utf-8", "replace") if path else ""


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode(errors="replace")).hexdigest()[:16]


def _write_whole(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, draft = tempfile.mkstemp(".partial", dir=path.parent)
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
        os.chmod(draft, 0o644)  # a service may run as another user than the one who prepared it
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)
