"""The start of Al Tmeme et al. 2015: average-linkage clustering in each bin, here ordered by envelopes."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist

from streamsep.starts.clustering.permutations import envelope_orders

_MOST_FRAMES = 200  # linkage takes their number squared, so a longer recording is sampled
_CLUSTERS_EACH = 4  # merging stops at this many clusters for each source


def hierarchical_masks(spectra: np.ndarray, sources: int, rng: np.random.Generator) -> np.ndarray:
    """Binary masks (frames, sources, bins): each frame of a bin joins the nearest of its largest clusters."""
    frames, _, bins = spectra.shape
    masks = np.zeros((sources, frames, bins), np.float32)
    for index in range(bins):
        vectors = spectra[:, :, index].astype(np.complex128)
        vectors *= np.exp(-1j * np.angle(vectors[:, :1])) / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-30)
        points = np.hstack([vectors.real, vectors.imag])
        centres = _largest_clusters(points[:: -(-frames // _MOST_FRAMES)], sources)
        masks[np.sum((points[:, None] - centres) ** 2, 2).argmin(1), np.arange(frames), index] = 1
    return masks[envelope_orders(masks, rng), :, np.arange(bins)[:, None]].transpose(2, 1, 0)


def _largest_clusters(points: np.ndarray, count: int) -> np.ndarray:
    if len(points) <= count:
        return points
    labels = fcluster(linkage(pdist(points), "average"), _CLUSTERS_EACH * count, "maxclust")
    names, sizes = np.unique(labels, return_counts=True)
    return np.array([points[labels == name].mean(0) for name in names[np.argsort(-sizes)[:count]]])
