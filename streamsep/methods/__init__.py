"""The separation methods by name. Each is imported when chosen, so the names cost nothing to list.

    diagonalized/   FastMNMF2, FastMNMF and its regularized form (Kamo et al. 2020), ILRMA, AuxIVA
    fullrank/       MNMF, and K-wNTF2D (Al Tmeme et al. 2015)
    wavenumber/     NMF with banded direction kernels (Mitsufuji et al. 2020)
    level_time/     NMF with level and time differences (Carabias-Orti et al. 2018)
    beamformers/    MVDR, and delay-and-sum
    block_method.py the public base class of a user's method; block_model.py runs one, and plugins.py finds them
    instruments/    music: masks from the directions of onsets, which is the default method's preset "music"
    presets.py      how a paper's own algorithm is asked for
    steered.py      what level_time/ and beamformers/ share: a direction for each source

A method's `iterate` has its paper's update rules, with `LevelTime.localize` for that method's first stage. `talkers`
has a package of its own, conversation/. docs/bibliography.md lists the papers.
"""

from importlib import import_module

from streamsep.errors import UsageError
from streamsep.methods.base import Method, Model
from streamsep.methods.block_model import model_for
from streamsep.methods.presets import Preset
from streamsep.options import suggestion
from streamsep.settings import Settings

METHODS = {
    "fastmnmf2": "diagonalized.fastmnmf2.FastMnmf2",
    "talkers": "streamsep.conversation.method.Talkers",
    "fastmnmf": "diagonalized.fastmnmf.FastMnmf",
    "regularized-fastmnmf": "diagonalized.regularized_fastmnmf.RegularizedFastMnmf",
    "ilrma": "diagonalized.ilrma.Ilrma",
    "auxiva": "diagonalized.auxiva.AuxIva",
    "mnmf": "fullrank.mnmf.Mnmf",
    "wavenumber-diag": "wavenumber.variants.WavenumberDiag",
    "wavenumber-tridiag": "wavenumber.variants.WavenumberTridiag",
    "doa-nmf": "wavenumber.variants.DoaNmf",
    "level-time-is": "level_time.variants.LevelTimeIs",
    "level-time-euc": "level_time.variants.LevelTimeEuc",
    "ntf2d": "fullrank.ntf2d.Ntf2d",
    "mvdr": "beamformers.mvdr.Mvdr",
    "delay-sum": "beamformers.delay_sum.DelaySum",
}


def method_names() -> list[str]:
    """Ours, and then those of other packages, which may fail to load."""
    from streamsep.methods import plugins

    return list(dict.fromkeys([*METHODS, *plugins.entry_points()]))


def load_method(name: str | type) -> type[Method]:
    """What runs the method of this name, or this `BlockMethod`. Raises UsageError if there is none."""
    if not isinstance(name, str):
        return model_for(name)
    if name in METHODS:
        return _imported(METHODS[name])
    from streamsep.methods import plugins  # here, as importlib.metadata is slow to import

    if method := plugins.load(name):
        return method
    raise UsageError(f"There is no method {name!r}: {suggestion(name, method_names())}")


def method_of(settings: Settings) -> type[Method]:
    """The class that runs with these settings: the method's, unless the preset has its own."""
    method = load_method(settings.method_class or settings.method)
    return with_preset(method, method.about.presets.get(settings.options.get("preset", "")), settings.streaming)


def with_preset(method: type[Method], preset: Preset | None, streaming: bool) -> type[Method]:
    return _imported(preset.models[streaming]) if preset and preset.models else method


def new_model(settings: Settings) -> Model:
    """An untrained model of the settings' method, which must be a `Model`."""
    method = method_of(settings)
    assert issubclass(method, Model)
    return method(settings)


def _imported(path: str) -> type[Method]:
    module, _, name = path.rpartition(".")
    return getattr(import_module(module if module.startswith("streamsep.") else f"{__name__}.{module}"), name)
