"""Clocks, peak memory and test signals."""

import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy.signal import resample_poly
from threadpoolctl import threadpool_limits

from offline.data import shared_module
from offline.scenes import load_scene

Result = TypeVar("Result")


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The shortest wall time: other programs only ever add to it."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def gemm_gflops() -> float:
    """What one core reaches when it multiplies float32 matrices."""
    matrix = np.ones((1536, 1536), np.float32)
    return 2 * len(matrix) ** 3 / seconds(lambda: matrix @ matrix, 10) / 1e9


def _with_peak(function: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    with threadpool_limits(1):
        result = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # ru_maxrss would include the parent's peak
        return result, float(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_fresh_process(function: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    """The function's result, and its process's peak memory in MiB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def office_mixture(channels: int, sources: int, rate: int = 16000) -> np.ndarray:
    """Twenty seconds of talkers in the measured office, (samples, channels)."""
    renderer = shared_module("scenes")
    talkers = list(zip((2033, 3331, 2414, 3080), (7, 9, 5, 1), strict=True))[:sources]
    recipe = renderer.Scene(
        tuple(range(0, 2 * channels, 2)),
        tuple(renderer.still(f"speech/{talker}", f"office/{place}") for talker, place in talkers),
        seconds=20,
    )
    return resample_poly(load_scene(f"office{channels}x{sources}", recipe).mix, rate // 16000, 1).astype(np.float32)
