"""The diagonalizer Q of the FastMNMF family: y = Q x has independent channels with the variances of lowrank.py.

    spectra (T, tiles, M)    diagonalizer, mixing (tiles, M, M)    are complex lanes; see anchor.py for the rest

The data's covariance is taken as x x^H + noise * I, so that no power is zero and Q stays bounded.
"""

from typing import Any

import numpy as np

from streamsep.kernels.algebra import cholesky, dot, row_product, solve_factored, transform
from streamsep.kernels.anchor import begin_step, end_step, replace_row
from streamsep.kernels.jit import GROUP, Size, inlined, is_member, kernel, size
from streamsep.kernels.lanes import abs2, conj, log, sqrt, widen
from streamsep.kernels.lowrank import Shape, model_variances, of_tile
from streamsep.kernels.views import (
    complex_frames,
    complex_heap,
    complex_stack,
    complexes,
    padded,
    prefetch,
    real_frames,
    real_stack,
    reals,
    wide_complex_heap,
)

LOADING = 1e-7  # noise = LOADING * (the bin's power over all channels) + NOISE_FLOOR
NOISE_FLOOR = 1e-12
LEAST_PIVOT = 1e-6
_REAL_GROUP = 2 * GROUP
_ONE = size(1)
_CACHED_ORDER = 4  # up to which past covariances stay in cache, so that fetching them ahead only costs time
_CHUNK = size(16)  # frames staged in L1, so that the sums over them stay in registers
_PADDED_CHUNK = size(padded(len(_CHUNK)))
_AHEAD = 3  # frames to prefetch, a channel at a time, since a burst of loads would stall


@inlined
def _noise(x: Any, order: int) -> Any:
    total = abs2(x[0])
    for m in range(1, order):
        total += abs2(x[m])
    return LOADING * total + NOISE_FLOOR


@inlined
def project_tile(x: Any, q: Any, p: Any, tile: int, channels: Size) -> None:
    order = len(channels)
    y, norms = complex_stack(channels), real_stack(channels)
    for m in range(order):
        norms[m] = row_product(q[m], q[m], order).real
    for t in range(len(x)):
        for m in range(order):
            prefetch(x, (t + _AHEAD, tile, m), _ONE)
            prefetch(p, (t + _AHEAD, tile, m), _ONE)
            y[m] = dot(q[m], x[t, tile], order)
        noise = _noise(x[t, tile], order)
        for m in range(order):
            p[t, tile, m] = abs2(y[m]) + noise * norms[m]


@kernel
def project(
    first: int, last: int, spectra: np.ndarray, diagonalizer: np.ndarray, power: np.ndarray, channels: Size
) -> None:
    """power = |Q x|^2, for tiles `first` to `last`."""
    for tile in range(first, last):
        project_tile(complex_frames(spectra), complexes(diagonalizer)[tile], real_frames(power), tile, channels)


@inlined
def _add_outer_products(z: Any, weights: Any, count: int, order: int, sums: Any, upcoming: Any) -> None:
    """sums[m] += sum_t weights[t, m] * z[:, t] z[:, t]^H, over the first `count` frames."""
    staged, products, powers = complex_stack(_CHUNK), complex_stack(GROUP), real_stack(_REAL_GROUP)
    is_staged = order > 2 * len(GROUP)  # for fewer groups, it is as quick to multiply again
    for i in range(order):
        for j in range(i):
            for m in range(len(upcoming) if order > _CACHED_ORDER else 0):
                prefetch(upcoming, (m, i, j), _ONE)
            for t in range(count if is_staged else 0):
                staged[t] = z[i, t] * conj(z[j, t])
            for group in range(0, order, len(products)):
                for m in range(len(products)):
                    if is_member(group, m, len(products), order):
                        products[m] = 0j
                        if order > _CACHED_ORDER:
                            prefetch(sums, (group + m, i, j), _ONE)
                for t in range(count):
                    product = staged[t] if is_staged else z[i, t] * conj(z[j, t])
                    for m in range(len(products)):
                        if is_member(group, m, len(products), order):
                            products[m] += product * weights[t, group + m]
                for m in range(len(products)):
                    if is_member(group, m, len(products), order):
                        sums[group + m, i, j] += products[m]
        for group in range(0, order, len(powers)):
            for m in range(len(powers)):
                if is_member(group, m, len(powers), order):
                    powers[m] = 0.0
            for t in range(count):
                power = abs2(z[i, t])
                for m in range(len(powers)):
                    if is_member(group, m, len(powers), order):
                        powers[m] += power * weights[t, group + m]
            for m in range(len(powers)):
                if is_member(group, m, len(powers), order):
                    sums[group + m, i, i] += powers[m]


@inlined
def add_tile_covariances(x: Any, tile: int, anchor: Any, terms: Any, shape: Shape, sums: Any, upcoming: Any) -> None:
    """sums[m] += sum_t z z^H / variance[t, m], given the tile's bases, activations and gains as `terms`.

    Meanwhile `upcoming`, the past covariances that will be needed next, are fetched from memory.
    """
    channels, sources, _ = shape
    bases, activations, gains = terms
    order, chunks = len(channels), max(1, len(x) // len(_CHUNK))
    z, inverses = complex_stack(channels, _PADDED_CHUNK), real_stack(_CHUNK, channels)
    variances, loads = real_stack(sources), real_stack(channels)
    for m in range(order):
        loads[m] = 0.0
    for start in range(0, len(x), len(_CHUNK)):
        count = min(len(_CHUNK), len(x) - start)
        for step in range(count):
            t = start + step
            model_variances(bases, activations[t], gains, shape, variances, inverses[step])
            for m in range(order):
                prefetch(x, (t + _AHEAD, tile, m), _ONE)
                z[m, step] = dot(anchor[m], x[t, tile], order)
            noise = _noise(x[t, tile], order)
            for m in range(order):
                loads[m] += noise * inverses[step, m]
        _add_outer_products(z, inverses, count, order, sums, upcoming[start // len(_CHUNK) :: chunks])
    for i in range(order):
        for j in range(i + 1):
            gram = row_product(anchor[i], anchor[j], order)
            for m in range(order):
                sums[m, i, j] += gram * loads[m]


@kernel
def add_covariances(
    first: int,
    last: int,
    spectra: np.ndarray,
    bases: np.ndarray,
    activations: np.ndarray,
    gains: np.ndarray,
    anchors: np.ndarray,
    past_covariances: np.ndarray,
    decay: float,
    shape: Shape,
) -> None:
    """Multiply the past covariances by `decay` and add these frames, in one pass over memory."""
    order = len(shape[0])
    x, w, g = complex_frames(spectra), reals(bases), reals(gains)
    a, past = complexes(anchors), complexes(past_covariances)
    for tile in range(first, last):
        terms, upcoming = (w[tile], activations, of_tile(g, tile)), past[min(tile + 1, last - 1)]
        for m in range(order):
            for i in range(order):
                for j in range(i + 1):
                    past[tile, m, i, j] *= decay
        add_tile_covariances(x, tile, a[tile, 0], terms, shape, past[tile], upcoming)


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
    sums = complex_heap(order + 3, padded(order), padded(order))
    anchor, step, inverse = sums[order], sums[order + 1], sums[order + 2]
    for tile in range(first, last):
        begin_step(q[tile], a[tile], past[tile], anchor, inverse, sums, order)
        terms, upcoming = (w[tile], activations, of_tile(g, tile)), past[min(tile + 1, last - 1)]
        add_tile_covariances(x, tile, anchor, terms, shape, sums, upcoming)
        for m in range(order):
            cholesky(sums[m], order, LEAST_PIVOT)
            for i in range(order):
                column[i] = inverse[i, m]
            scale = sqrt(frame_count / solve_factored(sums[m], column, order))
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
