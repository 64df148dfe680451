"""The separation methods by name. Each is imported when chosen, so the names cost nothing to list."""

from importlib import import_module

from streamsep.errors import UsageError
from streamsep.methods.base import Method, Model
from streamsep.options import suggestion
from streamsep.settings import Settings

METHODS = {
    "fastmnmf2": "fastmnmf2.FastMnmf2",
    "talkers": "talkers.Talkers",
    "fastmnmf": "fastmnmf.FastMnmf",
    "regularized-fastmnmf": "regularized_fastmnmf.RegularizedFastMnmf",
    "ilrma": "ilrma.Ilrma",
    "auxiva": "auxiva.AuxIva",
    "mnmf": "mnmf.Mnmf",
    "wavenumber-diag": "wavenumber_diag.WavenumberDiag",
    "wavenumber-tridiag": "wavenumber_tridiag.WavenumberTridiag",
    "doa-nmf": "doa_nmf.DoaNmf",
    "level-time-is": "level_time_is.LevelTimeIs",
    "level-time-euc": "level_time_euc.LevelTimeEuc",
    "ntf2d": "ntf2d.Ntf2d",
    "mvdr": "mvdr.Mvdr",
    "delay-sum": "delay_sum.DelaySum",
}


def load_method(name: str) -> type[Method]:
    if name not in METHODS:
        raise UsageError(f"There is no method {name!r}: {suggestion(name, METHODS)}")
    module, _, model = METHODS[name].rpartition(".")
    return getattr(import_module(f"{__name__}.{module}"), model)


def new_model(settings: Settings) -> Model:
    method = load_method(settings.method)
    assert issubclass(method, Model)
    return method(settings)
