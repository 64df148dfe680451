"""Small dense algebra on complex lanes, in the precision of the arrays given. Nothing pivots, so all lanes agree."""

from typing import Any

import numpy as np

from streamsep.kernels.jit import inlined, size
from streamsep.kernels.lanes import abs2, conj, make_complex, maximum, sqrt
from streamsep.kernels.views import complex_stack, prefetch

_BLOCK_ROWS, _BLOCK_COLUMNS = size(4), size(2)


@inlined
def cholesky(matrix: Any, order: int, least_pivot: float) -> None:
    """Replace a Hermitian matrix's lower triangle by its factor L, but with one over L's diagonal.

    A pivot is kept above `least_pivot` times its diagonal entry, which is where rounding takes over.
    """
    for j in range(order):
        pivot = matrix[j, j].real
        for k in range(j):
            pivot -= abs2(matrix[j, k])
        inverse = 1 / sqrt(maximum(pivot, least_pivot * matrix[j, j].real + 1e-30))
        matrix[j, j] = inverse + 0j
        for i in range(j + 1, order):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * conj(matrix[j, k])
            matrix[i, j] = entry * inverse


@inlined
def solve_factored(factor: Any, vector: Any, order: int) -> Any:
    """Replace b by A^-1 b, given `cholesky`'s factor of A. Returns b^H A^-1 b."""
    form = 0.0
    for i in range(order):
        entry = vector[i]
        for k in range(i):
            entry -= factor[i, k] * vector[k]
        vector[i] = entry * factor[i, i].real
        form += abs2(vector[i])
    for i in range(order - 1, -1, -1):
        entry = vector[i]
        for k in range(i + 1, order):
            entry -= conj(factor[k, i]) * vector[k]
        vector[i] = entry * factor[i, i].real
    return form


@inlined
def transform(matrix: Any, vector: Any, out: Any, order: int) -> None:
    """out = matrix @ vector."""
    for i in range(order):
        entry = matrix[i, 0] * vector[0]
        for j in range(1, order):
            entry += matrix[i, j] * vector[j]
        out[i] = entry


@inlined
def multiply(left: Any, right: Any, out: Any, order: int) -> None:
    """out = left @ right."""
    for i in range(order):
        for j in range(order):
            entry = 0j
            for k in range(order):
                entry += left[i, k] * right[k, j]
            out[i, j] = entry


@inlined
def multiply_adjoint(left: Any, right: Any, out: Any, order: int, is_hermitian: bool, upcoming: Any) -> None:
    """out = left @ right^H; if that is Hermitian, little more than its lower triangle.

    Entries are summed a block at a time, to use each load several times: large matrices outgrow L1.
    Meanwhile the lower triangle of `upcoming` is fetched from memory.
    """
    block = complex_stack(_BLOCK_ROWS, _BLOCK_COLUMNS)
    rows, columns = min(len(_BLOCK_ROWS), order), len(_BLOCK_COLUMNS)
    for row in range(0, order, rows):
        top = min(row, order - rows)  # the last blocks may overlap their neighbours
        for column in range(0, top + rows if is_hermitian else order, columns):
            side = min(column, order - columns)
            for i in range(rows):
                if side <= top + i:
                    prefetch(upcoming, (top + i, side), _BLOCK_COLUMNS)
                for j in range(columns):
                    block[i, j] = 0j
            for k in range(order):
                for i in range(rows):
                    for j in range(columns):
                        block[i, j] += left[np.uint64(top + i), k] * conj(right[np.uint64(side + j), k])
            for i in range(rows):
                for j in range(columns):
                    out[np.uint64(top + i), np.uint64(side + j)] = block[i, j]


@inlined
def row_product(left: Any, right: Any, order: int) -> Any:
    """The sum of left * conj(right)."""
    # Four sums rather than one complex sum, so that no addition waits for another.
    reals = imags = crossed = mirrored = 0.0
    for k in range(order):
        reals += left[k].real * right[k].real
        imags += left[k].imag * right[k].imag
        crossed += left[k].imag * right[k].real
        mirrored += left[k].real * right[k].imag
    return make_complex(reals + imags, crossed - mirrored)
