"""The diagonalizer Q of the FastMNMF family: y = Q x has independent channels with the variances of lowrank.py.

    spectra (T, tiles, M)    diagonalizer, mixing (tiles, M, M)    covariances (tiles, M, M, M)    are complex lanes

Covariances are of y, not of x, and only their lower triangles are kept. Those of x are nearly singular
wherever the wavelength dwarfs the array; those of y are nearly diagonal, so float32 serves.
The data's covariance is taken as x x^H + noise * I, so that no power is zero and Q stays bounded.
"""

from typing import Any

import numpy as np

from streamsep.kernels.algebra import cholesky, multiply, multiply_adjoint, row_product, solve_factored, transform
from streamsep.kernels.jit import Size, inlined, kernel, size
from streamsep.kernels.lanes import abs2, conj, log, sqrt, widen
from streamsep.kernels.lowrank import AHEAD, Shape, model_variances, of_tile
from streamsep.kernels.views import (
    complex_frames,
    complex_heap,
    complex_stack,
    complexes,
    prefetch,
    real_frames,
    real_stack,
    reals,
    wide_complex_heap,
)

LOADING = 1e-7  # noise = LOADING * (the bin's power over all channels) + NOISE_FLOOR
NOISE_FLOOR = 1e-12
LEAST_PIVOT = 1e-6
_GROUP = size(8)  # covariances summed at once; more would not fit in registers
_CHUNK = size(16)  # frames staged in L1, so that the sums over them stay in registers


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
        prefetch(x, (t + AHEAD, tile), channels)
        prefetch(p, (t + AHEAD, tile), channels)
        transform(q, x[t, tile], y, order)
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
def _add_outer_products(y: Any, weights: Any, count: int, order: int, sums: Any) -> None:
    """sums[m] += sum_t weights[t, m] * y[:, t] y[:, t]^H, over the first `count` frames."""
    products, powers = complex_stack(_GROUP), real_stack(_GROUP)
    for i in range(order):
        for group in range(0, order, len(_GROUP)):
            members = min(len(_GROUP), order - group)
            for j in range(i):
                for m in range(members):
                    products[m] = 0j
                for t in range(count):
                    product = y[i, t] * conj(y[j, t])
                    for m in range(members):
                        products[m] += product * weights[t, group + m]
                for m in range(members):
                    sums[group + m, i, j] += products[m]
            for m in range(members):
                powers[m] = 0.0
            for t in range(count):
                power = abs2(y[i, t])
                for m in range(members):
                    powers[m] += power * weights[t, group + m]
            for m in range(members):
                sums[group + m, i, i] += powers[m]


@inlined
def add_tile_covariances(
    x: Any, q: Any, bases: Any, activations: Any, gains: Any, tile: int, shape: Shape, sums: Any
) -> None:
    """sums[m] += sum_t y y^H / variance[t, m]."""
    channels, sources, _ = shape
    order = len(channels)
    y, inverses = complex_stack(channels, _CHUNK), real_stack(_CHUNK, channels)
    variances, loads = real_stack(sources), real_stack(channels)
    for m in range(order):
        loads[m] = 0.0
    for start in range(0, len(x), len(_CHUNK)):
        count = min(len(_CHUNK), len(x) - start)
        for step in range(count):
            t = start + step
            prefetch(x, (t + AHEAD, tile), channels)
            model_variances(bases, activations[t], gains, shape, variances, inverses[step])
            transform(q, x[t, tile], y[:, step], order)
            noise = _noise(x[t, tile], order)
            for m in range(order):
                loads[m] += noise * inverses[step, m]
        _add_outer_products(y, inverses, count, order, sums)
    for i in range(order):
        for j in range(i + 1):
            gram = row_product(q[i], q[j], order)
            for m in range(order):
                sums[m, i, j] += gram * loads[m]


@kernel
def add_covariances(
    first: int,
    last: int,
    spectra: np.ndarray,
    diagonalizer: np.ndarray,
    bases: np.ndarray,
    activations: np.ndarray,
    gains: np.ndarray,
    covariances: np.ndarray,
    shape: Shape,
) -> None:
    x, q, w, g = complex_frames(spectra), complexes(diagonalizer), reals(bases), reals(gains)
    sums = complexes(covariances)
    for tile in range(first, last):
        add_tile_covariances(x, q[tile], w[tile], activations, of_tile(g, tile), tile, shape, sums[tile])


@kernel
def scale_covariances(first: int, last: int, amplitudes: np.ndarray, covariances: np.ndarray) -> None:
    """Follow y, and the root of its variance, being multiplied by `amplitudes`, real lanes (tiles, M)."""
    a, sums = reals(amplitudes), complexes(covariances)
    for tile in range(first, last):
        for m in range(sums.shape[1]):
            for i in range(a.shape[1]):
                row = a[tile, i] / (a[tile, m] * a[tile, m])
                for j in range(i + 1):
                    sums[tile, m, i, j] *= row * a[tile, j]


@inlined
def start_step(step: Any, inverse: Any, order: int) -> None:
    for i in range(order):
        for j in range(order):
            step[i, j] = inverse[i, j] = 1 + 0j if i == j else 0j


@inlined
def replace_row(step: Any, inverse: Any, m: int, column: Any, channels: Size) -> None:
    """Make row m of `step` the conjugate of `column`, and keep `inverse` its inverse."""
    order = len(channels)
    through = complex_stack(channels)
    for j in range(order):
        step[m, j] = conj(column[j])
    for j in range(order):
        entry = 0j
        for k in range(order):
            entry += step[m, k] * inverse[k, j]
        through[j] = entry
    reciprocal = 1 / through[m]
    for i in range(order):
        scaled = inverse[i, m] * reciprocal
        for j in range(order):
            inverse[i, j] -= scaled * through[j]
        inverse[i, m] = scaled


@inlined
def apply_step(step: Any, q: Any, past: Any, next_past: Any, spares: Any, order: int) -> None:
    """Q <- step Q, with the past covariances (if any) carried to the new y. It overwrites `spares[:2]`."""
    whole, half_way = spares[0], spares[1]
    multiply(step, q, half_way, order)
    for i in range(order):
        for j in range(order):
            q[i, j] = half_way[i, j]
    for m in range(len(past)):
        sums = past[m]
        for i in range(order):
            whole[i, i] = sums[i, i].real + 0j
            for j in range(i):
                whole[i, j], whole[j, i] = sums[i, j], conj(sums[i, j])
        multiply_adjoint(step, whole, half_way, order, False, next_past[m])
        multiply_adjoint(half_way, step, sums, order, True, next_past[m])


@inlined
def start_sums(sums: Any, past: Any, order: int) -> None:
    for m in range(order):
        for i in range(order):
            for j in range(i + 1):
                sums[m, i, j] = past[m, i, j] if len(past) else 0j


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
    past_covariances: np.ndarray,
    frame_count: float,
    shape: Shape,
) -> None:
    """Iterative projection of every row, then `project`, while the tile is still in cache.

    `frame_count` includes the past frames' decayed count. With none, `past_covariances` is (tiles, 0, M, M).
    """
    channels = shape[0]
    order = len(channels)
    x, q, w, g = complex_frames(spectra), complexes(diagonalizer), reals(bases), reals(gains)
    past, column = complexes(past_covariances), complex_stack(channels)
    sums = complex_heap(order + 2, order, order)
    step, inverse = sums[order], sums[order + 1]
    for tile in range(first, last):
        start_sums(sums, past[tile], order)
        add_tile_covariances(x, q[tile], w[tile], activations, of_tile(g, tile), tile, shape, sums)
        start_step(step, inverse, order)
        for m in range(order):
            cholesky(sums[m], order, LEAST_PIVOT)
            for i in range(order):
                column[i] = inverse[i, m]
            scale = sqrt(frame_count / solve_factored(sums[m], column, order))
            for i in range(order):
                column[i] *= scale
            replace_row(step, inverse, m, column, channels)
        apply_step(step, q[tile], past[tile], past[min(tile + 1, last - 1)], sums, order)
        project_tile(x, q[tile], real_frames(power), tile, channels)


@kernel
def invert(first: int, last: int, diagonalizer: np.ndarray, mixing: np.ndarray, log_determinants: np.ndarray) -> None:
    """mixing = Q^-1 and log |det Q|^2, through Q Q^H in float64."""
    q, a, logs = complexes(diagonalizer), complexes(mixing), reals(log_determinants)
    order = q.shape[1]
    gram = wide_complex_heap(order + 1, order)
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
