"""The positive semidefinite tridiagonal matrix nearest to a real symmetric one, in Frobenius norm: the problem (23).

Such a matrix is exactly a sum of positive semidefinite 2 x 2 blocks along the diagonal. Each block in turn
becomes the projection of what the others leave unexplained, which has a closed form. This is Dykstra's
method on the dual problem, so it converges to the optimum, and every iterate is semidefinite.
"""

from typing import Any

from streamsep.simd.jit import inlined, kernel
from streamsep.simd.lanes import if_greater, lane_sum, maximum, sqrt
from streamsep.simd.tiles import Reals
from streamsep.simd.views import reals

_MOST_SWEEPS = 2000
_LEAST_STEP = 1e-5  # of a sweep, relative to the trace


@inlined
def _semidefinite(top: Any, bottom: Any, beside: Any) -> tuple[Any, Any, Any]:
    """A symmetric 2 x 2 matrix without its negative eigenvalues."""
    mean, half_gap = 0.5 * (top + bottom), 0.5 * (top - bottom)
    radius = sqrt(half_gap * half_gap + beside * beside)
    kept = maximum(mean + radius, 0) / (2 * radius + 1e-30)
    return (
        if_greater(mean, radius, top, kept * maximum(radius + half_gap, 0)),
        if_greater(mean, radius, bottom, kept * maximum(radius - half_gap, 0)),
        if_greater(mean, radius, beside, kept * beside),
    )


@kernel
def project(matrices: Reals, scratch: Reals) -> None:
    """Replace each of `matrices`, (count, 2M - 1) in banded.py's tridiagonal form, by the nearest semidefinite one.

    `scratch` is real lanes (3, M + 1), all zero.
    """
    targets, blocks = reals(matrices), reals(scratch)
    order = blocks.shape[1] - 1
    for index in range(len(targets)):
        # Column m + 1 holds block m, with zeros on both sides. Each matrix starts from its predecessor's blocks.
        target, trace = targets[index], 0.0
        for m in range(order):
            trace += target[m]
        for _ in range(_MOST_SWEEPS):
            step = 0.0
            for parity in range(2):  # blocks of one parity are independent, so their square roots overlap
                for m in range(parity, order - 1, 2):
                    top, bottom, beside = _semidefinite(
                        target[m] - blocks[1, m], target[m + 1] - blocks[0, m + 2], target[order + m]
                    )
                    rise, fall = top - blocks[0, m + 1], bottom - blocks[1, m + 1]
                    step += rise * rise + fall * fall
                    blocks[0, m + 1], blocks[1, m + 1], blocks[2, m + 1] = top, bottom, beside
            if lane_sum(step / (trace * trace + 1e-30)) < _LEAST_STEP**2:
                break
        for m in range(order):
            target[m] = blocks[0, m + 1] + blocks[1, m]
        for m in range(order - 1):
            target[order + m] = blocks[2, m + 1]
