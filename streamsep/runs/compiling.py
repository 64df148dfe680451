"""Compile kernels before they are needed: ahead of a run, or beside a live stream that has lost a microphone."""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from streamsep.errors import UsageError
from streamsep.outputs.view import View
from streamsep.pipeline.stream import compile_kernels
from streamsep.pipeline.subarray import microphones_for, narrowed
from streamsep.settings import Settings
from streamsep.simd import cache
from streamsep.simd.jit import Job, missing_kernels
from streamsep.simd.workers import compile_in_parallel, end_process, start_module

COMPILING = "Compiling for this method and array, which happens only once."


def compile_for(settings: Settings, view: View, offline: bool = False) -> None:
    """Load a run's kernels. Those that are not in the cache are compiled on all cores, in view."""
    work = partial(compile_kernels, replace(settings, threads=1), offline)
    tried: list[Job] = []
    # A rehearsal on nonsense may miss some kernels, so there is another. A job comes back if it cannot be stored.
    while jobs := [job for job in missing_kernels(work) if job not in tried]:
        if not tried:
            view.say(COMPILING)
        compile_in_parallel(jobs, partial(_show_progress, view, len(tried)))
        tried += jobs
    if tried:
        work()
        view.end_progress()


def _show_progress(view: View, earlier: int, done: int, total: int) -> None:
    view.progress(earlier + done, earlier + total, "Compiling kernel")


def prepare(settings: Settings, view: View) -> None:
    """Compile and store all that streams and full batches with these settings run, also with one microphone fewer."""
    fewer = microphones_for(settings, np.arange(settings.channels) == settings.channels - 1)
    for count in dict.fromkeys([settings.channels, len(fewer)]):
        view.say(f"Preparing {settings.method} for {count} microphones.")
        own = replace(narrowed(settings, list(range(count))), reference=None)
        own = replace(own, echo_channels=tuple(range(count, own.columns)))
        compile_for(own, view)
        compile_for(own, view, offline=True)
    if cache.KernelCache.has_failed:
        raise UsageError(f"Nothing was stored: set {cache.VARIABLE} to a writable folder, here and for the runs.")


class BackgroundCompiler:
    """Compiles into the cache in another process. In this one it would hold the GIL, and with it the audio."""

    def __init__(self) -> None:
        self._processes: dict[int, subprocess.Popen[bytes]] = {}

    def is_compiled(self, settings: Settings) -> bool:
        """Start compiling for this many microphones, if that has not begun. Returns whether it has ended."""
        if settings.channels not in self._processes:
            process = self._processes[settings.channels] = start_module(__name__)
            assert process.stdin
            with suppress(OSError), process.stdin:
                pickle.dump(settings, process.stdin)
        return self._processes[settings.channels].poll() is not None

    def close(self) -> None:
        for process in self._processes.values():
            end_process(process)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)
    compile_kernels(pickle.load(sys.stdin.buffer))
