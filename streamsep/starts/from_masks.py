"""What any model needs in order to start from masks."""

import numpy as np

from streamsep.starts.clustering.permutations import best_orders

LEAST_SHARE = 1e-3  # of each bin, for each source


def in_output_order(masks: np.ndarray, separated: np.ndarray) -> np.ndarray:
    """Reorder masks (frames, sources, bins), so that each is on the output that has most of it.

    `separated` is what `Model.separate` gives for the same frames.
    """
    return masks[:, output_order(masks, separated)]


def output_order(masks: np.ndarray, separated: np.ndarray) -> np.ndarray:
    """For each output, the index of the mask that `in_output_order` puts there."""
    return best_orders(np.einsum("tnf,tcf->nc", np.abs(separated[:, :, 0]), masks)[None])[0]


def source_powers(masks: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """The mixture's power under each of the masks (frames, sources, bins), as (sources, frames, bins)."""
    powers = np.add(masks.swapaxes(0, 1), np.float32(LEAST_SHARE), order="C")
    powers *= np.mean(np.abs(spectra) ** 2, 1)
    return powers
