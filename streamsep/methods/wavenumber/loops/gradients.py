"""The sums of the update rules of Mitsufuji et al. 2020, (21), (26) and (28), for matrices in any form of banded.py.

    R[t, f] = sum_g A[g, f] * sum_k bases[f, k] * activations[t, g, k]        cost = x^H R^-1 x + log det R

A *group* g has one spatial covariance A. Either the groups are the sources and share all K bases, so the rank is K;
or group g is basis g alone, and the rank is 1.

`data` is real lanes (T, tiles, M or 2M), as in banded.py. `weights` (tiles,) say how much each bin counts. A gradient
comes as its negative and its positive part, stacked on axis 0: the update's numerator and denominator.
"""

from typing import Any, NamedTuple

import numpy as np

from streamsep.methods.wavenumber.loops.banded import bin_cost, entry_gradient, entry_shares
from streamsep.simd.jit import PARTS, Size, inlined, kernel
from streamsep.simd.lanes import lane_sum, maximum, widen
from streamsep.simd.tiles import Complexes, Reals
from streamsep.simd.views import AHEAD, complex_heap, complexes, prefetch, real_stack, reals


class Shape(NamedTuple):
    form: Size  # DIAGONAL, TRIDIAGONAL or FULL
    channels: Size  # M
    entries: Size  # of one matrix
    data: Size  # M or 2M
    groups: Size  # G
    rank: Size  # the bases in a group: K or 1
    bases: Size  # K, in all


class Terms(NamedTuple):
    """The factors of R."""

    bases: Reals  # (tiles, K)
    activations: np.ndarray  # float32 (T, G, rank)
    covariances: Reals  # A, (G, tiles, entries)
    shape: Shape


@inlined
def _basis(shape: Shape, g: int, k: int) -> int:
    """The index of group g's k-th basis."""
    return k if len(shape.rank) == len(shape.bases) else g


@inlined
def _model(w: Any, h: Any, a: Any, tile: int, shape: Shape, variances: Any, r: Any) -> None:
    """For one tile of one frame, fill each group's `variances` and the entries `r` of R."""
    for g in range(len(shape.groups)):
        variance = w[tile, _basis(shape, g, 0)] * h[g, 0]
        for k in range(1, len(shape.rank)):
            variance += w[tile, _basis(shape, g, k)] * h[g, k]
        variances[g] = variance
    for p in range(len(shape.entries)):
        entry = a[0, tile, p] * variances[0]
        for g in range(1, len(shape.groups)):
            entry += a[g, tile, p] * variances[g]
        r[p] = entry


@inlined
def _variance_gradients(x: Any, w: Any, h: Any, a: Any, tile: int, shape: Shape, out: Any) -> None:
    """out[0, g] = y^H A y and out[1, g] = tr(R^-1 A), which rounding must not make negative."""
    r, negatives, positives = real_stack(shape.entries), real_stack(shape.entries), real_stack(shape.entries)
    _model(w, h, a, tile, shape, real_stack(shape.groups), r)
    entry_gradient(shape.form, shape.channels, r, x, negatives, positives)
    for g in range(len(shape.groups)):
        negative = positive = 0.0
        for p in range(len(shape.entries)):
            negative += a[g, tile, p] * negatives[p]
            positive += a[g, tile, p] * positives[p]
        out[0, g], out[1, g] = maximum(negative, 0), maximum(positive, 0)


@kernel
def activation_gradients(
    first: int, last: int, data: Reals, terms: Terms, weights: Reals, gradients: np.ndarray
) -> None:
    """The sums over frequency for h and the grouping: fill `gradients`, plain (2, T, G, rank), for these frames."""
    bases, activations, covariances, shape = terms
    x, w, a, weight = reals(data), reals(bases), reals(covariances), reals(weights)
    parts, sums = real_stack(PARTS, shape.groups), real_stack(PARTS, shape.groups, shape.rank)
    for t in range(first, last):
        for g in range(len(shape.groups)):
            for k in range(len(shape.rank)):
                sums[0, g, k] = sums[1, g, k] = 0.0
        for tile in range(len(w)):
            _variance_gradients(x[t, tile], w, activations[t], a, tile, shape, parts)
            for g in range(len(shape.groups)):
                negative, positive = parts[0, g] * weight[tile], parts[1, g] * weight[tile]
                for k in range(len(shape.rank)):
                    sums[0, g, k] += w[tile, _basis(shape, g, k)] * negative
                    sums[1, g, k] += w[tile, _basis(shape, g, k)] * positive
        for g in range(len(shape.groups)):
            for k in range(len(shape.rank)):
                gradients[0, t, g, k], gradients[1, t, g, k] = lane_sum(sums[0, g, k]), lane_sum(sums[1, g, k])


@kernel
def basis_gradients(first: int, last: int, data: Reals, terms: Terms, gradients: Reals) -> None:
    """The sums over time for w, as in (26b): fill `gradients` (2, tiles, K) for tiles `first` to `last`."""
    bases, activations, covariances, shape = terms
    x, w, a, out = reals(data), reals(bases), reals(covariances), reals(gradients)
    parts, sums = real_stack(PARTS, shape.groups), real_stack(PARTS, shape.bases)
    for tile in range(first, last):
        for k in range(len(shape.bases)):
            sums[0, k] = sums[1, k] = 0.0
        for t in range(len(x)):
            prefetch(x, (t + AHEAD, tile), shape.data)
            h = activations[t]
            _variance_gradients(x[t, tile], w, h, a, tile, shape, parts)
            for k in range(len(shape.rank)):
                for g in range(len(shape.groups)):
                    sums[0, _basis(shape, g, k)] += parts[0, g] * h[g, k]
                    sums[1, _basis(shape, g, k)] += parts[1, g] * h[g, k]
        for k in range(len(shape.bases)):
            out[0, tile, k], out[1, tile, k] = sums[0, k], sums[1, k]


@kernel
def covariance_gradients(first: int, last: int, data: Reals, terms: Terms, weights: Reals, gradients: Reals) -> None:
    """Add the gradient in each entry of A, summed over time, to `gradients` (2, G, tiles, entries) for these tiles.

    Its dot product with a direction's DOA kernel gives the sums for z, as in (26a).
    """
    bases, activations, covariances, shape = terms
    x, w, a, weight, out = reals(data), reals(bases), reals(covariances), reals(weights), reals(gradients)
    r, negatives, positives = real_stack(shape.entries), real_stack(shape.entries), real_stack(shape.entries)
    variances = real_stack(shape.groups)
    for tile in range(first, last):
        for t in range(len(x)):
            prefetch(x, (t + AHEAD, tile), shape.data)
            _model(w, activations[t], a, tile, shape, variances, r)
            entry_gradient(shape.form, shape.channels, r, x[t, tile], negatives, positives)
            for g in range(len(shape.groups)):
                variance = variances[g] * weight[tile]
                for p in range(len(shape.entries)):
                    out[0, g, tile, p] += variance * negatives[p]
                    out[1, g, tile, p] += variance * positives[p]


@kernel
def total_cost(data: Reals, terms: Terms, weights: Reals) -> float:
    """The cost (5), summed over all frames and bins with these `weights`."""
    bases, activations, covariances, shape = terms
    x, w, a, weight = reals(data), reals(bases), reals(covariances), reals(weights)
    variances, r = real_stack(shape.groups), real_stack(shape.entries)
    total = 0.0
    for t in range(len(x)):
        for tile in range(len(w)):
            _model(w, activations[t], a, tile, shape, variances, r)
            total += widen(bin_cost(shape.form, shape.channels, r, x[t, tile], None, None) * weight[tile])
    return lane_sum(total)


@kernel
def wiener_filter(
    first: int, last: int, spectra: Reals, terms: Terms, rows: np.ndarray, owners: np.ndarray, separated: Complexes
) -> None:
    """The Wiener filter (16): add each group's image to its source in `separated` (T, tiles, N, microphones).

    `spectra` are F^H x, as real lanes (T, tiles, 2M). `rows`, plain complex (microphones, M), are those of F that lead
    back to the wanted microphones. `owners` (G,) has each group's source.
    """
    bases, activations, covariances, shape = terms
    x, w, a, out = reals(spectra), reals(bases), reals(covariances), complexes(separated)
    variances, r = real_stack(shape.groups), real_stack(shape.entries)
    shares = complex_heap(len(rows), len(shape.entries))
    for tile in range(first, last):
        for t in range(len(x)):
            _model(w, activations[t], a, tile, shape, variances, r)
            entry_shares(shape.form, shape.channels, r, x[t, tile], rows, shares)
            for row in range(len(rows)):
                for g in range(len(shape.groups)):
                    image = 0j
                    for p in range(len(shape.entries)):
                        image += a[g, tile, p] * shares[row, p]
                    out[t, tile, owners[g], row] += variances[g] * image
