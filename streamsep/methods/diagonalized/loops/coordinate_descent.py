"""Vectorwise coordinate descent (Kamo et al. 2020): the update of Q under a Gaussian prior on its rows.

Without the prior it equals the iterative projection of diagonalizer.py, which needs one solve less for each row.
"""

from typing import NamedTuple

from streamsep.methods.diagonalized.loops.anchor import Past, begin_step, end_step, replace_row
from streamsep.methods.diagonalized.loops.covariances import sum_covariances
from streamsep.methods.diagonalized.loops.diagonalizer import project_tile
from streamsep.methods.diagonalized.loops.lowrank import LowRank
from streamsep.simd.algebra import LEAST_PIVOT_32, cholesky, multiply_adjoint, row_product, solve_factored
from streamsep.simd.hermitian import pair_index
from streamsep.simd.jit import kernel
from streamsep.simd.lanes import abs2, if_greater, sqrt
from streamsep.simd.tiles import Complexes, Reals
from streamsep.simd.views import (
    complex_frames,
    complex_heap,
    complex_stack,
    complexes,
    padded,
    real_frames,
    real_heap,
    reals,
)


class Prior(NamedTuple):
    """On the rows of Q, (15)."""

    means: Complexes  # (tiles, M, M): ILRMA's demixing matrix, (16)
    precisions: Reals  # (tiles, M): the paper's lambda


@kernel
def descend(
    first: int, last: int, spectra: Complexes, power: Reals, q: Complexes, model: LowRank, past: Past, prior: Prior
) -> None:
    """(22) to (26) for each row q^H of Q in turn, in place, for tiles `first` to `last`. Then `power` is made anew.

        D = V[m] / T + lambda I        u = (Q D)^-1 e_m        û = lambda D^-1 (the prior's mean)
        r = u^H D u                    r̂ = u^H D û             q = û + u (r̂ / |r̂|) 2 / (|r̂| + sqrt(|r̂|^2 + 4 r))

    Below, `free` is u, `pulled` û, `form` r and `cross` r̂. The new Q is found as a step from its anchor A (anchor.py),
    so the identity in D becomes A A^H.
    """
    x, rows, mean, precision = complex_frames(spectra), complexes(q), complexes(prior.means), reals(prior.precisions)
    a, earlier, channels = complexes(past.anchors), complexes(past.covariances), model.shape.channels
    order, frame_count = len(channels), past.frames + len(x)
    free, pulled = complex_stack(channels), complex_stack(channels)
    sums, scratch = complex_heap(pair_index(order, 0), order), complex_heap(5, padded(order), padded(order))
    anchor, step, inverse, gram, factor = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    noises = real_heap(len(x))
    for tile in range(first, last):
        begin_step(rows[tile], a[tile], earlier[tile], anchor, inverse, order)
        sum_covariances(x, tile, anchor, model, earlier[tile], 1.0, sums, noises)
        multiply_adjoint(anchor, anchor, gram, order, True)
        for m in range(order):
            for i in range(order):
                for j in range(i + 1):
                    factor[i, j] = sums[pair_index(i, j), m] / frame_count + gram[i, j] * precision[tile, m]  # (19)
                free[i] = inverse[i, m]
                pulled[i] = row_product(anchor[i], mean[tile, m], order) * precision[tile, m]
            cholesky(factor, order, LEAST_PIVOT_32)
            form = solve_factored(factor, free, order)  # (22), (24)
            cross = row_product(pulled, free, order)  # (25)
            solve_factored(factor, pulled, order)  # (23)
            # (26), with the difference of near-equal terms moved to the denominator as a sum
            length = sqrt(abs2(cross))
            scale = if_greater(length, 1e-15, cross / length, 1 + 0j) * (2 / (length + sqrt(abs2(cross) + 4 * form)))
            for i in range(order):
                free[i] = free[i] * scale + pulled[i]
            replace_row(step, inverse, m, free, channels)
        end_step(rows[tile], a[tile], earlier[tile], anchor, step, inverse, order)
        project_tile(x, rows[tile], real_frames(power), tile, noises, channels)
