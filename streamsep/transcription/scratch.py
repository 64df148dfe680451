"""Where audio waits for Whisper: a hidden folder, which the next run clears if its own was killed."""

import errno
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import mkdtemp
from typing import IO

from streamsep.errors import UsageError
from streamsep.outputs import directions, rttm
from streamsep.outputs.folder import SAFETY_NET, SUMMARY_NAME, make_folder
from streamsep.outputs.wav import DiskFullError, write_error

DRAFTS = "streamsep-drafts"  # a subfolder for files of any name
_PREFIX, _LOCK = ".streamsep-", "streamsep.lock"
_FOLDER_NAME = re.compile(re.escape(_PREFIX) + "[a-z0-9_]{8}")
_OWN_NAMES = SUMMARY_NAME, f".{SUMMARY_NAME}.partial", *SAFETY_NET, *rttm.NAMES, directions.NAME
_OWN_FILE = re.compile("|".join([r"source_\d+\.wav", r"\d+\.npy", *map(re.escape, _OWN_NAMES)]))


@contextmanager
def scratch_folder(out: Path, inputs: Iterable[str | os.PathLike[str]] = ()) -> Iterator[Path]:
    """Inside --out, since the usual place for temporary files may be in memory. A refusal leaves no empty folder."""
    clear_abandoned(out, inputs)
    is_new, folder = not out.exists(), None
    try:
        make_folder(out)
        with ExitStack() as held:
            folder = _new_folder(out, held)
            yield folder
    except DiskFullError as error:
        if folder and not error.path.is_relative_to(folder):
            raise
        raise UsageError(f"The disk is full, and nothing of this attempt is kept: free some space for {out}.") from None
    finally:
        if is_new:
            with suppress(OSError):  # unless it is empty
                out.rmdir()


def clear_abandoned(out: Path, inputs: Iterable[str | os.PathLike[str]] = ()) -> None:
    """Remove what killed runs left in `out`, unless it is among this run's `inputs`. What cannot be removed stays."""
    needed = [Path(os.path.realpath(path)) for path in inputs]
    for folder in out.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if _is_scratch(folder) and not any(path.is_relative_to(folder.resolve()) for path in needed):
                _clear(folder)


def _new_folder(out: Path, held: ExitStack) -> Path:
    """Until it is locked, another run may take it for abandoned."""
    while True:
        try:
            folder = out / Path(mkdtemp(prefix=_PREFIX, dir=out)).name
            held.callback(shutil.rmtree, folder, ignore_errors=True)
            try:
                file = held.enter_context(open(folder / _LOCK, "ab"))  # noqa: SIM115
            except FileNotFoundError:
                continue
        except OSError as error:
            raise write_error(out, error) from None
        try:
            _lock(file)
        except OSError as error:  # a network's file system may have no locks, and then nothing is ever cleared
            if error.errno == errno.EWOULDBLOCK:
                continue
        if (folder / _LOCK).exists():
            return folder


def _is_scratch(folder: Path) -> bool:
    """Earlier releases made no lock, but like `mkdtemp` they shut other users out."""
    if folder.is_symlink() or not _FOLDER_NAME.fullmatch(folder.name):
        return False
    return (folder / _LOCK).exists() or folder.stat().st_mode & 0o777 == 0o700


def _clear(folder: Path) -> None:
    """Raises OSError if its run is going on, or if someone has put files of their own into it."""
    if sys.platform == "win32":
        (folder / _LOCK).unlink()  # refused while it is open
    with open(folder / _LOCK, "ab") as file:
        _lock(file)
        shutil.rmtree(folder / DRAFTS, ignore_errors=True)
        for name in filter(_OWN_FILE.fullmatch, os.listdir(folder)):
            (folder / name).unlink()
        if sys.platform == "win32":
            file.close()
        (folder / _LOCK).unlink()
    folder.rmdir()


def _lock(file: IO[bytes]) -> None:
    """It lasts until the file is closed, or the process dies."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
