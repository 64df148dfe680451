"""The blind start of Al Tmeme et al. 2015, section III E, in plain float64."""

import numpy as np

from streamsep.starts.clustering.hierarchical import CLUSTERS_EACH
from streamsep.starts.svd2d import LEAST_SINGULAR_VALUE


def positive_triplets(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The dominant singular vectors of each C_k^+, as (count, rows) and (count, columns)."""
    left, values, right = np.linalg.svd(matrix)
    parts = [np.linalg.svd(np.maximum(np.outer(left[:, k], right[k]), 0)) for k in range(count)]
    is_real = values[:count, None] > LEAST_SINGULAR_VALUE * values[0]
    return np.abs([part.U[:, 0] for part in parts]) * is_real, np.abs([part.Vh[0] for part in parts]) * is_real


def svd2d(magnitudes: np.ndarray, count: int, layers: int) -> tuple[np.ndarray, np.ndarray]:
    """W (layers, K, F) and H (layers, K, T) of the mixture's magnitudes (T, F)."""
    h, w = ([first] for first in positive_triplets(magnitudes, count))
    for i in range(1, layers):
        y = np.zeros_like(magnitudes)
        y[i:, i:] = h[-1][:, :-i].T @ w[-1][:, :-i]  # step 1
        in_time, in_frequency = positive_triplets(y, count)  # steps 2 to 4
        h.append(in_time)
        w.append(in_frequency)
    return np.array(w), np.array(h)


def largest_clusters(x: np.ndarray, count: int) -> list[list[int]]:
    """Of one bin's frames (T, M). The distance is Euclidean: the paper's Itakura-Saito is not defined for them."""
    unit = x / np.linalg.norm(x, axis=1, keepdims=True) * np.exp(-1j * np.angle(x[:, :1]))
    distances = np.linalg.norm(unit[:, None] - unit, axis=2)
    clusters = [[frame] for frame in range(len(x))]
    while len(clusters) > CLUSTERS_EACH * count:
        shares = np.array([np.bincount(members, minlength=len(x)) / len(members) for members in clusters])
        between = shares @ distances @ shares.T + np.diag(np.full(len(clusters), np.inf))
        first, second = sorted(np.unravel_index(between.argmin(), between.shape))
        clusters[first] += clusters.pop(second)
    return sorted(clusters, key=len, reverse=True)[:count]


def cluster_covariances(spectra: np.ndarray, sources: int) -> np.ndarray:
    """(N, F, M, M), for spectra (T, F, M)."""
    means = [
        [x[each].T @ x[each].conj() / len(each) for each in largest_clusters(x, sources)]
        for x in spectra.swapaxes(0, 1)
    ]
    return np.swapaxes(means, 0, 1)
