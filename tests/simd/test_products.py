"""Rows and columns are taken in blocks, so every kind of remainder is tried."""

import numpy as np
import pytest
from numba import njit

from streamsep.simd.jit import size
from streamsep.simd.products import add_product, reshaped, set_product
from streamsep.simd.tiles import LANES
from streamsep.simd.views import reals

ROWS, INNER, COLUMNS = 11, 9, 7


@njit
def multiply(outs, plain_out, left, plain_left, transposed, rows, inner, columns):
    out, right = reals(outs), reshaped(reals(transposed), COLUMNS, INNER).T
    set_product(out[0], reals(left), right, rows, inner, columns)
    add_product(out[1], plain_left, right, rows, inner, columns)
    add_product(plain_out, reals(left), right, rows, inner, columns)


@pytest.mark.parametrize(("length", "counts"), [(int, range(ROWS + 1)), (size, [7])])
def test_products_agree_with_numpy_and_touch_no_other_row(length, counts):
    rng = np.random.default_rng(0)
    left, right = (rng.standard_normal((count, INNER, LANES), np.float32) for count in (ROWS, COLUMNS))
    plain_left = rng.standard_normal((ROWS, INNER), np.float32)
    for rows in counts:
        outs, plain_out = np.ones((2, ROWS, COLUMNS, LANES), np.float32), np.ones((ROWS, COLUMNS), np.float32)
        expected, plain_expected = outs.copy(), plain_out.copy()
        expected[0, :rows] = np.einsum("isl,jsl->ijl", left[:rows, :5], right[:, :5])
        expected[1, :rows] += np.einsum("is,jsl->ijl", plain_left[:rows, :5], right[:, :5])
        plain_expected[:rows] += expected[0, :rows].sum(-1)

        multiply(outs, plain_out, left, plain_left, right, length(rows), length(5), size(COLUMNS))

        np.testing.assert_allclose(outs, expected, atol=1e-5)
        np.testing.assert_allclose(plain_out, plain_expected, atol=1e-4)
