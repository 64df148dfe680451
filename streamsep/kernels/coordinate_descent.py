"""Vectorwise coordinate descent (Kamo et al. 2020): the update of Q under a Gaussian prior on its rows.

    means (tiles, M, M) are complex lanes, rows like Q's    precisions (tiles, M) are real lanes, the paper's lambda

The new Q is found as a step from its anchor (anchor.py), so D and the prior are carried to z = A x.
"""

import numpy as np

from streamsep.kernels.algebra import cholesky, multiply_adjoint, pair_index, row_product, solve_factored
from streamsep.kernels.anchor import begin_step, end_step, replace_row
from streamsep.kernels.covariances import sum_covariances
from streamsep.kernels.diagonalizer import LEAST_PIVOT, project_tile
from streamsep.kernels.jit import kernel
from streamsep.kernels.lanes import abs2, if_greater, sqrt
from streamsep.kernels.lowrank import Shape
from streamsep.kernels.views import complex_frames, complex_heap, complex_stack, complexes, padded, real_frames, reals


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
    a, sums = complexes(anchors), complex_heap(pair_index(order, 0), order)
    scratch = complex_heap(5, padded(order), padded(order))
    anchor, step, inverse, gram, factor = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for tile in range(first, last):
        begin_step(q[tile], a[tile], past[tile], anchor, inverse, order)
        sum_covariances(x, tile, anchor, (w[tile], activations, g[tile]), shape, past[tile], 1.0, sums)
        multiply_adjoint(anchor, anchor, gram, order, True)
        for m in range(order):
            for i in range(order):
                for j in range(i + 1):
                    factor[i, j] = sums[pair_index(i, j), m] / frame_count + gram[i, j] * precision[tile, m]  # (19)
                free[i] = inverse[i, m]
                pulled[i] = row_product(anchor[i], mean[tile, m], order) * precision[tile, m]
            cholesky(factor, order, LEAST_PIVOT)
            form = solve_factored(factor, free, order)  # (22), (24)
            cross = row_product(pulled, free, order)  # (25)
            solve_factored(factor, pulled, order)  # (23)
            # (26), with the difference of near-equal terms moved to the denominator as a sum
            length = sqrt(abs2(cross))
            scale = if_greater(length, 1e-15, cross / length, 1 + 0j) * (2 / (length + sqrt(abs2(cross) + 4 * form)))
            for i in range(order):
                free[i] = free[i] * scale + pulled[i]
            replace_row(step, inverse, m, free, channels)
        end_step(q[tile], a[tile], past[tile], anchor, step, inverse, order)
        project_tile(x, q[tile], real_frames(power), tile, channels)
