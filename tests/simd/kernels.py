"""Which kernels a piece of work runs, whatever is in the cache and whatever earlier tests have loaded."""

import sys
from contextlib import contextmanager
from unittest.mock import patch

from streamsep.simd.jit import _Kernel


def _imported_kernels():
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("streamsep.") and module]
    return {value for module in modules for value in vars(module).values() if isinstance(value, _Kernel)}


@contextmanager
def kernels_run():
    """Gives a set that fills with (name, signature). Emptied dispatch tables send every call through one hook."""
    run, original = set(), _Kernel._compile_for_args

    def record(kernel, *arguments):
        run.add((kernel.__name__, tuple(map(kernel.typeof_pyval, arguments))))
        return original(kernel, *arguments)

    for kernel in _imported_kernels():
        kernel._clear()
    try:
        with patch.object(_Kernel, "_compile_for_args", record):
            yield run
    finally:
        for kernel in _imported_kernels():
            kernel._clear()
            for compiled in list(kernel.overloads.values()):
                kernel.add_overload(compiled)


def assert_warm_up_covers(make, use):
    """`use(make())` runs no kernel, for any types, that `make` has not run. Returns what `use` does."""
    with kernels_run() as warmed:
        made = make()
    with kernels_run() as used:
        result = use(made)
    assert used and not used - warmed, f"compiled mid-stream: {used - warmed}"
    return result
