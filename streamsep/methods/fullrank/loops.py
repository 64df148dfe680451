"""The Gaussian model with full-rank spatial covariances R, (15) and (16) of Al Tmeme et al. 2015.

    S[t, f] = sum_n variances[n, t, f] * R[f, n] + loading * I        cost = x^H S^-1 x + log det S

Each bin's S is built, used and dropped in cache. The algebra is in float64, because S is nearly singular wherever the
wavelength dwarfs the array. A gradient comes as its negative and its positive part, stacked on axis 0.
"""

from typing import Any, NamedTuple

import numpy as np

from streamsep.simd.algebra import NOISE_FLOOR
from streamsep.simd.hermitian import (
    add_lower,
    clear_lower,
    invert,
    multiply_vector,
    outer_product,
    store_whole,
    trace_of_product,
)
from streamsep.simd.jit import ONE, Size, inlined, kernel
from streamsep.simd.lanes import abs2, conj, lane_sum, maximum, widen
from streamsep.simd.tiles import Complexes, Reals
from streamsep.simd.views import AHEAD, complexes, prefetch, reals, wide_scratch

LOADING = 1e-10  # loading = LOADING * (the bin's power over all channels) + NOISE_FLOOR


class Terms(NamedTuple):
    """The data, and the N terms of its covariance. A noise covariance is one more term, with a variance of one."""

    spectra: Complexes  # x, (T, tiles, M)
    variances: Reals  # (N, T, tiles): each term's is a plain matrix, for BLAS to make and use
    covariances: Complexes  # R, float64 (tiles, N, M, M), whole Hermitian matrices
    channels: Size  # M
    number: Size  # N


@inlined
def views_of(terms: Terms) -> Any:
    """The spectra, the variances and the covariances as lanes."""
    return complexes(terms.spectra), reals(terms.variances), complexes(terms.covariances)


@inlined
def _model_inverse(x: Any, v: Any, r: Any, t: int, tile: int, channels: Size, count: Size, inverse: Any) -> Any:
    """For one tile of one frame, fill the lower triangle of S^-1 and return log det S."""
    order = len(channels)
    prefetch(x, (t + AHEAD, tile), channels)
    power = 0.0
    for i in range(order):
        power += abs2(x[t, tile, i])
    for i in range(order):
        inverse[i, i] = LOADING * widen(power) + NOISE_FLOOR + 0j
        for j in range(i):
            inverse[i, j] = 0j
    for n in range(len(count)):
        prefetch(v, (n, t + AHEAD, tile), ONE)
        add_lower(inverse, r[tile, n], widen(v[n, t, tile]), order)
    return invert(inverse, order)


@kernel
def variance_gradients(first: int, last: int, terms: Terms, gradients: Reals) -> None:
    """The cost's gradient in each term's variance, for tiles `first` to `last`.

    Fills `gradients` (2, N, T, tiles) with y^H R y and tr(S^-1 R), where y = S^-1 x.
    """
    (x, v, r), out, channels, order = views_of(terms), reals(gradients), terms.channels, len(terms.channels)
    inverse, outer, y = wide_scratch(channels, channels), wide_scratch(channels, channels), wide_scratch(channels)
    for tile in range(first, last):
        for t in range(len(x)):
            _model_inverse(x, v, r, t, tile, channels, terms.number, inverse)
            multiply_vector(inverse, x[t, tile], y, order)
            outer_product(y, outer, order)
            for n in range(len(terms.number)):
                prefetch(out, (0, n, t + AHEAD, tile), ONE)
                prefetch(out, (1, n, t + AHEAD, tile), ONE)
                out[0, n, t, tile] = maximum(trace_of_product(outer, r[tile, n], order), 0.0)
                out[1, n, t, tile] = maximum(trace_of_product(inverse, r[tile, n], order), 0.0)


@kernel
def covariance_gradients(first: int, last: int, terms: Terms, gradients: Complexes) -> None:
    """The cost's gradient in each term's covariance, for tiles `first` to `last`.

    Fills float64 `gradients` (2, tiles, N, M, M) with the sums over time of variance * y y^H and variance * S^-1.
    """
    (x, v, r), out = views_of(terms), complexes(gradients)
    channels, count, order = terms.channels, terms.number, len(terms.channels)
    inverse, outer, y = wide_scratch(channels, channels), wide_scratch(channels, channels), wide_scratch(channels)
    negative, positive = wide_scratch(count, channels, channels), wide_scratch(count, channels, channels)
    for tile in range(first, last):
        for n in range(len(count)):
            clear_lower(negative[n], order)
            clear_lower(positive[n], order)
        for t in range(len(x)):
            _model_inverse(x, v, r, t, tile, channels, count, inverse)
            multiply_vector(inverse, x[t, tile], y, order)
            outer_product(y, outer, order)
            for n in range(len(count)):
                add_lower(negative[n], outer, widen(v[n, t, tile]), order)
                add_lower(positive[n], inverse, widen(v[n, t, tile]), order)
        for n in range(len(count)):
            store_whole(negative[n], out[0, tile, n], order)
            store_whole(positive[n], out[1, tile, n], order)


@kernel
def misfit(first: int, last: int, terms: Terms, weights: Reals) -> float:
    """The cost summed over frames and over tiles `first` to `last`, each bin times its `weights` (tiles,)."""
    (x, v, r), weight, channels, order = views_of(terms), reals(weights), terms.channels, len(terms.channels)
    inverse, y = wide_scratch(channels, channels), wide_scratch(channels)
    total = 0.0
    for tile in range(first, last):
        for t in range(len(x)):
            here = _model_inverse(x, v, r, t, tile, channels, terms.number, inverse)
            multiply_vector(inverse, x[t, tile], y, order)
            for i in range(order):
                here += (conj(y[i]) * x[t, tile, i]).real
            total += here * weight[tile]
    return lane_sum(total)


@kernel
def wiener_filter(
    first: int, last: int, terms: Terms, spectra: Complexes, microphones: np.ndarray, separated: Complexes
) -> None:
    """The multichannel Wiener filter (50): fill `separated` (T, tiles, sources, microphones) with v R S^-1 x.

    Here x is `spectra`, the frames of `terms` at any scale. The sources are the first terms. They share what belongs
    to the other terms and to the loading in proportion to their power, so that they sum to the microphone.
    """
    (learned, v, r), x, out = views_of(terms), complexes(spectra), complexes(separated)
    channels, order = terms.channels, len(terms.channels)
    inverse, y = wide_scratch(channels, channels), wide_scratch(channels)
    images, powers = wide_scratch(terms.number), wide_scratch(terms.number)
    for tile in range(first, last):
        for t in range(len(x)):
            _model_inverse(learned, v, r, t, tile, channels, terms.number, inverse)
            multiply_vector(inverse, x[t, tile], y, order)
            for index, m in enumerate(microphones):
                rest, total = widen(x[t, tile, m]), 0.0
                for n in range(out.shape[2]):
                    image = 0j
                    for j in range(order):
                        image += r[tile, n, m, j] * y[j]
                    images[n] = image * v[n, t, tile]
                    powers[n] = r[tile, n, m, m] * v[n, t, tile] + 1e-100
                    rest -= images[n]
                    total += powers[n].real
                for n in range(out.shape[2]):
                    out[t, tile, n, index] = images[n] + rest * (powers[n].real / total)
