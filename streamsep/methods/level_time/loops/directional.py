"""Spatial covariances as sums over directions o of phase differences times level differences: H of (6).

    covariances[f, n, i, j] = sum_o weights[n, o] * levels[o, i, j] * d[f, o, i] * conj(d[f, o, j])

A plane wave's phase is linear in frequency, so its steering vectors d need no table over all bins:

    d[tile, o, i] = within[o, i] * across[tile, o, i]        complex lanes times a plain complex number

Covariances and their gradients have the layouts of methods/fullrank/loops.py. Directions without weight cost nothing.
"""

from typing import NamedTuple

import numpy as np

from streamsep.simd.hermitian import clear_lower, mirror
from streamsep.simd.jit import Size, kernel, size
from streamsep.simd.lanes import conj, lane_sum, make_complex
from streamsep.simd.tiles import LANES, Complexes, Reals, lane_mask, tile_count, to_tiles
from streamsep.simd.views import complexes, reals, wide_scratch


class Steering(NamedTuple):
    """The steering vectors d of O directions."""

    within: Complexes  # (O, M)
    across: np.ndarray  # complex (tiles, O, M)
    is_bin: Reals  # (tiles,): 0 for a spare lane, and otherwise 1
    channels: Size


def steering_factors(delays: np.ndarray, frequencies: np.ndarray) -> Steering:
    """For (directions, channels) delays in seconds."""
    turn = -2j * np.pi * frequencies[1] * delays
    starts = LANES * np.arange(tile_count(len(frequencies)))
    within = to_tiles(np.exp(turn[..., None] * np.arange(LANES)), dtype=np.float64)[0]
    return Steering(within, np.exp(starts[:, None, None] * turn), lane_mask(len(frequencies)), size(delays.shape[1]))


@kernel
def mix(
    first: int, last: int, steering: Steering, levels: np.ndarray, weights: np.ndarray, covariances: Complexes
) -> None:
    """Add H to `covariances` (tiles, N, M, M) for these tiles, from `levels` (O, M, M) and `weights` (N, O)."""
    within, across, _, channels = steering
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
    first: int, last: int, steering: Steering, gradients: Complexes, weights: np.ndarray, out: np.ndarray
) -> None:
    """Carry `gradients` (2, tiles, N, M, M) in H back to each direction, for (16), (17), (24), (26) and (27).

    Fills `out` (2, N, O, M, M), for directions `first` to `last` that have weight, with the sums over frequency
    of the real part of conj(d[i]) * gradients[i, j] * d[j].
    """
    within, across, is_bin, channels = steering
    order, ramp, g, count = len(channels), complexes(within), complexes(gradients), reals(is_bin)
    d, sums = wide_scratch(channels), wide_scratch(channels, channels)
    for n in range(len(weights)):
        for o in range(first, last):
            if not weights[n, o] > 0:
                continue
            clear_lower(sums, order)  # the negative part's sum is its real part, and the positive part's its imaginary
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
