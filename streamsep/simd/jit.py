"""How kernels are compiled and specialised.

A kernel is a loop that numba compiles. Most take `first` and `last`, the range of tiles or frames that this thread is
to do (see `parallel`), and write their result into an array that the caller gives.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from numba import config, njit
from numba.core import event
from numba.core.codegen import get_host_cpu_features

from streamsep.simd.cache import KernelCache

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


def kernel(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile on first use, cache on disk, and run without the GIL."""
    dispatcher = njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    if not config.DISABLE_JIT:
        dispatcher._cache = KernelCache(function)
    return dispatcher


def inlined(function: Callable[..., Result]) -> Callable[..., Result]:
    """A step shared by kernels, which LLVM pastes into each so that its lanes stay in registers."""
    return njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


@inlined
def is_member(group: int, member: int, room: int, count: int) -> bool:
    """Whether group + member < count, for sums that are taken `room` at a time, in a form that the compiler folds.

    Loop over the whole room and ask this: a loop of varying length is not unrolled, and its sums stay in memory.
    """
    return count % room == 0 or member < count % room or group + room <= count


class _FirstCompilation(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._pending = [notify]

    def on_start(self, _: Any) -> None:
        if self._pending:
            self._pending.pop()()

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def when_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once if anything inside has to be compiled rather than loaded from the cache."""
    with event.install_listener("numba:compile", _FirstCompilation(notify)):
        yield
