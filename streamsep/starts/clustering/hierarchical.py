"""The start of Al Tmeme et al. 2015: average-linkage clustering in each bin."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist

from streamsep.starts.clustering.permutations import envelope_orders

_MOST_FRAMES = 200  # linkage takes their number squared, so a longer recording is sampled
_MOST_PUBLISHED_FRAMES = 1000
CLUSTERS_EACH = 4  # merging stops at this many clusters for each source


def hierarchical_masks(spectra: np.ndarray, sources: int, rng: np.random.Generator) -> np.ndarray:
    """Binary masks (frames, sources, bins), in one order by their envelopes.

    Each frame of a bin joins the nearest of its largest clusters.
    """
    frames, _, bins = spectra.shape
    masks = np.zeros((sources, frames, bins), np.float32)
    for index in range(bins):
        points = _points(spectra[:, :, index])
        sample = points[:: -(-frames // _MOST_FRAMES)]
        centres = np.array([sample[members].mean(0) for members in _largest_clusters(sample, sources)])
        masks[np.sum((points[:, None] - centres) ** 2, 2).argmin(1), np.arange(frames), index] = 1
    return masks[envelope_orders(masks, rng), :, np.arange(bins)[:, None]].transpose(2, 1, 0)


def cluster_covariances(spectra: np.ndarray, sources: int) -> np.ndarray:
    """As the paper has it: the mean x x^H of each bin's largest clusters, in order of size. (sources, M, M, bins)."""
    frames, channels, bins = spectra.shape
    covariances = np.empty((sources, channels, channels, bins), complex)
    for index, x in enumerate(spectra[:: -(-frames // _MOST_PUBLISHED_FRAMES)].transpose(2, 0, 1)):
        clusters = _largest_clusters(_points(x), sources)
        for source in range(sources):
            members = x[clusters[source % len(clusters)]].astype(complex)
            covariances[source, ..., index] = members.T @ members.conj() / len(members)
    return covariances


def _points(vectors: np.ndarray) -> np.ndarray:
    """(frames, M) at unit length and with no phase at the first microphone, as real (frames, 2M)."""
    vectors = vectors.astype(np.complex128)
    vectors *= np.exp(-1j * np.angle(vectors[:, :1])) / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-30)
    return np.hstack([vectors.real, vectors.imag])


def _largest_clusters(points: np.ndarray, count: int) -> list[np.ndarray]:
    """The indices of each one's members. Of two that are equally large, the one with the earlier frame comes first."""
    labels = np.arange(len(points))
    if len(points) > count:
        labels = fcluster(linkage(pdist(points), "average"), CLUSTERS_EACH * count, "maxclust")
    clusters = [np.flatnonzero(labels == name) for name in np.unique(labels)]
    return sorted(clusters, key=lambda members: (-len(members), members[0]))[:count]
