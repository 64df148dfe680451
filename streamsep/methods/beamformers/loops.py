"""Beamforming: y[n] = w[n]^H x in each bin.

    spectra x (T, tiles, M)    beams y (T, tiles, N)    weights w and steering vectors a (tiles, N, M)

All are complex lanes, and so is the covariance (tiles, M, M), of which the lower triangle is kept in float64.
"""

from typing import NamedTuple

import numpy as np

from streamsep.simd.algebra import LEAST_PIVOT_64, cholesky, copy_matrix, row_product, solve_factored
from streamsep.simd.hermitian import add_lower, outer_product
from streamsep.simd.jit import Size, kernel
from streamsep.simd.lanes import abs2
from streamsep.simd.tiles import Complexes
from streamsep.simd.views import complexes, wide_scratch

LEAST_POWER = 1e-20


class Signals(NamedTuple):
    spectra: Complexes  # x, at any scale
    beams: Complexes  # y of these spectra
    learned_beams: Complexes  # y of the same frames as the model learned from them


@kernel
def form(first: int, last: int, spectra: Complexes, weights: Complexes, beams: Complexes) -> None:
    """Fill `beams` with w^H x, for tiles `first` to `last`."""
    x, w, y = complexes(spectra), complexes(weights), complexes(beams)
    for t in range(len(x)):
        for tile in range(first, last):
            for n in range(w.shape[1]):
                y[t, tile, n] = row_product(x[t, tile], w[tile, n], w.shape[2])


@kernel
def images(
    first: int, last: int, signals: Signals, steering: Complexes, wanted: np.ndarray, post_filter: bool, out: Complexes
) -> None:
    """Fill `out` (T, tiles, N, microphones) with a y, each beam as the `wanted` microphones hear it.

    A source's share is that of its power among the learned beams. The post-filter multiplies each beam by its
    share. What the beams leave of the microphone is split by the same shares, so that the sources sum to it.
    """
    x, y, h = complexes(signals.spectra), complexes(signals.beams), complexes(signals.learned_beams)
    a, separated = complexes(steering), complexes(out)
    for t in range(len(x)):
        for tile in range(first, last):
            total = 0.0
            for n in range(a.shape[1]):
                total += abs2(h[t, tile, n]) + LEAST_POWER
            for index, m in enumerate(wanted):
                rest = x[t, tile, m]
                for n in range(a.shape[1]):
                    image = a[tile, n, m] * y[t, tile, n]
                    if post_filter:
                        image *= (abs2(h[t, tile, n]) + LEAST_POWER) / total
                    separated[t, tile, n, index] = image
                    rest -= image
                for n in range(a.shape[1]):
                    separated[t, tile, n, index] += rest * ((abs2(h[t, tile, n]) + LEAST_POWER) / total)


@kernel
def add_covariance(first: int, last: int, spectra: Complexes, covariance: Complexes, channels: Size) -> None:
    """covariance += sum_t x x^H / |x|^2, for tiles `first` to `last`."""
    order, x, out = len(channels), complexes(spectra), complexes(covariance)
    outer = wide_scratch(channels, channels)
    for tile in range(first, last):
        for t in range(len(x)):
            outer_product(x[t, tile], outer, order)
            add_lower(out[tile], outer, 1 / (row_product(x[t, tile], x[t, tile], order).real + LEAST_POWER), order)


@kernel
def distortionless_weights(
    first: int, last: int, covariance: Complexes, loading: float, steering: Complexes, out: Complexes, channels: Size
) -> None:
    """MVDR: fill `out` with w = R^-1 a / (a^H R^-1 a). R is the covariance plus `loading` times its mean diagonal."""
    order, r, a, w = len(channels), complexes(covariance), complexes(steering), complexes(out)
    factor, solution = wide_scratch(channels, channels), wide_scratch(channels)
    for tile in range(first, last):
        trace = LEAST_POWER
        copy_matrix(r[tile], factor, order)
        for i in range(order):
            trace += r[tile, i, i].real
        for i in range(order):
            factor[i, i] += trace * (loading / order)
        cholesky(factor, order, LEAST_PIVOT_64)
        for n in range(a.shape[1]):
            for i in range(order):
                solution[i] = a[tile, n, i]
            scale = 1 / solve_factored(factor, solution, order)
            for i in range(order):
                w[tile, n, i] = solution[i] * scale
