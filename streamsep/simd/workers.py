"""Compile kernels on several cores. numba compiles one at a time, so the others are processes that fill the cache."""

import gc
import os
import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from itertools import count
from threading import Thread
from types import FunctionType
from typing import Any

from streamsep.machine import memory_bytes, usable_cores
from streamsep.simd.jit import Job

_MOST_WORKERS = 3  # more would only wait for the largest kernel
_WORKER_BYTES = 400 * 2**20
_JOBS_FOR_A_WORKER = 3  # fewer are done before it has started


def start_module(name: str) -> subprocess.Popen[bytes]:
    """Run a module of this very installation, with pipes to it and from it."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command, pipe = [sys.executable, "-P", "-m", name], subprocess.PIPE
    return subprocess.Popen(command, bufsize=0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)


def end_process(process: subprocess.Popen[bytes]) -> None:
    with process:
        process.kill()


def compile_in_parallel(jobs: list[Job], progress: Callable[[int, int], None]) -> None:
    """The largest first. A job that a worker fails at is compiled when its kernel is first called, as any other."""
    waiting, done = deque(sorted(jobs, key=lambda job: -_code_size(_kernel_of(job).py_func, set()))), count(1)

    def take() -> Iterator[Job]:
        with suppress(IndexError):
            while True:
                yield waiting.popleft()
                progress(next(done), len(jobs))

    def feed(worker: subprocess.Popen[bytes], is_ready: list[bool]) -> None:
        assert worker.stdin and worker.stdout
        with suppress(OSError, ValueError):
            is_ready.append(bool(worker.stdout.read(1)))
            for job in take() if is_ready[0] else ():
                worker.stdin.write(pickle.dumps(job))
                if not worker.stdout.read(1):
                    return

    workers: list[tuple[subprocess.Popen[bytes], Thread, list[bool]]] = []
    room = min(usable_cores() - 1, memory_bytes() // _WORKER_BYTES - 1, len(jobs) // _JOBS_FOR_A_WORKER, _MOST_WORKERS)
    progress(0, len(jobs))
    try:
        with suppress(OSError):
            for _ in range(room):
                worker, is_ready = start_module(__name__), list[bool]()
                workers.append((worker, Thread(target=feed, args=(worker, is_ready), daemon=True), is_ready))
                workers[-1][1].start()
        for job in take():
            _kernel_of(job).compile(job.signature)
        for _, feeder, is_ready in workers:
            if is_ready:
                feeder.join()
    finally:
        for worker, _, _ in workers:
            end_process(worker)


def _kernel_of(job: Job) -> Any:
    return getattr(import_module(job.module), job.name)


def _code_size(function: Any, counted: set[Any]) -> int:
    """Of the function and the steps that it calls, which tells roughly how long it takes to compile."""
    function = getattr(function, "py_func", function)
    if not isinstance(function, FunctionType) or function in counted:
        return 0
    counted.add(function)
    called = (function.__globals__.get(name) for name in function.__code__.co_names)
    return len(function.__code__.co_code) + sum(_code_size(each, counted) for each in called)


def _serve() -> None:
    """Each byte written says that this worker is free."""
    gc.disable()  # a worker's life is short, and collecting among numba's objects is slow
    with suppress(EOFError):
        while os.write(sys.stdout.fileno(), b"."):
            job = pickle.load(sys.stdin.buffer)
            _kernel_of(job).compile(job.signature)


if __name__ == "__main__":
    _serve()
