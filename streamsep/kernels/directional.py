"""Spatial covariances as sums over directions o of phase differences times level differences.

    covariances[f, n, i, j] = sum_o weights[n, o] * levels[o, i, j] * d[f, o, i] * conj(d[f, o, j])

A plane wave's phase is linear in frequency, so its steering vectors d need no table over all bins:

    d[tile, o, i] = within[o, i] * across[tile, o, i]        complex lanes times a plain complex number

Covariances and their gradients have the layouts of fullrank.py. Directions without weight cost nothing.
"""

import numpy as np

from streamsep.kernels.algebra import mirror
from streamsep.kernels.hermitian import wide_scratch
from streamsep.kernels.jit import Size, kernel
from streamsep.kernels.lanes import conj, lane_sum, make_complex
from streamsep.kernels.tiles import LANES, tile_count, to_tiles
from streamsep.kernels.views import complexes, reals


def steering_factors(delays: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`within` and `across` for (directions, channels) delays in seconds."""
    turn = -2j * np.pi * frequencies[1] * delays
    starts = LANES * np.arange(tile_count(len(frequencies)))
    within = to_tiles(np.exp(turn[..., None] * np.arange(LANES)), dtype=np.float64)[0]
    return within, np.exp(starts[:, None, None] * turn)


@kernel
def mix(
    first: int,
    last: int,
    within: np.ndarray,
    across: np.ndarray,
    levels: np.ndarray,
    weights: np.ndarray,
    covariances: np.ndarray,
    channels: Size,
) -> None:
    """Add each direction's kernel to `covariances`, for tiles `first` to `last`."""
    order, ramp, out, d = len(channels), complexes(within), complexes(covariances), wide_scratch(channels)
    for tile in range(first, last):
        for n in range(len(weights)):
            for o in range(len(levels)):
                if weights[n, o] > 0:
                    for i in range(order):
                        d[i] = ramp[o, i] * across[tile, o, i]
                        for j in range(i + 1):
                            out[tile, n, i, j] += d[i] * conj(d[j]) * (weights[n, o] * levels[o, i, j])
            mirror(out[tile, n], order)


@kernel
def steer_gradients(
    first: int,
    last: int,
    within: np.ndarray,
    across: np.ndarray,
    gradients: np.ndarray,
    counted: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    channels: Size,
) -> None:
    """Fill `out` (2, N, O, M, M), for directions `first` to `last` that have weight, with the sums over frequency
    of the real part of conj(d[i]) * gradients[i, j] * d[j]. `counted` (tiles) weights the bins."""
    order, ramp, g, count = len(channels), complexes(within), complexes(gradients), reals(counted)
    d, sums = wide_scratch(channels), wide_scratch(channels, channels)
    for n in range(len(weights)):
        for o in range(first, last):
            if not weights[n, o] > 0:
                continue
            for i in range(order):
                for j in range(i + 1):
                    sums[i, j] = 0j  # the negative part's sum is its real part, and the positive part's its imaginary
            for tile in range(len(count)):
                for i in range(order):
                    d[i] = ramp[o, i] * across[tile, o, i]
                    for j in range(i + 1):
                        turn = conj(d[i]) * d[j] * count[tile]
                        sums[i, j] += make_complex((turn * g[0, tile, n, i, j]).real, (turn * g[1, tile, n, i, j]).real)
            for i in range(order):
                for j in range(i + 1):
                    out[0, n, o, i, j] = out[0, n, o, j, i] = lane_sum(sums[i, j].real)
                    out[1, n, o, i, j] = out[1, n, o, j, i] = lane_sum(sums[i, j].imag)
