"""Start FastMNMF2 from clustering, without which it separates little when sources outnumber microphones."""

from typing import TYPE_CHECKING

import numpy as np

from streamsep.kernels.tiles import complex_from_tiles, to_tiles
from streamsep.methods import nmf
from streamsep.methods.base import Frames
from streamsep.methods.clustering import soft_masks
from streamsep.methods.clustering.starting import in_output_order, source_powers
from streamsep.methods.svd2d import start_source_model

if TYPE_CHECKING:
    from streamsep.methods.fastmnmf2 import FastMnmf2

_SPATIAL_UPDATES = 10


def start_from_clusters(model: "FastMnmf2", frames: Frames, keep_order: bool = False) -> None:
    """Fit the bases and activations to the masked mixture, then the diagonalizer and the gains with those held.

    With `keep_order`, each source stays on the output that had most of it.
    """
    settings, gains = model.settings, model.parameters["gains"]
    spectra = complex_from_tiles(frames["spectra"], settings.bins, 1)
    masks = soft_masks(spectra, settings, model.rng)
    if keep_order:
        masks = in_output_order(masks, model.separate(frames, spectra, [0]))
    bases = np.empty((settings.sources, 1, settings.bases, settings.bins), np.float32)
    start_source_model(source_powers(masks, spectra), bases, frames["activations"][:, :, None, None], model.rng)
    model.parameters["bases"][:] = to_tiles(bases[:, 0])
    for sums in model.statistics.values():
        sums[:] = 0
    for _ in range(_SPATIAL_UPDATES):
        model.update_diagonalizer(frames)
        gains[:] = nmf.updated(gains, model.shared_gain_gradients(frames), model.statistics["gains"])
