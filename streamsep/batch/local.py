"""Run tasks on this machine's processes, any of which may die.

The standard pools do not serve: one dead worker hangs `multiprocessing.Pool`, and fails every task of a
`ProcessPoolExecutor` without saying which one was at fault.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from streamsep import machine

ATTEMPTS = 2
_WORKER_BYTES = 600 * 2**20  # with a few minutes of audio
_WHISPER_BYTES = 600 * 2**20  # more, with the default model
_MOST_ON_WINDOWS = 61  # pipes that it can wait for


class WorkerLostError(Exception):
    """Stands for the result of a task that no worker could finish."""


def worker_count(wanted: int | None, threads: int, transcribes: bool = False) -> int:
    """As many as are `wanted`, or else as the cores and the memory allow."""
    each_bytes = _WORKER_BYTES + transcribes * _WHISPER_BYTES
    count = wanted or min(machine.usable_cores() // threads, machine.memory_bytes() // each_bytes)
    return max(1, min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count)


def run_locally(function: Callable[[Any], Any], tasks: Sequence[Any], processes: int) -> Generator[tuple[int, Any]]:
    """Each task's index and result, as they finish. Closing it ends the workers at once. For the main thread only."""
    waiting = deque(range(len(tasks)))
    attempts: Counter[int] = Counter()
    idle: list[_Worker] = []
    busy: dict[Any, tuple[_Worker, int]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < processes:
                worker, index = idle.pop() if idle else _Worker(function), waiting.popleft()
                busy[worker.pipe] = worker, index
                attempts[index] += 1
                with suppress(OSError):  # a dead worker shows below
                    worker.pipe.send(tasks[index])
            for pipe in wait(list(busy)):
                worker, index = busy.pop(pipe)
                try:
                    result = worker.pipe.recv()
                    idle.append(worker)
                except (EOFError, OSError):
                    worker.end()
                    if attempts[index] < ATTEMPTS:
                        waiting.append(index)
                        continue
                    result = WorkerLostError(
                        f"Its worker died {ATTEMPTS} times (exit code {worker.process.exitcode}): "
                        "if memory ran out, give fewer --jobs or use --mode replay."
                    )
                yield index, result
    finally:
        for worker in [*idle, *(worker for worker, _ in busy.values())]:
            worker.end()


class _Worker:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        context = multiprocessing.get_context("spawn")  # forking is unsafe once a progress bar has its thread
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
        # Ctrl-C is the parent's to handle, and a worker inherits being deaf to it from its first instruction.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self.process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
        theirs.close()
        with suppress(OSError):
            self.pipe.send(function)

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Windows does not pass it on
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        function = pipe.recv()
        while True:
            pipe.send(function(pipe.recv()))


def _leave_with_parent() -> None:
    """So that no orphan still writes when a killed batch is resumed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
