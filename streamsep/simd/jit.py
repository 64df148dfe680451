"""How kernels are compiled and specialised.

A kernel is a loop that numba compiles. Most take `first` and `last`, the range of tiles or frames that this thread is
to do (see `parallel`), and write their result into an array that the caller gives.
"""

from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba import config
from numba.core import entrypoints
from numba.core.codegen import get_host_cpu_features
from numba.core.registry import CPUDispatcher

from streamsep.simd.cache import KernelCache
from streamsep.simd.steps import register_step

# numba does this once, at a kernel's first use, which any package with a damaged entry_points.txt would make fail.
with suppress(TypeError, ValueError):
    entrypoints.init_all()

Result = TypeVar("Result")

Size = tuple[bool, ...]
"""A length known at compile time. A tuple's length is part of its type, so `len` of one is a constant."""


def size(length: int) -> Size:
    """The `Size` of this length. A kernel is compiled once for each, with its short loops unrolled."""
    return (False,) * length


ONE = size(1)
PARTS = size(2)  # of a gradient: the negative and the positive


def _has_wide_registers() -> bool:
    """Of the processor that numba compiles for, which its cache tells apart too."""
    return "+avx512f" in (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES)


GROUP = size(8 if _has_wide_registers() else 2)
"""How many pairs of sums a loop can keep in registers. AVX-512 has room for 32 lanes values; AVX2 and NEON for 8."""


class Job(NamedTuple):
    """A kernel, and the types of arguments to compile it for."""

    module: str
    name: str
    signature: tuple[Any, ...]


_missing: ContextVar[list[Job] | None] = ContextVar("missing", default=None)


class _Kernel(CPUDispatcher):
    def __init__(self, function: Callable[..., Any]) -> None:
        options = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        # Pasted into any kernel that calls it. A call would go to whichever of two compiled copies the process
        # has met first, and they round differently.
        super().__init__(function, locals={}, targetoptions=options | {"forceinline": True})
        self._cache = KernelCache(function)

    def _compile_for_args(self, *arguments: Any) -> Callable[..., Any]:
        """numba calls this for arguments of new types, and then runs what it returns."""
        if (missing := _missing.get()) is not None:
            job = Job(self.py_func.__module__, self.__name__, tuple(map(self.typeof_pyval, arguments)))
            if job not in missing and not self._cache.holds(job.signature, self.targetctx):
                missing.append(job)
            if missing:
                return lambda *_: 0
        return super()._compile_for_args(*arguments)


def kernel(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile on first use, cache on disk, and run without the GIL."""
    return function if config.DISABLE_JIT else _Kernel(function)


def missing_kernels(work: Callable[[], object]) -> list[Job]:
    """Run work whose result does not matter, and list the kernels that it would have to compile.

    From the first of those on, calls are only noted, so the work goes on with nonsense and may end early.
    """
    missing: list[Job] = []
    token = _missing.set(missing)
    try:
        with np.errstate(all="ignore"):
            work()
    except Exception:
        if not missing:
            raise
    finally:
        _missing.reset(token)
    return missing


def inlined(function: Callable[..., Result]) -> Callable[..., Result]:
    """A step shared by kernels, which LLVM pastes into each so that its lanes stay in registers.

    It counts no references, so it can neither allocate on the heap nor return an array.
    """
    register_step(function)
    return function


@inlined
def is_member(group: int, member: int, room: int, count: int) -> bool:
    """Whether group + member < count, for sums that are taken `room` at a time, in a form that the compiler folds.

    Loop over the whole room and ask this: a loop of varying length is not unrolled, and its sums stay in memory.
    """
    return count % room == 0 or member < count % room or group + room <= count
