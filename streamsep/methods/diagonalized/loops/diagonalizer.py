"""The diagonalizer Q of the FastMNMF family: y = Q x has independent channels, with the variances of lowrank.py.

`spectra` (T, tiles, M) and `power` come through `either_order`. `diagonalizer` is (tiles, M, M).
"""

from typing import Any

import numpy as np

from streamsep.methods.diagonalized.loops.anchor import Past, begin_step, end_step, replace_row
from streamsep.methods.diagonalized.loops.covariances import (
    FRAMES_AHEAD,
    noise_of,
    prefetch_two_frames,
    sum_covariances,
)
from streamsep.methods.diagonalized.loops.lowrank import LowRank, model_variances, own_or_shared
from streamsep.simd.algebra import LEAST_PIVOT_32, cholesky, row_product, solve_factored, transform, two_dots
from streamsep.simd.hermitian import from_pairs, pair_index
from streamsep.simd.jit import Size, inlined, kernel
from streamsep.simd.lanes import abs2, conj, log, sqrt, widen
from streamsep.simd.products import reshaped
from streamsep.simd.tiles import Complexes, Reals
from streamsep.simd.views import (
    complex_frames,
    complex_heap,
    complex_stack,
    complexes,
    padded,
    real_frames,
    real_heap,
    real_stack,
    reals,
    wide_complex_heap,
)


@inlined
def project_tile(x: Any, q: Any, p: Any, tile: int, noises: Any, channels: Size) -> None:
    """`project` for one tile, two frames at a time. It goes backwards, as the last frames are still in cache."""
    order = len(channels)
    rows, norms = reshaped(q, order, order), real_stack(channels)
    for m in range(order):
        norms[m] = row_product(q[m], q[m], order).real
    for t in range((len(x) - 1) // 2 * 2, -1, -2):
        this, following = np.uint64(t), np.uint64(min(t + 1, len(x) - 1))
        one, other = reshaped(x[this, tile], order), reshaped(x[following, tile], order)
        power, other_power = reshaped(p[this, tile], order), reshaped(p[following, tile], order)
        noise, other_noise = noises[this], noises[following]
        for m in range(order):
            prefetch_two_frames(x, t - FRAMES_AHEAD, tile, m)
            prefetch_two_frames(p, t - FRAMES_AHEAD, tile, m)
            y, other_y = two_dots(rows[m], one, other, order)
            power[m], other_power[m] = abs2(y) + noise * norms[m], abs2(other_y) + other_noise * norms[m]


@kernel
def project(first: int, last: int, spectra: Complexes, diagonalizer: Complexes, power: Reals, channels: Size) -> None:
    """Fill `power` (T, tiles, M) with |Q x|^2, plus the loading of covariances.py, for tiles `first` to `last`."""
    x, noises = complex_frames(spectra), real_heap(len(spectra))
    for tile in range(first, last):
        for t in range(len(x)):
            noises[t] = noise_of(x[t, tile], len(channels))
        project_tile(x, complexes(diagonalizer)[tile], real_frames(power), tile, noises, channels)


@inlined
def replace_rows(sums: Any, frame_count: float, step: Any, inverse: Any, factor: Any, channels: Size) -> None:
    """The iterative projection of `update_diagonalizer`, for one tile's step. `factor` (M, M) is scratch."""
    order, column = len(channels), complex_stack(channels)
    for m in range(order):
        from_pairs(sums[:, m], factor, order)
        cholesky(factor, order, LEAST_PIVOT_32)
        for i in range(order):
            column[i] = inverse[i, m]
        scale = sqrt(frame_count / solve_factored(factor, column, order))
        for i in range(order):
            column[i] *= scale
        replace_row(step, inverse, m, column, channels)


@kernel
def update_diagonalizer(
    first: int, last: int, spectra: Complexes, power: Reals, diagonalizer: Complexes, model: LowRank, past: Past
) -> None:
    """Iterative projection (Ono 2011) of each row m of Q in turn, in place, for tiles `first` to `last`.

        q <- (Q D)^-1 e_m,    q <- q / sqrt(q^H D q),    D = V[m] / T, over all T past and present frames

    Row m is q^H. It is found as a step from the anchor (anchor.py). Then `power` is brought up to date, while the
    tile is still in cache. The cost (12) never rises.
    """
    x, q, channels = complex_frames(spectra), complexes(diagonalizer), model.shape.channels
    a, earlier = complexes(past.anchors), complexes(past.covariances)
    order, frame_count = len(channels), past.frames + len(x)
    sums, scratch = complex_heap(pair_index(order, 0), order), complex_heap(4, padded(order), padded(order))
    anchor, step, inverse, factor = scratch[0], scratch[1], scratch[2], scratch[3]
    noises = real_heap(len(x))
    for tile in range(first, last):
        begin_step(q[tile], a[tile], earlier[tile], anchor, inverse, order)
        sum_covariances(x, tile, anchor, model, earlier[tile], 1.0, sums, noises)
        replace_rows(sums, frame_count, step, inverse, factor, channels)
        end_step(q[tile], a[tile], earlier[tile], anchor, step, inverse, order)
        project_tile(x, q[tile], real_frames(power), tile, noises, channels)


@kernel
def invert(first: int, last: int, diagonalizer: Complexes, mixing: Complexes, log_determinants: Reals) -> None:
    """Fill `mixing` (tiles, M, M) with Q^-1, and `log_determinants` (tiles,) with log |det Q|^2, by way of Q Q^H."""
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
    first: int, last: int, spectra: Complexes, q_and_inverse: Any, model: LowRank, microphones: Any, out: Complexes
) -> None:
    """The multichannel Wiener filter: source n's image is Q^-1 diag(its share of each channel's variance) Q x.

    Fills `out` (T, tiles, N, microphones) for tiles `first` to `last`. `microphones` is an array of their indices.
    """
    shape, channels, sources = model.shape, model.shape.channels, model.shape.sources
    x, q, a, images = complexes(spectra), complexes(q_and_inverse[0]), complexes(q_and_inverse[1]), complexes(out)
    w, activations, g = reals(model.bases), model.activations, reals(model.gains)
    y, variances, inverses = complex_stack(channels), real_stack(sources), real_stack(channels)
    for tile in range(first, last):
        for t in range(len(x)):
            model_variances(w[tile], activations[t], g[own_or_shared(g, tile)], shape, variances, inverses)
            transform(q[tile], x[t, tile], y, len(channels))
            for index, microphone in enumerate(microphones):
                for n in range(len(sources)):
                    image = 0j
                    for m in range(len(channels)):
                        image += (
                            a[tile, microphone, m]
                            * y[m]
                            * (variances[n] * g[own_or_shared(g, tile)][n, m] * inverses[m])
                        )
                    images[t, tile, n, index] = image
