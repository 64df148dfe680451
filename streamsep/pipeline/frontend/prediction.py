"""Multichannel linear prediction by weighted least squares in each bin, for dereverberation and echo cancellation.

Frames are complex lanes (tiles, T, M). The regressors of the frame that a call numbers t are the `taps` frames of
`past` from t on, K = taps * M numbers, so the caller chooses the prediction delay by how it aligns the arrays.
"""

from typing import Any

import numpy as np

from streamsep.simd.algebra import LEAST_PIVOT_32, cholesky, dot, solve_factored, two_dots
from streamsep.simd.hermitian import from_pairs, pair_index
from streamsep.simd.jit import ONE, inlined, kernel
from streamsep.simd.lanes import abs2, conj, lane_sum
from streamsep.simd.tiles import LANES, Complexes, Reals
from streamsep.simd.views import complex_heap, complexes, padded, prefetch, reals

VALIDATION_DECAY = 0.8  # at each block
POWER_FLOOR = 0.01  # of a bin's recent level, so that pauses do not outweigh speech
LEVEL_RELEASE = 0.98  # at each block


@kernel
def predict(past: Complexes, first: int, stride: int, filters: Complexes, predicted: Complexes) -> None:
    """predicted (T, tiles, M) = G^H times the regressors of every `stride`th frame from `first` on.

    `filters` (tiles, M, K) is G^H.
    """
    frames, g, out = complexes(past), complexes(filters), complexes(predicted)
    for tile in range(len(g)):
        _predict_tile(frames[tile, first:].reshape(-1), stride, g[tile], g.shape[2], out[:, tile])


@inlined
def _predict_tile(past: Any, stride: int, filters: Any, order: int, out: Any) -> None:
    """`predict` for one tile's flattened frames, two at a time, with the first `order` columns of `filters`."""
    channels = len(filters)
    for t in range(0, len(out), 2):
        following = min(t + 1, len(out) - 1)
        one, other = past[stride * t * channels :], past[stride * following * channels :]
        for m in range(channels):
            for k in range(0 if t else order):  # the filters have left the cache since the last hop
                prefetch(filters, (m + 1, k), ONE)
            out[t, m], out[following, m] = two_dots(filters[m], one, other, order)


@kernel
def predict_ahead(
    spectra: np.ndarray,
    first: int,
    past: Complexes,
    filters: Complexes,
    taps: np.ndarray,
    gains: np.ndarray,
    lowest: int,
) -> None:
    """Store `spectra` (T, M, bins) in `past` from number `first` on, and replace each by the prediction that it ends.

    Each tile has its own number of `taps`, and its gain. Bins under `lowest`, and beyond the tiles, become zero.
    """
    frames, g = complexes(past), complexes(filters)
    count, channels, bins = spectra.shape
    predicted = np.empty((count, channels, 2, LANES), np.float32)
    for tile in range(len(g)):
        low, high = tile * LANES, min((tile + 1) * LANES, bins)
        for t in range(count):
            for m in range(channels):
                _split(spectra[t, m, low:high], past[tile, first + t, m])
        oldest = first + 1 - taps[tile]
        _predict_tile(frames[tile, oldest:].reshape(-1), 1, g[tile], taps[tile] * channels, complexes(predicted))
        for t in range(count):
            for m in range(channels):
                _join(predicted[t, m], gains[tile], spectra[t, m, low:high])
    for t in range(count):
        for m in range(channels):
            for f in range(min(lowest, bins)):
                spectra[t, m, f] = 0
            for f in range(len(g) * LANES, bins):
                spectra[t, m, f] = 0


@kernel
def measure_errors(
    predicted: Complexes,
    targets: Complexes,
    first: int,
    stride: int,
    powers: Reals,
    scores: np.ndarray,
    gains: np.ndarray,
) -> bool:
    """Set what `predict` gave against every `stride`th of `targets` from `first` on. Returns whether those are silent.

    `powers` (T, tiles) get the error's mean power over the channels. `gains` (tiles,) get the prediction's
    least-squares gain, from 0 to 1, over recent calls; `scores` (tiles, 2) keep its numerator and denominator.
    """
    guesses, wanted, power = complexes(predicted), complexes(targets), reals(powers)
    count, tiles, channels = guesses.shape
    is_silent = True
    for tile in range(tiles):
        match = own = heard = 0.0
        for t in range(count):
            error = 0.0
            for m in range(channels):
                guess, target = guesses[t, tile, m], wanted[tile, first + stride * t, m]
                match += guess.real * target.real + guess.imag * target.imag
                own += abs2(guess)
                heard += abs2(target)
                error += abs2(target - guess)
            power[t, tile] = error / channels
        if lane_sum(heard):
            is_silent = False
            scores[tile, 0] = VALIDATION_DECAY * scores[tile, 0] + lane_sum(match)
            scores[tile, 1] = VALIDATION_DECAY * scores[tile, 1] + lane_sum(own)
            ratio = scores[tile, 0] / (scores[tile, 1] + 1e-30)
            gains[tile] = min(ratio, 1.0) if ratio > 0 else 0.0
    return is_silent


@kernel
def weigh_frames(powers: np.ndarray, levels: np.ndarray, scale: int, weights: np.ndarray) -> None:
    """Fill `weights`, real lanes (tiles, T), with `scale` over the `powers` (T, bins), smoothed over three bins.

    `levels` (bins,) follow those powers, and give them a floor.
    """
    count, bins = powers.shape
    for f in range(bins):
        own, total = weights[f // LANES, :, f % LANES], 0.0
        below, above = (f - 1, f + 1) if 0 < f < bins - 1 else (f, f)
        for t in range(count):
            own[t] = 0.5 * powers[t, f] + 0.25 * (powers[t, below] + powers[t, above])
            total += own[t]
        levels[f] = max(LEVEL_RELEASE * levels[f], total / count)
        for t in range(count):
            own[t] = scale / (own[t] + (POWER_FLOOR * levels[f] + 1e-20))


@kernel
def add_correlations(
    first: int,
    last: int,
    past: Complexes,
    targets: Complexes,
    start: int,
    lead: int,
    stride: int,
    weights: Reals,
    decays: Reals,
    covariances: Complexes,
    correlations: Complexes,
) -> None:
    """Decay the normal equations of tiles `first` to `last`, and add every `stride`th frame, by `weights` (tiles, T).

    Frame t, from `start` on, is `targets[:, t + lead]`, of N channels. `covariances` (tiles, K (K + 1) / 2) sums
    weight * r r^H over its regressors r, and `correlations` (tiles, N, K) sums weight * r conj(frame).
    """
    frames, wanted, weight, decay = complexes(past), complexes(targets), reals(weights), reals(decays)
    covariance, correlation = complexes(covariances), complexes(correlations)
    channels, (outputs, order), count = frames.shape[2], correlation.shape[1:], weight.shape[1]
    # Frames are dealt out to `stride` sets of rows, so that regressor i's values lie together: in row i % rows.
    rows, length = stride * channels, stride * (count - 1) + order // channels
    conjugates = complex_heap(rows, padded(length // stride + 1))
    goals, row = complex_heap(outputs, count), complex_heap(count)
    places = np.empty(order, np.uint64)
    for i in range(order):
        places[i] = i % rows * conjugates.shape[1] + i // rows
    flat = conjugates.reshape(-1)
    for tile in range(first, last):
        for t in range(length):
            for m in range(channels):
                conjugates[t % stride * channels + m, t // stride] = conj(frames[tile, start + t, m])
        for t in range(count):
            for m in range(outputs):
                goals[m, t] = conj(wanted[tile, start + stride * t + lead, m])
        for i in range(order):
            for t in range(count):
                row[t] = conj(flat[places[i] + np.uint64(t)]) * weight[tile, t]
            for j in range(0, i + 1, 2):
                k = min(j + 1, i)
                one, other = two_dots(row, flat[places[j] :], flat[places[k] :], count)
                place = np.uint64(pair_index(i, j))
                covariance[tile, place] = covariance[tile, place] * decay[tile] + one
                if k > j:
                    place += np.uint64(1)
                    covariance[tile, place] = covariance[tile, place] * decay[tile] + other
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


@inlined
def _split(bins: np.ndarray, parts: np.ndarray) -> None:
    """Up to a tile of complex bins into `parts` (2, LANES)."""
    for lane in range(len(bins)):
        parts[0, lane], parts[1, lane] = bins[lane].real, bins[lane].imag


@inlined
def _join(parts: np.ndarray, gain: float, bins: np.ndarray) -> None:
    """Undo `_split`, with a gain."""
    for lane in range(len(bins)):
        bins[lane] = complex(gain * parts[0, lane], gain * parts[1, lane])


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
