"""The usual hop of `fastmnmf2` at low latency: its `admit` and `separate`, as five kernels on buffers made once."""

from math import inf

import numpy as np

from streamsep.methods.base import Model
from streamsep.methods.diagonalized.fastmnmf2 import FastMnmf2
from streamsep.methods.diagonalized.loops import diagonalizer, lowrank
from streamsep.methods.diagonalized.model import Frames
from streamsep.nmf.updates import FIRST_UPDATES
from streamsep.pipeline.subarray import RUNAWAY
from streamsep.settings import Settings
from streamsep.simd.jit import kernel
from streamsep.simd.lanes import abs2, lane_sum
from streamsep.simd.tiles import LANES, either_order, empty, tile_count
from streamsep.simd.views import complexes


@kernel
def _pack_scaled(spectra: np.ndarray, gain: float, tiled: np.ndarray) -> None:
    """(1, M, bins) times `gain` into complex lanes (1, tiles, M). Spare lanes repeat the last bin."""
    scale = np.float32(gain)
    for tile in range(tiled.shape[1]):
        for m in range(spectra.shape[1]):
            bins, parts = spectra[0, m, tile * LANES : (tile + 1) * LANES], tiled[0, tile, m]
            for lane in range(len(bins)):
                parts[0, lane], parts[1, lane] = scale * bins[lane].real, scale * bins[lane].imag
            for lane in range(len(bins), LANES):
                parts[0, lane], parts[1, lane] = scale * bins[-1].real, scale * bins[-1].imag


@kernel
def _unpack_if_tame(tiled: np.ndarray, gain: float, separated: np.ndarray) -> bool:
    """Complex lanes (1, tiles, N, 1) over `gain` into (1, N, 1, bins).

    Returns whether the sources are finite, and not far louder than their sum.
    """
    images, scale = complexes(tiled), np.float32(1 / gain)
    apart = together = 0.0
    for tile in range(tiled.shape[1]):
        total = 0j
        for n in range(tiled.shape[2]):
            bins, parts = separated[0, n, 0, tile * LANES : (tile + 1) * LANES], tiled[0, tile, n, 0]
            for lane in range(len(bins)):
                bins[lane] = complex(scale * parts[0, lane], scale * parts[1, lane])
            for lane in range(len(bins), LANES):
                parts[0, lane] = parts[1, lane] = 0
            apart += abs2(images[0, tile, n, 0])
            total += images[0, tile, n, 0]
        together += abs2(total)
    return lane_sum(apart) <= RUNAWAY * lane_sum(together) < inf


class HopFilter:
    """For frames of all the microphones, and sources at one of them."""

    def __init__(self, settings: Settings) -> None:
        self._tiles, sources = tile_count(settings.bins), settings.sources
        self._frames = Frames(
            spectra=empty((1, self._tiles, settings.channels, 2, LANES)),
            power=empty((1, self._tiles, settings.channels, LANES)),
            activations=np.empty((1, sources, settings.bases), np.float32),
        )
        self._spectra, self._power = either_order(self._frames.spectra), either_order(self._frames.power)
        self._images, self._shape = empty((1, self._tiles, sources, 1, 2, LANES)), (1, sources, 1, settings.bins)
        self._microphones = list(np.arange(settings.channels, dtype=np.int64)[:, None])
        self._model: FastMnmf2 | None = None

    def apply(self, model: Model, spectra: np.ndarray, gain: float, microphone: int) -> np.ndarray | None:
        """(1, channels, bins), which `gain` conditions -> (1, sources, 1, bins). The `model` is a snapshot.

        None for another kind of model, or for a result that needs `Subarray.filter`'s care.
        """
        if type(model) is not FastMnmf2 or model.settings.channels != spectra.shape[1]:
            return None
        if model is not self._model:
            self._model, self._factors = model, model.factors(self._frames)
            self._matrices = model.parameters.diagonalizer, model.inverse()[0]
        tiled, factors, separated = self._frames.spectra, self._factors, np.empty(self._shape, np.complex64)
        _pack_scaled(spectra, gain, tiled)
        diagonalizer.project(0, self._tiles, self._spectra, self._matrices[0], self._power, model.shape.channels)
        factors.activations.fill(1)
        lowrank.update_activations(0, 1, self._power, factors, model.parameters.weights, FIRST_UPDATES, False)
        wanted = self._microphones[microphone]
        diagonalizer.wiener_filter(0, self._tiles, tiled, self._matrices, factors, wanted, self._images)
        return separated if _unpack_if_tame(self._images, gain, separated) else None
