"""Functions of Hermitian matrices on float64 complex lanes: inverse, eigenvectors, and the Riccati equation."""

from math import prod
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from streamsep.kernels.algebra import cholesky, mirror, multiply, set_identity
from streamsep.kernels.jit import Size, inlined, kernel
from streamsep.kernels.lanes import ComplexLanes, abs2, conj, if_greater, lane_sum, log, maximum, sqrt
from streamsep.kernels.views import _array, _stack, complexes

LEAST_PIVOT = 1e-14
_STACK_ENTRIES = 128  # 32 kB
_MOST_SWEEPS = 16


@intrinsic
def wide_scratch(typing: Any, *sizes: Any) -> Any:
    """Uninitialised float64 complex lanes, one axis for each `Size`: on the stack if small, else on the heap."""
    element, lengths = ComplexLanes(types.float64), [len(size) for size in sizes]
    signature, on_stack = _stack(element, sizes)

    def on_heap(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry_bytes = context.get_abi_sizeof(context.get_data_type(element))
        total = context.get_constant(types.intp, prod(lengths) * entry_bytes)
        owner = context.nrt.meminfo_alloc_aligned(builder, total, entry_bytes)
        shape = [context.get_constant(types.intp, length) for length in lengths]
        return _array(context, builder, signature.return_type, context.nrt.meminfo_data(builder, owner), shape, owner)

    return signature, on_stack if prod(lengths) <= _STACK_ENTRIES else on_heap


@inlined
def invert(matrix: Any, order: int) -> Any:
    """Replace the lower triangle of a positive definite matrix by its inverse's. Returns the matrix's log det."""
    if order == 2:
        top, bottom = matrix[0, 0].real, matrix[1, 1].real
        scale = 1 / maximum(top * bottom - abs2(matrix[1, 0]), LEAST_PIVOT * top * bottom)
        matrix[0, 0], matrix[1, 1] = bottom * scale + 0j, top * scale + 0j
        matrix[1, 0] = -matrix[1, 0] * scale
        return -log(scale)
    cholesky(matrix, order, LEAST_PIVOT)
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


@inlined
def congruence(outer: Any, inner: Any, spare: Any, order: int) -> None:
    """inner <- outer @ inner @ outer^H, for a whole Hermitian `inner`."""
    multiply(outer, inner, spare, order)
    for i in range(order):
        for j in range(i + 1):
            entry = 0j
            for k in range(order):
                # Both triangles' mean: mirroring one would spread its rounding over the weakest directions.
                entry += spare[i, k] * conj(outer[j, k]) + outer[i, k] * conj(spare[j, k])
            inner[i, j] = 0.5 * entry
    mirror(inner, order)


@inlined
def _rotate(matrix: Any, vectors: Any, p: int, q: int, order: int) -> None:
    """The Jacobi rotation that zeroes entry (p, q)."""
    coupling, top, bottom = matrix[p, q], matrix[p, p].real, matrix[q, q].real
    gap = 0.5 * (bottom - top)
    radius = sqrt(gap * gap + abs2(coupling) + 1e-300)
    slope = 1 / if_greater(gap, 0.0, gap + radius, gap - radius)
    shift = abs2(coupling) * slope
    cosine = 1 / sqrt(1 + shift * slope)
    sine = coupling * (slope * cosine)
    for k in range(order):
        left, right = vectors[k, p], vectors[k, q]
        vectors[k, p], vectors[k, q] = left * cosine - right * conj(sine), left * sine + right * cosine
        left, right = matrix[k, p], matrix[k, q]
        matrix[k, p], matrix[k, q] = left * cosine - right * conj(sine), left * sine + right * cosine
    for k in range(order):
        matrix[p, k], matrix[q, k] = conj(matrix[k, p]), conj(matrix[k, q])
    matrix[p, p], matrix[q, q] = top - shift + 0j, bottom + shift + 0j
    matrix[p, q] = matrix[q, p] = 0j


@kernel
def diagonalise(matrix: Any, vectors: Any) -> None:
    """Leave a whole Hermitian matrix's eigenvalues on its diagonal, unsorted, and its eigenvectors in columns."""
    order = len(matrix)
    set_identity(vectors, order)
    for _ in range(_MOST_SWEEPS):
        on, off = 1e-300, 0.0
        for q in range(order):
            on += abs2(matrix[q, q])
            for p in range(q):
                off += abs2(matrix[p, q])
        if not lane_sum(off / on) > 1e-24:
            return
        for q in range(order):
            for p in range(q):
                _rotate(matrix, vectors, p, q, order)


@kernel
def sandwich(first: int, last: int, outer: np.ndarray, inner: np.ndarray, channels: Size) -> None:
    """inner <- outer @ inner @ outer^H for tiles `first` to `last`; both are (tiles, N, M, M) complex lanes."""
    a, b, spare = complexes(outer), complexes(inner), wide_scratch(channels, channels)
    for tile in range(first, last):
        for n in range(a.shape[1]):
            congruence(a[tile, n], b[tile, n], spare, len(channels))


@kernel
def solve_riccati(
    first: int, last: int, weight: np.ndarray, target: np.ndarray, least: float, out: np.ndarray, channels: Size
) -> None:
    """out = the positive definite X with X @ weight @ X = target: the geometric mean of weight^-1 and target.

    All are whole Hermitian matrices, (tiles, N, M, M) complex lanes; `target` may be semidefinite. No eigenvalue
    of X @ weight stays below `least` times the largest.
    """
    order = len(channels)
    a, b, x = complexes(weight), complexes(target), complexes(out)
    factor, upper = wide_scratch(channels, channels), wide_scratch(channels, channels)
    inner, vectors = wide_scratch(channels, channels), wide_scratch(channels, channels)
    column = wide_scratch(channels)
    for tile in range(first, last):
        for n in range(a.shape[1]):
            for i in range(order):
                for j in range(order):
                    factor[i, j], inner[i, j] = a[tile, n, i, j], b[tile, n, i, j]
            cholesky(factor, order, LEAST_PIVOT)
            for i in range(order):
                upper[i, i] = 1 / factor[i, i].real + 0j
                for j in range(i):
                    upper[j, i], upper[i, j] = conj(factor[i, j]), 0j
            # With weight = L L^H, X = L^-H (L^H target L)^(1/2) L^-1.
            congruence(upper, inner, vectors, order)
            diagonalise(inner, vectors)
            largest = maximum(inner[0, 0].real, 1e-100)
            for k in range(1, order):
                largest = maximum(inner[k, k].real, largest)
            for i in range(order):
                for j in range(order):
                    x[tile, n, i, j] = 0j
            for k in range(order):
                for i in range(order - 1, -1, -1):  # L^-H times the eigenvector
                    entry = vectors[i, k]
                    for j in range(i + 1, order):
                        entry -= upper[i, j] * column[j]
                    column[i] = entry * factor[i, i].real
                root = sqrt(maximum(inner[k, k].real, least * least * largest))
                for i in range(order):
                    for j in range(i + 1):
                        x[tile, n, i, j] += column[i] * conj(column[j]) * root
            mirror(x[tile, n], order)
