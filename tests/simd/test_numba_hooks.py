"""The private parts of numba that simd/ overrides or calls. A renamed override would be ignored without a word."""

import inspect
import tomllib
from pathlib import Path

import numba
import pytest
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import CPUDispatcher
from packaging.requirements import Requirement

from streamsep.simd.cache import KernelCache
from streamsep.simd.jit import _Kernel
from streamsep.simd.steps import _UnassembledLibrary

OVERRIDES = {
    (_Kernel, CPUDispatcher): ["_compile_for_args"],
    (KernelCache, NullCache): ["load_overload", "save_overload"],
    (_UnassembledLibrary, JITCodeLibrary): ["_optimize_final_module", "_finalize_final_module"],
}


@pytest.mark.parametrize(
    ("ours", "theirs", "name"), [(*classes, name) for classes, names in OVERRIDES.items() for name in names]
)
def test_numba_has_each_method_that_is_overridden(ours, theirs, name):
    positional = [
        [
            each.kind
            for each in inspect.signature(getattr(kind, name)).parameters.values()
            if each.kind != each.VAR_KEYWORD
        ]
        for kind in (ours, theirs)
    ]
    assert name in vars(ours) and positional[0] == positional[1]


def test_no_override_is_missing_from_that_list():
    for (ours, theirs), names in OVERRIDES.items():
        assert {name for name in vars(ours) if hasattr(theirs, name) and not name.startswith(("__", "_abc"))} <= {
            *names,
            "_numba_type_",
        }


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (compiler.CompileResult, "_rebuild"),
        (compiler.CompileResult, "_reduce"),
        (compiler, "compile_extra"),
        (serialize, "dumps"),
        (CPUDispatcher, "typeof_pyval"),
        (JITCodeLibrary, "_finalized"),
        (JITCodeLibrary, "has_dynamic_globals"),
        (numba.njit(lambda: 0), "_cache"),
        *(
            (compiler.Flags, flag)
            for flag in ("no_compile", "no_cpython_wrapper", "no_cfunc_wrapper", "forceinline", "nrt")
        ),
    ],
)
def test_numba_has_each_private_name_that_is_used(owner, name):
    assert hasattr(owner, name)


def test_no_numba_newer_than_the_tested_one_can_be_installed():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (allowed,) = (each.specifier for each in map(Requirement, project["dependencies"]) if each.name == "numba")
    assert numba.__version__ in allowed and "0.68.99" in allowed and "0.69.0" not in allowed
