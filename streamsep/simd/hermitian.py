"""Hermitian matrices on complex lanes: their two layouts, and the steps that kernels share.

    square   (M, M)              for algebra. Steps read and write the lower triangle; `mirror` fills in the rest
    packed   (M (M + 1) / 2,)    the lower triangle, row after row (`pair_index`), for sums that outgrow the cache

Saved models hold arrays of both. The wavenumber methods keep their paper's own, banded forms as real vectors.
"""

from typing import Any

from streamsep.simd.algebra import LEAST_PIVOT_64, cholesky
from streamsep.simd.jit import inlined
from streamsep.simd.lanes import abs2, conj, log, maximum, widen


@inlined
def pair_index(i: int, j: int) -> int:
    """Where entry (i, j), with j <= i, lies in the packed layout. `pair_index(order, 0)` is that layout's length."""
    return i * (i + 1) // 2 + j


@inlined
def from_pairs(pairs: Any, matrix: Any, order: int) -> None:
    """Fill a square matrix's lower triangle from the packed layout."""
    for i in range(order):
        for j in range(i + 1):
            matrix[i, j] = pairs[pair_index(i, j)]


@inlined
def to_pairs(matrix: Any, pairs: Any, order: int) -> None:
    """Fill the packed layout from a square matrix's lower triangle."""
    for i in range(order):
        for j in range(i + 1):
            pairs[pair_index(i, j)] = matrix[i, j]


@inlined
def mirror(matrix: Any, order: int) -> None:
    """Make a matrix Hermitian from its lower triangle."""
    for i in range(order):
        matrix[i, i] = matrix[i, i].real + 0j
        for j in range(i):
            matrix[j, i] = conj(matrix[i, j])


@inlined
def clear_lower(matrix: Any, order: int) -> None:
    """Zero the lower triangle."""
    for i in range(order):
        for j in range(i + 1):
            matrix[i, j] = 0j


@inlined
def add_lower(total: Any, matrix: Any, weight: Any, order: int) -> None:
    """total += weight * matrix in the lower triangle, for a real weight."""
    for i in range(order):
        total[i, i] += matrix[i, i].real * weight
        for j in range(i):
            total[i, j] += matrix[i, j] * weight


@inlined
def store_whole(lower: Any, target: Any, order: int) -> None:
    """Make `target` the whole Hermitian matrix that has this lower triangle."""
    for i in range(order):
        for j in range(i + 1):
            target[i, j] = lower[i, j]
    mirror(target, order)


@inlined
def outer_product(vector: Any, out: Any, order: int) -> None:
    """The lower triangle of vector vector^H, computed in float64."""
    for i in range(order):
        out[i, i] = abs2(widen(vector[i])) + 0j
        for j in range(i):
            out[i, j] = widen(vector[i]) * conj(vector[j])


@inlined
def invert(matrix: Any, order: int) -> Any:
    """Replace the lower triangle of a positive definite matrix by its inverse's. Returns the matrix's log det."""
    if order == 2:
        top, bottom = matrix[0, 0].real, matrix[1, 1].real
        scale = 1 / maximum(top * bottom - abs2(matrix[1, 0]), LEAST_PIVOT_64 * top * bottom)
        matrix[0, 0], matrix[1, 1] = bottom * scale + 0j, top * scale + 0j
        matrix[1, 0] = -matrix[1, 0] * scale
        return -log(scale)
    cholesky(matrix, order, LEAST_PIVOT_64)
    log_determinant = 0.0
    for j in range(order):  # the factor's inverse
        log_determinant -= 2 * log(matrix[j, j].real)
        for i in range(j + 1, order):
            entry = matrix[i, j] * matrix[j, j].real
            for k in range(j + 1, i):
                entry += matrix[i, k] * matrix[k, j]
            matrix[i, j] = -entry * matrix[i, i].real
    for i in range(order):
        for j in range(i + 1):
            entry = matrix[i, j] * matrix[i, i].real
            for k in range(i + 1, order):
                entry += conj(matrix[k, i]) * matrix[k, j]
            matrix[i, j] = entry
    return log_determinant


@inlined
def multiply_vector(matrix: Any, vector: Any, out: Any, order: int) -> None:
    """out = matrix @ vector, from the lower triangle of a Hermitian matrix."""
    for i in range(order):
        entry = matrix[i, i].real * vector[i]
        for j in range(i):
            entry += matrix[i, j] * vector[j]
        for j in range(i + 1, order):
            entry += conj(matrix[j, i]) * vector[j]
        out[i] = entry


@inlined
def trace_of_product(left: Any, right: Any, order: int) -> Any:
    """tr(left @ right), from the lower triangles of two Hermitian matrices."""
    diagonal = below = 0.0
    for i in range(order):
        diagonal += left[i, i].real * right[i, i].real
        for j in range(i):
            below += left[i, j].real * right[i, j].real + left[i, j].imag * right[i, j].imag
    return diagonal + 2 * below
