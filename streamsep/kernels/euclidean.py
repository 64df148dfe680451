"""The squared Frobenius distance between x x^H and the model of fullrank.py, with that module's layouts and calls.

    S[t, f] = sum_n variances[n, t, f] * covariances[f, n]        cost = |x x^H - S|^2

Gradients are halved. Products of two covariances do not depend on time, so no S is ever built.
"""

from typing import Any

import numpy as np

from streamsep.kernels.algebra import mirror
from streamsep.kernels.fullrank import Shape
from streamsep.kernels.hermitian import trace_of_product, wide_scratch
from streamsep.kernels.jit import inlined, kernel
from streamsep.kernels.lanes import abs2, conj, lane_sum, maximum, widen
from streamsep.kernels.views import complexes, reals


@inlined
def _overlaps(r: Any, shape: Shape, out: Any) -> None:
    for n in range(len(shape[1])):
        for k in range(len(shape[1])):
            out[n, k] = trace_of_product(r[n], r[k], len(shape[0])) + 0j


@inlined
def _outer(x: Any, out: Any, order: int) -> None:
    for i in range(order):
        for j in range(i + 1):
            out[i, j] = widen(x[i]) * conj(x[j])


@inlined
def _gradient(outer: Any, v: Any, r: Any, overlaps: Any, n: int, t: int, tile: int, shape: Shape) -> tuple[Any, Any]:
    """tr(x x^H R) and tr(S R) for term n."""
    positive = 0.0
    for k in range(len(shape[1])):
        positive += overlaps[n, k].real * v[k, t, tile]
    return maximum(trace_of_product(outer, r[tile, n], len(shape[0])), 0.0), positive


@kernel
def variance_gradients(
    first: int,
    last: int,
    spectra: np.ndarray,
    variances: np.ndarray,
    covariances: np.ndarray,
    gradients: np.ndarray,
    shape: Shape,
) -> None:
    """Fill `gradients` (2, N, T, tiles) with tr(x x^H R) and tr(S R), for tiles `first` to `last`."""
    channels, terms = shape
    x, v, r, out = complexes(spectra), reals(variances), complexes(covariances), reals(gradients)
    overlaps, outer = wide_scratch(terms, terms), wide_scratch(channels, channels)
    for tile in range(first, last):
        _overlaps(r[tile], shape, overlaps)
        for t in range(len(x)):
            _outer(x[t, tile], outer, len(channels))
            for n in range(len(terms)):
                out[0, n, t, tile], out[1, n, t, tile] = _gradient(outer, v, r, overlaps, n, t, tile, shape)


@kernel
def covariance_gradients(
    first: int,
    last: int,
    spectra: np.ndarray,
    variances: np.ndarray,
    covariances: np.ndarray,
    gradients: np.ndarray,
    shape: Shape,
) -> None:
    """Fill float64 `gradients` (2, tiles, N, M, M) with the sums over time of variance * x x^H and variance * S."""
    channels, terms = shape
    order = len(channels)
    x, v, r, out = complexes(spectra), reals(variances), complexes(covariances), complexes(gradients)
    together, outer = wide_scratch(terms, terms), wide_scratch(channels, channels)
    for tile in range(first, last):
        negative, positive = out[0, tile], out[1, tile]
        for n in range(len(terms)):
            for k in range(len(terms)):
                together[n, k] = 0j
            for i in range(order):
                for j in range(i + 1):
                    negative[n, i, j] = positive[n, i, j] = 0j
        for t in range(len(x)):
            _outer(x[t, tile], outer, order)
            for n in range(len(terms)):
                variance = widen(v[n, t, tile])
                for k in range(len(terms)):
                    together[n, k] += variance * v[k, t, tile]
                for i in range(order):
                    for j in range(i + 1):
                        negative[n, i, j] += outer[i, j] * variance
        for n in range(len(terms)):
            for k in range(len(terms)):
                for i in range(order):
                    for j in range(i + 1):
                        positive[n, i, j] += r[tile, k, i, j] * together[n, k].real
            mirror(negative[n], order)
            mirror(positive[n], order)


@kernel
def misfit(
    first: int,
    last: int,
    spectra: np.ndarray,
    variances: np.ndarray,
    covariances: np.ndarray,
    weights: np.ndarray,
    shape: Shape,
) -> float:
    """The cost summed over frames and over tiles `first` to `last`, each bin times its `weights` (tiles)."""
    channels, terms = shape
    x, v, r, weight = complexes(spectra), reals(variances), complexes(covariances), reals(weights)
    overlaps, outer = wide_scratch(terms, terms), wide_scratch(channels, channels)
    total = 0.0
    for tile in range(first, last):
        _overlaps(r[tile], shape, overlaps)
        for t in range(len(x)):
            _outer(x[t, tile], outer, len(channels))
            power = 0.0
            for i in range(len(channels)):
                power += abs2(widen(x[t, tile, i]))
            here = power * power
            for n in range(len(terms)):
                negative, positive = _gradient(outer, v, r, overlaps, n, t, tile, shape)
                here += (positive - 2 * negative) * v[n, t, tile]
            total += here * weight[tile]
    return lane_sum(total)
