"""One bin's covariance R as a vector of real entries: diagonal, real tridiagonal, or full Hermitian.

    form          entries of R                                       data
    DIAGONAL      M: the diagonal                                    M: |x|^2
    TRIDIAGONAL   2M - 1: the diagonal, then the band beside it      2M: x, real and imaginary in turn
    FULL          M^2: row by row, real on and below the diagonal,   2M: the same
                  and at (j, i) above it the imaginary part of (i, j)

The cost x^H R^-1 x + log det R is differentiated with respect to the entries. With y = R^-1 x, the negative
part holds entries of y y^H and the positive part those of R^-1, doubled off the diagonal. So for any A of
the same form, the dot products of its entries with the two parts are y^H A y and tr(R^-1 A), the traces of (26).

Kernels call only `entry_gradient`, `bin_cost` and `entry_shares`, at the end. All values are lanes.
"""

from collections.abc import Callable
from typing import Any

from numba.extending import overload

from streamsep.simd.algebra import LEAST_PIVOT_32, NOISE_FLOOR, cholesky, solve_factored
from streamsep.simd.hermitian import invert, multiply_vector
from streamsep.simd.jit import Size, inlined, size
from streamsep.simd.lanes import abs2, conj, log, make_complex, maximum
from streamsep.simd.views import complex_stack, real_stack

DIAGONAL, TRIDIAGONAL, FULL = size(1), size(2), size(3)


def entry_count(form: Size, channels: int) -> int:
    """The length of the vector that holds a matrix of this form."""
    return {DIAGONAL: channels, TRIDIAGONAL: 2 * channels - 1, FULL: channels**2}[form]


def _by_form(*steps: Callable[..., Any]) -> Callable[..., Any]:
    """`step(form, ...)` for kernels: only the one of these `steps` that fits the form is compiled."""

    def step(form: Size, channels: Size, r: Any, x: Any, first: Any, second: Any) -> Any:
        raise NotImplementedError("only kernels can call this")

    options = {"forceinline": True, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    overload(step, jit_options=options, strict=False)(lambda form, channels, r, x, first, second: steps[len(form) - 1])
    return step


@inlined
def _solve_tridiagonal(order: int, r: Any, x: Any, y: Any, inverse_pivots: Any, multipliers: Any) -> Any:
    """y = R^-1 x through R = L D L^T (the Thomas algorithm). Returns x^H y."""
    pivot, entry, form = r[0] + NOISE_FLOOR, make_complex(x[0], x[1]), 0.0
    for m in range(order):
        inverse_pivots[m] = 1 / maximum(pivot, LEAST_PIVOT_32 * r[m] + NOISE_FLOOR)
        y[m] = entry * inverse_pivots[m]
        form += abs2(entry) * inverse_pivots[m]
        if m + 1 < order:
            multipliers[m] = r[order + m] * inverse_pivots[m]
            pivot = r[m + 1] + NOISE_FLOOR - multipliers[m] * r[order + m]
            entry = make_complex(x[2 * m + 2], x[2 * m + 3]) - multipliers[m] * entry
    for m in range(order - 2, -1, -1):
        y[m] -= multipliers[m] * y[m + 1]
    return form


@inlined
def _unpack(order: int, r: Any, x: Any, matrix: Any, vector: Any) -> None:
    """The lower triangle of a full R, and x, as complex lanes."""
    for i in range(order):
        vector[i] = make_complex(x[2 * i], x[2 * i + 1])
        matrix[i, i] = r[i * order + i] + NOISE_FLOOR + 0j
        for j in range(i):
            matrix[i, j] = make_complex(r[i * order + j], r[j * order + i])


@inlined
def _solve_full(order: int, r: Any, x: Any, y: Any, factor: Any) -> Any:
    """y = R^-1 x through Cholesky's factor. Returns x^H y."""
    _unpack(order, r, x, factor, y)
    cholesky(factor, order, LEAST_PIVOT_32)
    return solve_factored(factor, y, order)


def _diagonal_gradient(form: Size, channels: Size, r: Any, x: Any, negative: Any, positive: Any) -> None:
    """a / â^2 and 1 / â of (21), where the data a are powers."""
    for m in range(len(channels)):
        inverse = 1 / (r[m] + NOISE_FLOOR)
        negative[m], positive[m] = x[m] * inverse * inverse, inverse


def _tridiagonal_gradient(form: Size, channels: Size, r: Any, x: Any, negative: Any, positive: Any) -> None:
    """The central bands of R^-1 follow from the factors by a backward recurrence, so this is O(M)."""
    order = len(channels)
    y, inverse_pivots, multipliers = complex_stack(channels), real_stack(channels), real_stack(channels)
    _solve_tridiagonal(order, r, x, y, inverse_pivots, multipliers)
    inverse = inverse_pivots[order - 1]
    negative[order - 1], positive[order - 1] = abs2(y[order - 1]), inverse
    for m in range(order - 2, -1, -1):
        beside = multipliers[m] * inverse
        inverse = inverse_pivots[m] + multipliers[m] * beside
        negative[m], positive[m] = abs2(y[m]), inverse
        negative[order + m], positive[order + m] = 2 * (y[m] * conj(y[m + 1])).real, -2 * beside


def _full_gradient(form: Size, channels: Size, r: Any, x: Any, negative: Any, positive: Any) -> None:
    """By inverting R, which is O(M^3)."""
    order = len(channels)
    vector, y, inverse = complex_stack(channels), complex_stack(channels), complex_stack(channels, channels)
    _unpack(order, r, x, inverse, vector)
    invert(inverse, order)
    multiply_vector(inverse, vector, y, order)
    for i in range(order):
        negative[i * order + i], positive[i * order + i] = abs2(y[i]), inverse[i, i].real
        for j in range(i):
            outer, entry = 2 * y[i] * conj(y[j]), 2 * inverse[i, j]
            negative[i * order + j], positive[i * order + j] = outer.real, entry.real
            negative[j * order + i], positive[j * order + i] = outer.imag, entry.imag


def _diagonal_cost(form: Size, channels: Size, r: Any, x: Any, _: Any, __: Any) -> Any:
    total = 0.0
    for m in range(len(channels)):
        total += x[m] / (r[m] + NOISE_FLOOR) + log(r[m] + NOISE_FLOOR)
    return total


def _tridiagonal_cost(form: Size, channels: Size, r: Any, x: Any, _: Any, __: Any) -> Any:
    inverse_pivots = real_stack(channels)
    total = _solve_tridiagonal(len(channels), r, x, complex_stack(channels), inverse_pivots, real_stack(channels))
    for m in range(len(channels)):
        total -= log(inverse_pivots[m])
    return total


def _full_cost(form: Size, channels: Size, r: Any, x: Any, _: Any, __: Any) -> Any:
    factor = complex_stack(channels, channels)
    total = _solve_full(len(channels), r, x, complex_stack(channels), factor)
    for m in range(len(channels)):
        total -= 2 * log(factor[m, m].real)
    return total


def _diagonal_shares(form: Size, channels: Size, r: Any, x: Any, rows: Any, shares: Any) -> None:
    for m in range(len(channels)):
        y = make_complex(x[2 * m], x[2 * m + 1]) * (1 / (r[m] + NOISE_FLOOR))
        for row in range(len(rows)):
            shares[row, m] = rows[row, m] * y


def _tridiagonal_shares(form: Size, channels: Size, r: Any, x: Any, rows: Any, shares: Any) -> None:
    order = len(channels)
    y = complex_stack(channels)
    _solve_tridiagonal(order, r, x, y, real_stack(channels), real_stack(channels))
    for row in range(len(rows)):
        for m in range(order):
            shares[row, m] = rows[row, m] * y[m]
            if m + 1 < order:
                shares[row, order + m] = rows[row, m] * y[m + 1] + rows[row, m + 1] * y[m]


def _full_shares(form: Size, channels: Size, r: Any, x: Any, rows: Any, shares: Any) -> None:
    order = len(channels)
    y = complex_stack(channels)
    _solve_full(order, r, x, y, complex_stack(channels, channels))
    for row in range(len(rows)):
        for i in range(order):
            shares[row, i * order + i] = rows[row, i] * y[i]
            for j in range(i):
                below, above = rows[row, i] * y[j], rows[row, j] * y[i]
                shares[row, i * order + j], shares[row, j * order + i] = below + above, 1j * (below - above)


entry_gradient = _by_form(_diagonal_gradient, _tridiagonal_gradient, _full_gradient)
"""(form, channels, r, data, negative, positive): fill both parts of the gradient."""

bin_cost = _by_form(_diagonal_cost, _tridiagonal_cost, _full_cost)
"""(form, channels, r, data, None, None) -> the cost."""

entry_shares = _by_form(_diagonal_shares, _tridiagonal_shares, _full_shares)
"""(form, channels, r, x, rows, shares): rows[i] @ A @ R^-1 x becomes shares[i] @ (A's entries), for any A.

Here x is complex, real and imaginary in turn, in every form.
"""
