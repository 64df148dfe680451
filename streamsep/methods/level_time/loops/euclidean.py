"""The Euclidean cost (12) of Carabias-Orti et al. 2018, with the arguments of methods/fullrank/loops.py.

    S[t, f] = sum_n variances[n, t, f] * R[f, n]        cost = |x x^H - S|^2, the squared Frobenius norm

Gradients are halved. Products of two covariances do not depend on time, so no S is ever built.
"""

from typing import Any

from streamsep.methods.fullrank.loops import Terms, views_of
from streamsep.simd.hermitian import add_lower, clear_lower, mirror, outer_product, trace_of_product
from streamsep.simd.jit import inlined, kernel
from streamsep.simd.lanes import lane_sum, maximum, widen
from streamsep.simd.tiles import Complexes, Reals
from streamsep.simd.views import complexes, reals, wide_scratch


@inlined
def _overlaps(r: Any, out: Any, count: int, order: int) -> None:
    """out[n, k] = tr(R[n] R[k]), for one tile."""
    for n in range(count):
        for k in range(count):
            out[n, k] = trace_of_product(r[n], r[k], order) + 0j


@inlined
def _gradient(outer: Any, v: Any, r: Any, overlaps: Any, n: int, t: int, tile: int, count: int, order: int) -> Any:
    """tr(x x^H R) and tr(S R) for term n."""
    positive = 0.0
    for k in range(count):
        positive += overlaps[n, k].real * v[k, t, tile]
    return maximum(trace_of_product(outer, r[tile, n], order), 0.0), positive


@kernel
def variance_gradients(first: int, last: int, terms: Terms, gradients: Reals) -> None:
    """Fill `gradients` (2, N, T, tiles) with tr(x x^H R) and tr(S R), the traces of (14) and (15), for these tiles."""
    (x, v, r), out, count, order = views_of(terms), reals(gradients), len(terms.number), len(terms.channels)
    overlaps, outer = wide_scratch(terms.number, terms.number), wide_scratch(terms.channels, terms.channels)
    for tile in range(first, last):
        _overlaps(r[tile], overlaps, count, order)
        for t in range(len(x)):
            outer_product(x[t, tile], outer, order)
            for n in range(count):
                out[0, n, t, tile], out[1, n, t, tile] = _gradient(outer, v, r, overlaps, n, t, tile, count, order)


@kernel
def covariance_gradients(first: int, last: int, terms: Terms, gradients: Complexes) -> None:
    """Fill float64 `gradients` (2, tiles, N, M, M) with the sums over time of variance * x x^H and variance * S."""
    (x, v, r), out, count, order = views_of(terms), complexes(gradients), len(terms.number), len(terms.channels)
    together, outer = wide_scratch(terms.number, terms.number), wide_scratch(terms.channels, terms.channels)
    for tile in range(first, last):
        negative, positive = out[0, tile], out[1, tile]
        for n in range(count):
            clear_lower(negative[n], order)
            clear_lower(positive[n], order)
            for k in range(count):
                together[n, k] = 0j
        for t in range(len(x)):
            outer_product(x[t, tile], outer, order)
            for n in range(count):
                variance = widen(v[n, t, tile])
                add_lower(negative[n], outer, variance, order)
                for k in range(count):
                    together[n, k] += variance * v[k, t, tile]
        for n in range(count):
            for k in range(count):
                add_lower(positive[n], r[tile, k], together[n, k].real, order)
            mirror(negative[n], order)
            mirror(positive[n], order)


@kernel
def misfit(first: int, last: int, terms: Terms, weights: Reals) -> float:
    """The cost summed over frames and over tiles `first` to `last`, each bin times its `weights` (tiles,)."""
    (x, v, r), weight, count, order = views_of(terms), reals(weights), len(terms.number), len(terms.channels)
    overlaps, outer = wide_scratch(terms.number, terms.number), wide_scratch(terms.channels, terms.channels)
    total = 0.0
    for tile in range(first, last):
        _overlaps(r[tile], overlaps, count, order)
        for t in range(len(x)):
            outer_product(x[t, tile], outer, order)
            here = trace_of_product(outer, outer, order)
            for n in range(count):
                negative, positive = _gradient(outer, v, r, overlaps, n, t, tile, count, order)
                here += (positive - 2 * negative) * v[n, t, tile]
            total += here * weight[tile]
    return lane_sum(total)
