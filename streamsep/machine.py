"""The memory and the cores that this process may really use, which in a container are not the machine's."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from math import ceil
from pathlib import Path

PROC, CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
_UNKNOWN_MEMORY = 16 * 2**30  # Windows has no sysconf
_INTERPRETER_BYTES = 250 * 2**20  # of Python with NumPy and numba, before any audio


def memory_bytes() -> int:
    """What one separation may allocate: three quarters of the machine's memory, or of what a limit leaves."""
    try:
        allowed = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    except (AttributeError, ValueError, OSError):
        allowed = [_UNKNOWN_MEMORY]
    for name, controller in ("memory.max", ""), ("memory.high", ""), ("memory.limit_in_bytes", "memory"):
        allowed += [numbers[0] - _INTERPRETER_BYTES for numbers in _cgroup_numbers(controller, name)]
    return max(0, min([*allowed, *_left_by_ulimit()]) * 3 // 4)


def usable_cores() -> int:
    """Those that the process may run on, or fewer under a CPU quota."""
    cores = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    quotas = [*_cgroup_numbers("", "cpu.max"), *_cgroup_numbers("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min(cores + [ceil(numbers[0] / numbers[1]) for numbers in quotas if len(numbers) == 2])


def size_text(count: float) -> str:
    return f"{count / 2**30:.1f} GiB" if count >= 2**30 else f"{count / 2**20:.0f} MiB"


def _cgroup_numbers(controller: str, *names: str) -> Iterator[list[int]]:
    """The limits in these files, for this process's control group and each above it. "" is version 2's hierarchy."""
    groups = ["/"]  # inside a container the group's own path may not be mounted
    with suppress(OSError, ValueError):
        lines = [line.split(":", 2) for line in (PROC / "cgroup").read_text().splitlines()]
        groups += [path for _, controllers, path in lines if controller in controllers.split(",")]
    for group in {each for path in groups for each in (Path(path), *Path(path).parents)}:
        folder = CGROUPS / controller / group.relative_to(group.anchor)
        with suppress(OSError, ValueError):  # "max" is no limit, and neither is -1
            numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
            if min(numbers) > 0:
                yield numbers


def _left_by_ulimit() -> Iterator[int]:
    """`ulimit -v` and `-d` count what is mapped already, and libraries map a great deal."""
    if sys.platform == "win32":
        return
    import resource

    for kind, column in (resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5):
        limit, used = resource.getrlimit(kind)[0], 0
        if limit != resource.RLIM_INFINITY:
            with suppress(OSError):
                used = int((PROC / "statm").read_text().split()[column]) * resource.getpagesize()
            yield limit - used
