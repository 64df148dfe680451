"""This checkout against a release, which is installed in an environment of its own. Their runs take turns."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from offline.data import BUILD

LATEST_RELEASE = "9982085"
ROUNDS = 5

_ROOT = Path(__file__).resolve().parents[3]
_PROBE = str(Path(__file__).with_name("probe.py"))
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

Probe = Callable[..., float]


@cache
def released_python(release: str = LATEST_RELEASE) -> str:
    """With the same NumPy, SciPy and numba as here, so that only our own code differs."""
    folder = BUILD / f"release-{release}"
    python = folder / "bin" / "python"
    if not (folder / "bin" / "streamsep").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        same = [f"{name}=={version(name)}" for name in ("numpy", "scipy", "numba")]
        source = f"git+{_ROOT.as_uri()}@{release}"
        subprocess.run([python, "-m", "pip", "install", "--quiet", source, *same], check=True, env=environment())
    return str(python)


def environment(given: Mapping[str, str] = os.environ, **more: str) -> dict[str, str]:
    dropped = "PYTHONPATH", "PYTHONDONTWRITEBYTECODE"  # pip has compiled the release's modules, so ours may be too
    return {name: value for name, value in given.items() if name not in dropped} | _ONE_THREAD | more


@contextmanager
def probes(release: str = LATEST_RELEASE) -> Iterator[tuple[Probe, Probe]]:
    """Two functions, for this checkout and for the release, each of which runs a job of probe.py."""
    with ExitStack() as stack:

        def started(python: str) -> Probe:
            command, pipe = [python, "-P", _PROBE], subprocess.PIPE
            process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment())
            stack.enter_context(process)

            def run(*job: Any) -> float:
                assert process.stdin and process.stdout
                print(json.dumps(job), file=process.stdin, flush=True)
                return float(process.stdout.readline())

            return run

        yield started(sys.executable), started(released_python(release))


def in_turns(first: Callable[[], float], second: Callable[[], float], rehearse: bool = True) -> tuple[float, ...]:
    """The median of each, and that of their ratios. A rehearsal compiles what they need."""
    rounds = np.array([(first(), second()) for _ in range(rehearse + ROUNDS)])[rehearse:]
    return *np.median(rounds, 0), float(np.median(rounds[:, 0] / rounds[:, 1]))


def cold_start(python: str, *flags: str) -> float:
    """Seconds from launching the demo, with an empty kernel cache, to its first audio."""
    with tempfile.TemporaryDirectory() as folder:
        job, variables = json.dumps(["demo", *flags]), environment(NUMBA_CACHE_DIR=folder)
        command, began = [python, "-P", _PROBE], time.perf_counter()
        subprocess.run(command, input=job, cwd=folder, env=variables, capture_output=True, text=True, check=True)
        return time.perf_counter() - began
