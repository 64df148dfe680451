"""Runs a streamsep command as a process that publishes on a free local port."""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamsep.wire.endpoints import ANY_LOCAL_PORT

PATIENCE_SECONDS = 300  # a first run compiles


@dataclass(frozen=True)
class Running:
    process: subprocess.Popen[bytes]
    endpoint: str
    log: Path  # its standard error


@contextmanager
def publishing(
    *arguments: object, program: Sequence[str] = (sys.executable, "-m", "streamsep"), **popen: Any
) -> Iterator[Running]:
    """The process is killed on leaving, if it still runs."""
    command = [*program, *map(str, arguments), "--publish", ANY_LOCAL_PORT]
    with tempfile.NamedTemporaryFile() as errors, subprocess.Popen(command, stderr=errors, **popen) as process:
        try:
            log, deadline = Path(errors.name), time.monotonic() + PATIENCE_SECONDS
            while not (found := re.search(rb"Publishing on (tcp://[\d.]+:\d+)\s", log.read_bytes())):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"streamsep did not start: {log.read_text()}")
                time.sleep(0.05)
            yield Running(process, found[1].decode(), log)
        finally:
            process.kill()
