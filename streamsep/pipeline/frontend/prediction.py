"""Multichannel linear prediction by weighted least squares in each bin, for dereverberation and echo cancellation.

Frames are complex lanes (tiles, T, M). The regressors of the frame that a call numbers t are the `taps` frames of
`past` from t on, K = taps * M numbers, so the caller chooses the prediction delay by how it aligns the arrays.
"""

import numpy as np

from streamsep.simd.algebra import LEAST_PIVOT_32, cholesky, dot, solve_factored, two_dots
from streamsep.simd.hermitian import from_pairs, pair_index
from streamsep.simd.jit import kernel
from streamsep.simd.lanes import conj
from streamsep.simd.tiles import LANES, Complexes, Reals
from streamsep.simd.views import complex_heap, complexes, padded, reals


@kernel
def predict(past: Complexes, first: int, stride: int, filters: Complexes, predicted: Complexes) -> None:
    """predicted (T, tiles, M) = G^H times the regressors of every `stride`th frame from `first` on.

    `filters` (tiles, M, K) is G^H.
    """
    frames, g, out = complexes(past), complexes(filters), complexes(predicted)
    channels, order = g.shape[1:]
    for tile in range(len(g)):
        flat = frames[tile].reshape(-1)
        for t in range(len(out)):
            for m in range(channels):
                out[t, tile, m] = dot(g[tile, m], flat[(first + stride * t) * channels :], order)


@kernel
def add_correlations(
    first: int,
    last: int,
    past: Complexes,
    targets: Complexes,
    lead: int,
    stride: int,
    weights: Reals,
    decays: Reals,
    covariances: Complexes,
    correlations: Complexes,
) -> None:
    """Decay the normal equations of tiles `first` to `last`, and add every `stride`th frame, by `weights` (tiles, T).

    Frame t is `targets[:, t + lead]`, of N channels. `covariances` (tiles, K (K + 1) / 2) sums weight * r r^H over its
    regressors r, and `correlations` (tiles, N, K) sums weight * r conj(frame).
    """
    frames, wanted, weight, decay = complexes(past), complexes(targets), reals(weights), reals(decays)
    covariance, correlation = complexes(covariances), complexes(correlations)
    channels, (outputs, order), count = frames.shape[2], correlation.shape[1:], weight.shape[1]
    # Frames are dealt out to `stride` sets of rows, so that regressor i's values lie together: in row i % rows.
    rows, length = stride * channels, stride * (count - 1) + order // channels
    conjugates = complex_heap(rows, padded(length // stride + 1))
    goals, row = complex_heap(outputs, count), complex_heap(count)
    for tile in range(first, last):
        for t in range(length):
            for m in range(channels):
                conjugates[t % stride * channels + m, t // stride] = conj(frames[tile, t, m])
        for t in range(count):
            for m in range(outputs):
                goals[m, t] = conj(wanted[tile, stride * t + lead, m])
        for i in range(order):
            for t in range(count):
                row[t] = conj(conjugates[i % rows, t + i // rows]) * weight[tile, t]
            for j in range(0, i + 1, 2):
                k = min(j + 1, i)
                one, other = conjugates[j % rows, j // rows :], conjugates[k % rows, k // rows :]
                sums = two_dots(row, one, other, count)
                for column in range(j, k + 1):
                    place = pair_index(i, column)
                    covariance[tile, place] = covariance[tile, place] * decay[tile] + sums[column - j]
            for m in range(outputs):
                total = dot(row, goals[m], count)
                correlation[tile, m, i] = correlation[tile, m, i] * decay[tile] + total


@kernel
def solve_filters(
    first: int, last: int, covariances: Complexes, correlations: Complexes, loadings: Reals, filters: Complexes
) -> None:
    """G = (covariance + loading * its mean diagonal)^-1 correlation, with `loadings` (tiles, K)."""
    covariance, correlation, loading = complexes(covariances), complexes(correlations), reals(loadings)
    g = complexes(filters)
    channels, order = g.shape[1:]
    factor, column = complex_heap(order, padded(order)), complex_heap(order)
    for tile in range(first, last):
        from_pairs(covariance[tile], factor, order)
        trace = 0.0
        for i in range(order):
            trace += factor[i, i].real
        for i in range(order):
            factor[i, i] += loading[tile, i] * trace / order + 1e-20
        cholesky(factor, order, LEAST_PIVOT_32)
        for m in range(channels):
            for i in range(order):
                column[i] = correlation[tile, m, i]
            solve_factored(factor, column, order)
            for i in range(order):
                g[tile, m, i] = conj(column[i])


@kernel
def store_frames(spectra: np.ndarray, first: int, frames: np.ndarray) -> None:
    """(T, M, bins) into `frames` from number `first` on. Bins beyond the tiles, and spare lanes, are not written."""
    for t in range(len(spectra)):
        for m in range(spectra.shape[1]):
            for f in range(min(spectra.shape[2], len(frames) * LANES)):
                frames[f // LANES, first + t, m, 0, f % LANES] = spectra[t, m, f].real
                frames[f // LANES, first + t, m, 1, f % LANES] = spectra[t, m, f].imag


@kernel
def load_frames(predicted: np.ndarray, gains: np.ndarray, lowest: int, spectra: np.ndarray) -> None:
    """What `predict` gave, times each tile's gain, into the bins of (T, M, bins) from `lowest` on."""
    for t in range(len(spectra)):
        for m in range(spectra.shape[1]):
            for f in range(lowest, min(spectra.shape[2], predicted.shape[1] * LANES)):
                tile, lane, gain = f // LANES, f % LANES, gains[f // LANES]
                spectra[t, m, f] = complex(gain * predicted[t, tile, m, 0, lane], gain * predicted[t, tile, m, 1, lane])
