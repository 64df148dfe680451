"""The permutation problem (Sawada et al. 2011): put each frequency's clusters in one order, by when they are active."""

from itertools import permutations

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import linear_sum_assignment

_TRIES = 4
_NEIGHBOURHOODS = (4, 4, 8, 8, 16, 16, 32, 32)  # each pass compares a bin with the nearest bins / this
_MOST_ENUMERATED = 5


def envelope_orders(masks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(bins, sources): which cluster of `masks` (clusters, frames, bins) each source is in each bin."""
    envelopes = np.array(masks.transpose(2, 0, 1), order="C")
    envelopes -= envelopes.mean(2, keepdims=True)
    envelopes /= np.linalg.norm(envelopes, axis=2, keepdims=True) + 1e-9
    bins = len(envelopes)
    seeds = [envelopes.mean(0), *envelopes[rng.integers(bins // 16, bins // 2, _TRIES)]]
    orders = max((_follow_centroids(envelopes, seed) for seed in seeds), key=lambda found: found[1])[0]
    for fraction in _NEIGHBOURHOODS:
        ordered, width = envelopes[np.arange(bins)[:, None], orders], max(bins // fraction | 1, 3)
        neighbours = uniform_filter1d(ordered, width, axis=0, mode="constant") - ordered / width
        orders = best_orders(neighbours @ envelopes.swapaxes(1, 2))
    return orders


def best_orders(scores: np.ndarray) -> np.ndarray:
    """For each of the (sources, clusters) matrices in `scores`, the assignment with the largest sum."""
    count = scores.shape[1]
    if count > _MOST_ENUMERATED:
        return np.array([linear_sum_assignment(score, maximize=True)[1] for score in scores])
    choices = np.array(list(permutations(range(count))))
    return choices[scores[:, np.arange(count), choices].sum(-1).argmax(1)]


def _follow_centroids(envelopes: np.ndarray, centroids: np.ndarray) -> tuple[np.ndarray, float]:
    """k-means over all bins at once: the orders, and how well the bins then agree."""
    bins, count, frames = envelopes.shape
    flat = envelopes.reshape(-1, frames)
    for _ in range(8):
        orders = best_orders((flat @ centroids.T).reshape(bins, count, count).swapaxes(1, 2))
        centroids = np.eye(count, dtype=np.float32)[orders.T].reshape(count, -1) @ flat
        lengths = np.linalg.norm(centroids, axis=1, keepdims=True)
        centroids /= lengths + 1e-9
    return orders, float(lengths.sum())
