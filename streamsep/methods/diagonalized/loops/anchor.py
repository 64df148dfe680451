"""The coordinates in which the diagonalizer Q is updated: z = A x, where the *anchor* A is a recent Q.

Covariances of x are nearly singular wherever the wavelength dwarfs the array. Those of z are nearly diagonal, so
float32 serves. An update therefore finds the *step* S = Q A^-1, from covariances of z, and then sets Q = S A.

A stream's past covariances are of z too. Carrying them to a new anchor costs as much as the update itself on a large
array, so that waits until S has grown ill-conditioned. With no past, the anchor is Q itself.
"""

from typing import Any, NamedTuple

import numpy as np

from streamsep.simd.algebra import copy_matrix, dot, multiply, multiply_adjoint, set_identity
from streamsep.simd.hermitian import from_pairs, mirror, to_pairs
from streamsep.simd.jit import Size, inlined, kernel
from streamsep.simd.lanes import abs2, conj, lane_sum
from streamsep.simd.tiles import LANES, Complexes, Reals
from streamsep.simd.views import complex_stack, complexes, real_heap, reals

MOST_DRIFT = 2.0  # of the step's squared condition number, in the mean over a tile; the identity's is 1


class Past(NamedTuple):
    """What the update of Q needs of the frames that have left a stream's window."""

    anchors: Complexes  # (tiles, 2, M, M): A and S^-1
    covariances: Complexes  # (tiles, pairs, M), packed: for each row m of Q, the sum of z z^H / variance[m]
    frames: float  # their decayed count. If it is zero, `covariances` has no pairs


@inlined
def begin_step(q: Any, anchors: Any, past: Any, anchor: Any, inverse: Any, order: int) -> None:
    """For one tile, fill the `anchor` and the `inverse` of the present step."""
    if len(past):
        copy_matrix(anchors[0], anchor, order)
        copy_matrix(anchors[1], inverse, order)
    else:
        copy_matrix(q, anchor, order)
        set_identity(inverse, order)


@inlined
def replace_row(step: Any, inverse: Any, m: int, column: Any, channels: Size) -> None:
    """Make row m of `step` the conjugate of `column`, and keep `inverse` its inverse, by a rank-one correction.

    The other rows of `step` are not read.
    """
    order = len(channels)
    through = complex_stack(channels)
    for j in range(order):
        step[m, j] = conj(column[j])
    for j in range(order):
        through[j] = dot(step[m], inverse[:, j], order)
    reciprocal = 1 / through[m]
    for i in range(order):
        scaled = inverse[i, m] * reciprocal
        for j in range(order):
            inverse[i, j] -= scaled * through[j]
        inverse[i, m] = scaled


@inlined
def end_step(q: Any, anchors: Any, past: Any, anchor: Any, step: Any, inverse: Any, order: int) -> None:
    """Once every row of the step is replaced: Q = step A, and a new anchor if one is due. Overwrites its scratch."""
    multiply(step, anchor, q, order)
    if not len(past):
        return
    if _squared_condition(step, inverse, order) <= MOST_DRIFT:
        copy_matrix(inverse, anchors[1], order)
        return
    copy_matrix(q, anchors[0], order)
    set_identity(anchors[1], order)
    whole, half_way = anchor, inverse
    for m in range(order):
        from_pairs(past[:, m], whole, order)
        mirror(whole, order)
        multiply_adjoint(step, whole, half_way, order, False)
        multiply_adjoint(half_way, step, whole, order, True)
        to_pairs(whole, past[:, m], order)


@inlined
def _squared_condition(step: Any, inverse: Any, order: int) -> float:
    """|S|^2 |S^-1|^2 / M^2 in Frobenius norms, as a mean over the tile's bins."""
    forward = backward = 0.0
    for i in range(order):
        for j in range(order):
            forward += abs2(step[i, j])
            backward += abs2(inverse[i, j])
    return lane_sum(forward * backward) / (LANES * order * order)


@kernel
def follow_scaling(first: int, last: int, amplitudes: Reals, past: Past) -> None:
    """Mend `past` after Q's rows were multiplied by `amplitudes` (tiles, M), and the variances by their squares."""
    a, inverses, sums = reals(amplitudes), complexes(past.anchors), complexes(past.covariances)
    order = a.shape[1]
    shrinks = real_heap(order)
    for tile in range(first, last if sums.shape[1] else first):
        for m in range(order):
            shrinks[m] = 1 / a[tile, m]
            for i in range(order):
                inverses[tile, 1, i, m] *= shrinks[m]
        for pair in range(sums.shape[1]):
            for m in range(order):
                sums[tile, pair, m] *= shrinks[m] * shrinks[m]


def anchors_at(diagonalizer: np.ndarray) -> np.ndarray:
    """Anchors that are this tiled Q itself."""
    identity = np.zeros_like(diagonalizer)
    identity[..., 0, :] = np.eye(diagonalizer.shape[1])[..., None]
    return np.stack([diagonalizer, identity], 1)
