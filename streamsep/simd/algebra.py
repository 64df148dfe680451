"""Small dense algebra on complex lanes, in the precision of the arrays given. Nothing pivots, so all lanes agree.

These are steps for kernels. Matrices are (order, order) and vectors (order,), and may be the corner of a larger array.
"""

from typing import Any

from streamsep.simd.jit import inlined
from streamsep.simd.lanes import abs2, conj, make_complex, maximum, multiply_add, sqrt
from streamsep.simd.views import load_again

NOISE_FLOOR = 1e-12  # added to the diagonal of a model's covariance, so that silence leaves its cost bounded
LEAST_PIVOT_32, LEAST_PIVOT_64 = 1e-6, 1e-14  # for `cholesky` in float32 and in float64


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
            matrix[i, j] = (matrix[i, j] - row_product(matrix[i], matrix[j], j)) * inverse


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
        out[i] = dot(matrix[i], vector, order)


@inlined
def multiply(left: Any, right: Any, out: Any, order: int) -> None:
    """out = left @ right."""
    for i in range(order):
        for j in range(order):
            out[i, j] = dot(left[i], right[:, j], order)


@inlined
def multiply_adjoint(left: Any, right: Any, out: Any, order: int, is_hermitian: bool) -> None:
    """out = left @ right^H; if that is Hermitian, only its lower triangle."""
    for i in range(order):
        for j in range(i + 1 if is_hermitian else order):
            out[i, j] = row_product(left[i], right[j], order)


@inlined
def copy_matrix(source: Any, target: Any, order: int) -> None:
    """target = source."""
    for i in range(order):
        for j in range(order):
            target[i, j] = source[i, j]


@inlined
def set_identity(matrix: Any, order: int) -> None:
    """matrix = I."""
    for i in range(order):
        for j in range(order):
            matrix[i, j] = 1 + 0j if i == j else 0j


@inlined
def dot(left: Any, right: Any, order: int) -> Any:
    """The sum of left * right."""
    reals, imags, crossed, mirrored = _sums_of_parts(left, right, order)
    return make_complex(reals - imags, crossed + mirrored)


@inlined
def two_dots(left: Any, one: Any, other: Any, order: int) -> Any:
    """`dot` with two vectors, loading `left` once: loads, not products, limit a single one."""
    real = imag = other_real = other_imag = 0.0
    for k in range(order):
        load_again()
        a, b = left[k].real, left[k].imag
        real = multiply_add(-b, one[k].imag, multiply_add(a, one[k].real, real))
        imag = multiply_add(b, one[k].real, multiply_add(a, one[k].imag, imag))
        other_real = multiply_add(-b, other[k].imag, multiply_add(a, other[k].real, other_real))
        other_imag = multiply_add(b, other[k].real, multiply_add(a, other[k].imag, other_imag))
    return make_complex(real, imag), make_complex(other_real, other_imag)


@inlined
def row_product(left: Any, right: Any, order: int) -> Any:
    """The sum of left * conj(right)."""
    reals, imags, crossed, mirrored = _sums_of_parts(left, right, order)
    return make_complex(reals + imags, crossed - mirrored)


@inlined
def _sums_of_parts(left: Any, right: Any, order: int) -> Any:
    """Four sums rather than one complex sum, so that no addition waits for another."""
    reals = imags = crossed = mirrored = 0.0
    for k in range(order):
        reals += left[k].real * right[k].real
        imags += left[k].imag * right[k].imag
        crossed += left[k].imag * right[k].real
        mirrored += left[k].real * right[k].imag
    return reals, imags, crossed, mirrored
