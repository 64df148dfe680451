"""The Riccati equation X A X = B, which is the MM update of a full-rank covariance, and the steps that solve it.

Matrices are whole Hermitian ones, on float64 complex lanes.
"""

from typing import Any

from streamsep.simd.algebra import LEAST_PIVOT_64, cholesky, copy_matrix, multiply, set_identity
from streamsep.simd.hermitian import clear_lower, invert, mirror, store_whole
from streamsep.simd.jit import Size, inlined, kernel
from streamsep.simd.lanes import abs2, conj, if_greater, lane_sum, maximum, sqrt
from streamsep.simd.tiles import Complexes
from streamsep.simd.views import complexes, wide_scratch

_MOST_SWEEPS = 16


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
    """Jacobi's method: leave an (M, M) matrix's eigenvalues on its diagonal, unsorted, and eigenvectors in columns."""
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
def sandwich(first: int, last: int, outer: Complexes, inner: Complexes, channels: Size) -> None:
    """inner <- outer @ inner @ outer^H for tiles `first` to `last`; both are (tiles, N, M, M) complex lanes."""
    a, b, spare = complexes(outer), complexes(inner), wide_scratch(channels, channels)
    for tile in range(first, last):
        for n in range(a.shape[1]):
            congruence(a[tile, n], b[tile, n], spare, len(channels))


@kernel
def invert_each(first: int, last: int, matrices: Complexes, out: Complexes, channels: Size) -> None:
    """Fill `out` with the inverses of Hermitian `matrices`, (tiles, N, M, M), for tiles `first` to `last`."""
    a, inverses, spare = complexes(matrices), complexes(out), wide_scratch(channels, channels)
    for tile in range(first, last):
        for n in range(a.shape[1]):
            copy_matrix(a[tile, n], spare, len(channels))
            invert(spare, len(channels))
            store_whole(spare, inverses[tile, n], len(channels))


@kernel
def solve_riccati(
    first: int, last: int, weight: Complexes, target: Complexes, least: float, out: Complexes, channels: Size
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
            copy_matrix(a[tile, n], factor, order)
            copy_matrix(b[tile, n], inner, order)
            cholesky(factor, order, LEAST_PIVOT_64)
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
            clear_lower(x[tile, n], order)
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
