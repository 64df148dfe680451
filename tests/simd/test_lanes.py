import numpy as np
import pytest

from streamsep.simd.jit import kernel, size
from streamsep.simd.lanes import abs2, conj, if_greater, lane_sum, log, make_complex, maximum, sqrt, widen
from streamsep.simd.parallel import in_parallel
from streamsep.simd.tiles import complex_from_tiles, from_tiles, lane_mask, to_tiles
from streamsep.simd.views import complex_stack, complexes, prefetch, real_stack, reals


@kernel
def algebra(first, last, spectra, weights, mask, complex_out, real_out, rows):
    z, w, keep = complexes(spectra), reals(weights), reals(mask)
    mixed, plain = complexes(complex_out), reals(real_out)
    held, powers = complex_stack(rows), real_stack(rows, rows)
    grand = 0.0
    for tile in range(first, last):
        total = 0j
        for m in range(len(rows)):
            prefetch(z, (tile + 9,), rows)
            held[m] = conj(z[tile, m]) * z[tile, 0] - 2 / z[tile, 1] + 0.5j * w[tile, m]
            powers[m, m] = abs2(z[tile, m])
            total += held[m] / w[tile, m]
        mixed[tile] = if_greater(w[tile, 0], 1, -total, make_complex(total.imag, 3))
        plain[tile] = log(w[tile, 0]) + sqrt(powers[1, 1]) * maximum(w[tile, 1], 1)
        grand += widen(w[tile, 2]) * keep[tile]
    return lane_sum(grand)


@pytest.mark.parametrize("threads", [1, 2])
def test_lanes_compute_what_numpy_does(threads):
    rng = np.random.default_rng(0)
    z = rng.standard_normal((3, 37)) + 1j * rng.standard_normal((3, 37))
    w = np.exp(8 * rng.standard_normal((3, 37)))
    complex_out, real_out = to_tiles(0 * z[0]), to_tiles(0 * w[0])
    sums = in_parallel(threads, 3, algebra, to_tiles(z), to_tiles(w), lane_mask(37), complex_out, real_out, size(3))
    total = ((z.conj() * z[0] - 2 / z[1] + 0.5j * w) / w).sum(0)
    np.testing.assert_allclose(complex_from_tiles(complex_out, 37), np.where(w[0] > 1, -total, total.imag + 3j), 1e-4)
    np.testing.assert_allclose(from_tiles(real_out, 37), np.log(w[0]) + abs(z[1]) * np.maximum(w[1], 1), 1e-5)
    assert sum(sums) == pytest.approx(w[2].sum(), 1e-6)
