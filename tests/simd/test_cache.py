"""The cache of compiled kernels, through a copy of the package that has one small kernel more."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import streamsep

HELPER = "from streamsep.simd.jit import inlined\n\n@inlined\ndef step(x):\n    return x + {}\n"
KERNEL = """from streamsep.helper import step
from streamsep.simd.jit import kernel

@kernel
def run(x):
    return step(x)
"""
PROGRAM = """
from streamsep.probe import run
from numba.core import event
with event.install_recorder("numba:compile") as compilations:
    results = run(1), run(1.5)
print(*["compiled"] * bool(compilations.buffer), *results)
"""


@pytest.fixture
def package(tmp_path):
    shutil.copytree(
        Path(streamsep.__file__).parent, tmp_path / "streamsep", ignore=shutil.ignore_patterns("__pycache__", "sample")
    )
    (tmp_path / "streamsep" / "helper.py").write_text(HELPER.format(1))
    (tmp_path / "streamsep" / "probe.py").write_text(KERNEL)
    return tmp_path


def start(package, program=PROGRAM, **variables):
    others = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "CACHE_DIRECTORY", "PYTHONPATH")
    environment = {name: value for name, value in os.environ.items() if name not in others} | {
        "HOME": str(package / "home")
    }
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-B", "-c", program], cwd=package, env=environment | variables, **pipes)


def run(package, **variables):
    """The words on standard output, and the lines on standard error."""
    out, errors = start(package, **variables).communicate(timeout=120)
    return out.split(), errors.splitlines()


def test_entries_are_shared_rebuilt_when_damaged_and_outdated_by_an_inlined_helper(package):
    both = [start(package) for _ in range(2)]
    assert [(each.communicate(timeout=120)[0].split()[-2:], each.returncode) for each in both] == [
        (["2", "2.5"], 0)
    ] * 2
    assert run(package) == (["2", "2.5"], [])

    empty, cut = package.rglob("*.nbc")
    empty.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:-100])
    assert run(package) == (["compiled", "2", "2.5"], [])
    assert run(package) == (["2", "2.5"], [])

    (package / "streamsep" / "helper.py").write_text(HELPER.format(5))
    assert run(package) == (["compiled", "6", "6.5"], [])
    assert not list(package.rglob("*.partial"))


def test_a_kernel_that_calls_another_gives_the_same_when_just_compiled_as_when_loaded(package):
    program = """
import hashlib, numpy as np
from streamsep.pipeline import stft
hop = np.random.default_rng(0).standard_normal((256, 4), np.float32)
print(hashlib.sha256(stft.Analysis(stft.low_delay(768, 256), 4).push(hop).tobytes()).hexdigest())
"""
    (digest,), errors = run(package, program=program)
    assert run(package, program=program) == ([digest], errors) and list(package.rglob("*.forward-*.nbc"))


def test_with_nowhere_to_write_it_runs_and_says_so_once(package):
    for blocked in package / "streamsep" / "__pycache__", package / "home":
        blocked.touch()  # a file in a folder's place stops root too
    out, (said,) = run(package)
    assert out == ["compiled", "2", "2.5"]
    assert "NUMBA_CACHE_DIR" in said and "streamsep prepare" in said
    assert run(package, CACHE_DIRECTORY=str(package / "service"))[1] == []
    assert run(package, CACHE_DIRECTORY=str(package / "service")) == (["2", "2.5"], [])


def test_a_full_disk_leaves_no_entry_behind(package):
    limit = "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN)"
    limit += "; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    with (package / "streamsep" / "probe.py").open("a") as probe:
        probe.write(limit)
    out, (said,) = run(package, NUMBA_CACHE_DIR=str(package / "kernels"))
    assert out == ["compiled", "2", "2.5"] and "free space" in said
    assert not list((package / "kernels" / "streamsep").iterdir())


AHEAD = """
import numpy as np
from streamsep.probe import run
from streamsep.simd import workers
from streamsep.simd.jit import missing_kernels
workers.usable_cores = lambda: 2
work = lambda: [run(kind(1)) for kind in (np.int8, np.int16, np.int32, np.int64, np.float32, np.float64, np.int8)]
shown = []
workers.compile_in_parallel(missing_kernels(work), lambda *progress: shown.append(progress))
print(sorted(shown) == [(done, 6) for done in range(7)], len(missing_kernels(work)), sum(work()))
"""


def test_missing_kernels_are_listed_once_and_compiled_with_progress(package):
    assert run(package, program=AHEAD) == (["True", "0", "14.0"], [])
    assert len(list(package.rglob("*.nbc"))) == 6


def test_a_worker_stores_what_it_is_sent(package):
    program = """
import pickle, numba
from streamsep.simd.jit import Job
from streamsep.simd.workers import start_module
jobs = [Job("streamsep.probe", "run", (kind,)) for kind in (numba.int64, numba.float64)]
print(start_module("streamsep.simd.workers").communicate(b"".join(map(pickle.dumps, jobs)))[0].decode())
"""
    assert run(package, program=program) == (["..."], [])
    assert run(package) == (["2", "2.5"], [])
