"""The three forms of DOA kernel in Mitsufuji et al. 2020."""

from dataclasses import replace

from streamsep.methods.base import About
from streamsep.methods.presets import Preset, preset_option, undo_option
from streamsep.methods.wavenumber.loops.banded import DIAGONAL, FULL, TRIDIAGONAL
from streamsep.methods.wavenumber.model import FILTER, MOST_FULL_CHANNELS, DoaModel, doa_options

_LINE = "the positions of a uniform line of microphones"
_ABOUT = About("", _LINE, needs_array=True, frame_by_frame=True, frame_ms=128, overlap=2)
# No loading at all would leave the kernels singular, so it is the least that float32 can bear.
_PAPER = {"kernels": 8, "clustering": "mel-nmf", "start": "random", "loading": 1e-5, "emphasis": 0, "undo": "all"}
_FULL_PRESETS = {"paper": Preset(64, 2, _PAPER)}
_BANDED_PRESETS = {"paper": Preset(64, 2, _PAPER | {"filter": "full"})}
_BANDED_OPTIONS = FILTER, preset_option(_BANDED_PRESETS), undo_option("wavenumbers")


class WavenumberDiag(DoaModel):
    """Algorithms 1 and 3: kernels that are diagonal after a spatial DFT, (18), with the updates (21) or (28)."""

    about = replace(
        _ABOUT,
        good_for="Long lines of microphones, at the least cost for each",
        options=(*doa_options(loading=0.2), *_BANDED_OPTIONS),
        presets=_BANDED_PRESETS,
    )
    form = DIAGONAL


class WavenumberTridiag(DoaModel):
    """Algorithm 2: kernels that are tridiagonal after a spatial DFT, (23), with the updates (26)."""

    about = replace(
        _ABOUT,
        good_for="Lines of any length: sharper than wavenumber-diag, and still linear in cost",
        options=(*doa_options(loading=0.05), *_BANDED_OPTIONS),
        presets=_BANDED_PRESETS,
    )
    form = TRIDIAGONAL


class DoaNmf(DoaModel):
    """The paper's baseline (7): full kernels (8), and no spatial DFT."""

    about = replace(
        _ABOUT,
        good_for="A baseline for the wavenumber methods, on an array of any shape",
        needs=f"the positions of 2 to {MOST_FULL_CHANNELS} microphones",
        options=(*doa_options(loading=0.05), preset_option(_FULL_PRESETS), undo_option()),
        presets=_FULL_PRESETS,
    )
    form = FULL
