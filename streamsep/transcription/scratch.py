"""Where audio waits for Whisper."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from streamsep.outputs.folder import make_folder


@contextmanager
def scratch_folder(out: Path) -> Iterator[Path]:
    """Inside --out, since the usual place for temporary files may be in memory. A refusal leaves no empty folder."""
    is_new = not out.exists()
    make_folder(out)
    try:
        with TemporaryDirectory(prefix=".streamsep-", dir=out) as folder:
            yield Path(folder)
    finally:
        if is_new and not any(out.iterdir()):
            out.rmdir()
