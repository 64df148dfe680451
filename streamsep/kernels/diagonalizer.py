"""The diagonalizer Q of the FastMNMF family: y = Q x has independent channels with the variances of lowrank.py.

spectra (T, tiles, M)    diagonalizer, mixing (tiles, M, M)    are complex lanes; see anchor.py for the rest
"""

from typing import Any

import numpy as np

from streamsep.kernels.algebra import (
    cholesky,
    from_pairs,
    pair_index,
    row_product,
    solve_factored,
    transform,
    two_dots,
)
from streamsep.kernels.anchor import begin_step, end_step, replace_row
from streamsep.kernels.covariances import noise_of, prefetch_two_frames, sum_covariances
from streamsep.kernels.jit import Size, inlined, kernel
from streamsep.kernels.lanes import abs2, conj, log, sqrt, widen
from streamsep.kernels.lowrank import Shape, model_variances, of_tile
from streamsep.kernels.views import (
    complex_frames,
    complex_heap,
    complex_stack,
    complexes,
    padded,
    real_frames,
    real_stack,
    reals,
    wide_complex_heap,
)

LEAST_PIVOT = 1e-6


@inlined
def project_tile(x: Any, q: Any, p: Any, tile: int, channels: Size) -> None:
    order = len(channels)
    norms = real_stack(channels)
    for m in range(order):
        norms[m] = row_product(q[m], q[m], order).real
    for t in range(0, len(x), 2):
        following = min(t + 1, len(x) - 1)
        noise, following_noise = noise_of(x[t, tile], order), noise_of(x[following, tile], order)
        for m in range(order):
            prefetch_two_frames(x, t, tile, m)
            prefetch_two_frames(p, t, tile, m)
            y, following_y = two_dots(q[m], x[t, tile], x[following, tile], order)
            p[t, tile, m] = abs2(y) + noise * norms[m]
            p[following, tile, m] = abs2(following_y) + following_noise * norms[m]


@kernel
def project(
    first: int, last: int, spectra: np.ndarray, diagonalizer: np.ndarray, power: np.ndarray, channels: Size
) -> None:
    """power = |Q x|^2, for tiles `first` to `last`."""
    for tile in range(first, last):
        project_tile(complex_frames(spectra), complexes(diagonalizer)[tile], real_frames(power), tile, channels)


@kernel
def update_diagonalizer(
    first: int,
    last: int,
    spectra: np.ndarray,
    power: np.ndarray,
    diagonalizer: np.ndarray,
    bases: np.ndarray,
    activations: np.ndarray,
    gains: np.ndarray,
    anchors: np.ndarray,
    past_covariances: np.ndarray,
    frame_count: float,
    shape: Shape,
) -> None:
    """Iterative projection of every row, then `project`, while the tile is still in cache.

    `frame_count` includes the past frames' decayed count.
    """
    channels = shape[0]
    order = len(channels)
    x, q, w, g = complex_frames(spectra), complexes(diagonalizer), reals(bases), reals(gains)
    a, past, column = complexes(anchors), complexes(past_covariances), complex_stack(channels)
    sums, scratch = complex_heap(pair_index(order, 0), order), complex_heap(4, padded(order), padded(order))
    anchor, step, inverse, factor = scratch[0], scratch[1], scratch[2], scratch[3]
    for tile in range(first, last):
        begin_step(q[tile], a[tile], past[tile], anchor, inverse, order)
        sum_covariances(x, tile, anchor, (w[tile], activations, of_tile(g, tile)), shape, past[tile], 1.0, sums)
        for m in range(order):
            from_pairs(sums[:, m], factor, order)
            cholesky(factor, order, LEAST_PIVOT)
            for i in range(order):
                column[i] = inverse[i, m]
            scale = sqrt(frame_count / solve_factored(factor, column, order))
            for i in range(order):
                column[i] *= scale
            replace_row(step, inverse, m, column, channels)
        end_step(q[tile], a[tile], past[tile], anchor, step, inverse, order)
        project_tile(x, q[tile], real_frames(power), tile, channels)


@kernel
def invert(first: int, last: int, diagonalizer: np.ndarray, mixing: np.ndarray, log_determinants: np.ndarray) -> None:
    """mixing = Q^-1 and log |det Q|^2, through Q Q^H in float64."""
    q, a, logs = complexes(diagonalizer), complexes(mixing), reals(log_determinants)
    order = q.shape[1]
    gram = wide_complex_heap(order + 1, padded(order))
    column = gram[order]
    for tile in range(first, last):
        for i in range(order):
            for j in range(order):
                column[j] = q[tile, i, j]
            for j in range(i + 1):
                gram[i, j] = row_product(column, q[tile, j], order)
        cholesky(gram, order, 1e-15)
        logs[tile] = 0.0
        for i in range(order):
            logs[tile] -= 2 * log(gram[i, i].real)
            for j in range(order):
                column[j] = widen(q[tile, j, i])
            solve_factored(gram, column, order)
            for j in range(order):
                a[tile, i, j] = conj(column[j])


@kernel
def wiener_filter(
    first: int,
    last: int,
    spectra: np.ndarray,
    diagonalizer: np.ndarray,
    mixing: np.ndarray,
    bases: np.ndarray,
    activations: np.ndarray,
    gains: np.ndarray,
    microphones: np.ndarray,
    separated: np.ndarray,
    shape: Shape,
) -> None:
    """Fill `separated`, complex lanes (T, tiles, N, microphones), with the multichannel Wiener filter's output."""
    channels, sources, _ = shape
    x, q, a, out = complexes(spectra), complexes(diagonalizer), complexes(mixing), complexes(separated)
    w, g = reals(bases), reals(gains)
    y, variances, inverses = complex_stack(channels), real_stack(sources), real_stack(channels)
    for tile in range(first, last):
        for t in range(len(x)):
            model_variances(w[tile], activations[t], of_tile(g, tile), shape, variances, inverses)
            transform(q[tile], x[t, tile], y, len(channels))
            for index, microphone in enumerate(microphones):
                for n in range(len(sources)):
                    image = 0j
                    for m in range(len(channels)):
                        image += a[tile, microphone, m] * y[m] * (variances[n] * of_tile(g, tile)[n, m] * inverses[m])
                    out[t, tile, n, index] = image
