"""Vectorwise coordinate descent (Kamo et al. 2020): the update of Q under a Gaussian prior on its rows.

    means (tiles, M, M) are complex lanes, rows like Q's    precisions (tiles, M) are real lanes, the paper's lambda

As in diagonalizer.py, the new Q is found as a step from the old one, so D and the prior are carried to y = Q x.
"""

import numpy as np

from streamsep.kernels.algebra import cholesky, row_product, solve_factored
from streamsep.kernels.diagonalizer import (
    LEAST_PIVOT,
    add_tile_covariances,
    apply_step,
    project_tile,
    replace_row,
    start_step,
    start_sums,
)
from streamsep.kernels.jit import kernel
from streamsep.kernels.lanes import abs2, if_greater, sqrt
from streamsep.kernels.lowrank import Shape
from streamsep.kernels.views import complex_frames, complex_heap, complex_stack, complexes, real_frames, reals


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
    means: np.ndarray,
    precisions: np.ndarray,
    shape: Shape,
) -> None:
    """(22) to (26) for every row, then `project`. With no precision this is iterative projection."""
    channels = shape[0]
    order = len(channels)
    x, q, w, g = complex_frames(spectra), complexes(diagonalizer), reals(bases), reals(gains)
    past, mean, precision = complexes(past_covariances), complexes(means), reals(precisions)
    free, pulled = complex_stack(channels), complex_stack(channels)  # u and u-hat
    sums = complex_heap(order + 3, order, order)
    step, inverse, gram = sums[order], sums[order + 1], sums[order + 2]
    for tile in range(first, last):
        start_sums(sums, past[tile], order)
        add_tile_covariances(x, q[tile], w[tile], activations, g[tile], tile, shape, sums)
        start_step(step, inverse, order)
        for i in range(order):
            for j in range(i + 1):
                gram[i, j] = row_product(q[tile, i], q[tile, j], order)
        for m in range(order):
            for i in range(order):
                for j in range(i + 1):
                    sums[m, i, j] = sums[m, i, j] / frame_count + gram[i, j] * precision[tile, m]  # (19)
                free[i] = inverse[i, m]
                pulled[i] = row_product(q[tile, i], mean[tile, m], order) * precision[tile, m]
            cholesky(sums[m], order, LEAST_PIVOT)
            form = solve_factored(sums[m], free, order)  # (22), (24)
            cross = row_product(pulled, free, order)  # (25)
            solve_factored(sums[m], pulled, order)  # (23)
            # (26), with the difference of near-equal terms moved to the denominator as a sum
            length = sqrt(abs2(cross))
            scale = if_greater(length, 1e-15, cross / length, 1 + 0j) * (2 / (length + sqrt(abs2(cross) + 4 * form)))
            for i in range(order):
                free[i] = free[i] * scale + pulled[i]
            replace_row(step, inverse, m, free, channels)
        apply_step(step, q[tile], past[tile], past[min(tile + 1, last - 1)], sums, order)
        project_tile(x, q[tile], real_frames(power), tile, channels)
