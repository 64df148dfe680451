"""The Gaussian model with full-rank spatial covariances. Each bin's matrix is built, used and dropped in cache.

    S[t, f] = sum_n variances[n, t, f] * covariances[f, n] + loading * I        cost = x^H S^-1 x + log det S

    spectra (T, tiles, M)            float32 complex lanes
    covariances (tiles, N, M, M)     float64 complex lanes, whole Hermitian matrices
    variances (N, T, tiles)          float32 real lanes: each source's is a plain matrix, for BLAS to make and use

The algebra is in float64, because S is nearly singular wherever the wavelength dwarfs the array. A gradient
comes as its negative and its positive part. A noise covariance is one more term, with a variance of one.
"""

from typing import Any

import numpy as np

from streamsep.kernels.algebra import mirror
from streamsep.kernels.hermitian import invert, multiply_vector, trace_of_product, wide_scratch
from streamsep.kernels.jit import Size, inlined, kernel
from streamsep.kernels.lanes import abs2, conj, lane_sum, maximum, widen
from streamsep.kernels.views import complexes, prefetch, reals

Shape = tuple[Size, Size]
"""Channels M, terms N."""

LOADING = 1e-10  # loading = LOADING * (the bin's power over all channels) + NOISE_FLOOR
NOISE_FLOOR = 1e-12
AHEAD = 6  # frames to prefetch
ONE = (False,)


@inlined
def _model_inverse(x: Any, v: Any, r: Any, t: int, tile: int, shape: Shape, inverse: Any) -> Any:
    """Fill the lower triangle of S^-1, and return log det S."""
    order, terms = len(shape[0]), len(shape[1])
    prefetch(x, (t + AHEAD, tile), shape[0])
    power = 0.0
    for i in range(order):
        power += abs2(x[t, tile, i])
    for i in range(order):
        inverse[i, i] = LOADING * widen(power) + NOISE_FLOOR + 0j
        for j in range(i):
            inverse[i, j] = 0j
    for n in range(terms):
        prefetch(v, (n, t + AHEAD, tile), ONE)
        variance = widen(v[n, t, tile])
        for i in range(order):
            inverse[i, i] += r[tile, n, i, i].real * variance
            for j in range(i):
                inverse[i, j] += r[tile, n, i, j] * variance
    return invert(inverse, order)


@inlined
def outer_product(y: Any, out: Any, order: int) -> None:
    for i in range(order):
        out[i, i] = abs2(y[i]) + 0j
        for j in range(i):
            out[i, j] = y[i] * conj(y[j])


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
    """Fill `gradients` (2, N, T, tiles) with y^H R y and tr(S^-1 R), where y = S^-1 x, for tiles `first` to `last`."""
    channels, order = shape[0], len(shape[0])
    x, v, r, out = complexes(spectra), reals(variances), complexes(covariances), reals(gradients)
    inverse, outer, y = wide_scratch(channels, channels), wide_scratch(channels, channels), wide_scratch(channels)
    for tile in range(first, last):
        for t in range(len(x)):
            _model_inverse(x, v, r, t, tile, shape, inverse)
            multiply_vector(inverse, x[t, tile], y, order)
            outer_product(y, outer, order)
            for n in range(len(shape[1])):
                prefetch(out, (0, n, t + AHEAD, tile), ONE)
                prefetch(out, (1, n, t + AHEAD, tile), ONE)
                out[0, n, t, tile] = maximum(trace_of_product(outer, r[tile, n], order), 0.0)
                out[1, n, t, tile] = maximum(trace_of_product(inverse, r[tile, n], order), 0.0)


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
    """Fill float64 `gradients` (2, tiles, N, M, M) with the sums over time of variance * y y^H and variance * S^-1."""
    channels, terms = shape
    order = len(channels)
    x, v, r, out = complexes(spectra), reals(variances), complexes(covariances), complexes(gradients)
    inverse, outer, y = wide_scratch(channels, channels), wide_scratch(channels, channels), wide_scratch(channels)
    negative, positive = wide_scratch(terms, channels, channels), wide_scratch(terms, channels, channels)
    for tile in range(first, last):
        for n in range(len(terms)):
            for i in range(order):
                for j in range(i + 1):
                    negative[n, i, j] = positive[n, i, j] = 0j
        for t in range(len(x)):
            _model_inverse(x, v, r, t, tile, shape, inverse)
            multiply_vector(inverse, x[t, tile], y, order)
            outer_product(y, outer, order)
            for n in range(len(terms)):
                variance = widen(v[n, t, tile])
                for i in range(order):
                    negative[n, i, i] += outer[i, i].real * variance
                    positive[n, i, i] += inverse[i, i].real * variance
                    for j in range(i):
                        negative[n, i, j] += outer[i, j] * variance
                        positive[n, i, j] += inverse[i, j] * variance
        for n in range(len(terms)):
            for i in range(order):
                for j in range(i + 1):
                    out[0, tile, n, i, j], out[1, tile, n, i, j] = negative[n, i, j], positive[n, i, j]
            mirror(out[0, tile, n], order)
            mirror(out[1, tile, n], order)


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
    channels, order = shape[0], len(shape[0])
    x, v, r, weight = complexes(spectra), reals(variances), complexes(covariances), reals(weights)
    inverse, y = wide_scratch(channels, channels), wide_scratch(channels)
    total = 0.0
    for tile in range(first, last):
        for t in range(len(x)):
            here = _model_inverse(x, v, r, t, tile, shape, inverse)
            multiply_vector(inverse, x[t, tile], y, order)
            for i in range(order):
                here += (conj(y[i]) * x[t, tile, i]).real
            total += here * weight[tile]
    return lane_sum(total)


@kernel
def wiener_filter(
    first: int,
    last: int,
    heard: np.ndarray,
    variances: np.ndarray,
    covariances: np.ndarray,
    spectra: np.ndarray,
    microphones: np.ndarray,
    separated: np.ndarray,
    shape: Shape,
) -> None:
    """Fill `separated`, complex lanes (T, tiles, sources, microphones), with each source's image in `spectra`.

    `heard` are the same frames as the model learned from them. The sources are the first terms. They share what
    belongs to the other terms and to the loading in proportion to their power, so that they sum to the microphone.
    """
    channels, order = shape[0], len(shape[0])
    x, v, r = complexes(spectra), reals(variances), complexes(covariances)
    learned, out = complexes(heard), complexes(separated)
    inverse, y = wide_scratch(channels, channels), wide_scratch(channels)
    images, powers = wide_scratch(shape[1]), wide_scratch(shape[1])
    for tile in range(first, last):
        for t in range(len(x)):
            _model_inverse(learned, v, r, t, tile, shape, inverse)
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
