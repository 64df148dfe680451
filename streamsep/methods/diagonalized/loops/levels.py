"""AuxIVA's levels and covariances in one pass over the frames.

A frame's levels need only that frame's Q x, and so do its covariances, with Q as the anchor. So Q x is computed once.
"""

from typing import Any

import numpy as np

from streamsep.methods.diagonalized.loops.covariances import (
    CHUNK,
    PADDED_CHUNK,
    add_chunk,
    add_loading,
    noise_of,
    prefetch_two_frames,
)
from streamsep.methods.diagonalized.loops.diagonalizer import replace_rows
from streamsep.methods.diagonalized.loops.lowrank import LowRank, flat_inverse_variance, multiply_levels
from streamsep.simd.algebra import copy_matrix, multiply, row_product, set_identity, two_dots
from streamsep.simd.jit import Size, inlined, kernel
from streamsep.simd.lanes import abs2
from streamsep.simd.products import add_product, reshaped
from streamsep.simd.tiles import Complexes, Reals
from streamsep.simd.views import complex_frames, complex_heap, complexes, padded, real_heap, real_stack, reals


@inlined
def _demix(
    x: Any, tile: int, count: int, q: Any, weight: Any, channels: Size, z: Any, noises: Any, powers: Any
) -> None:
    """For a chunk of one tile, fill z (M, frames) with Q x and `noises`, and add weight * power to `powers`."""
    order = len(channels)
    rows, norms = reshaped(q, order, order), real_stack(channels)
    for m in range(order):
        norms[m] = row_product(rows[m], rows[m], order).real
    for t in range(np.uint64(0), np.uint64(count), np.uint64(2)):
        following = t + np.uint64(1)
        one, other = reshaped(x[t, tile], order), reshaped(x[min(following, np.uint64(count - 1)), tile], order)
        noises[t], noises[following] = noise_of(one, order), noise_of(other, order)
        for m in range(order):
            prefetch_two_frames(x, t, tile + 1, m)
            y, other_y = two_dots(rows[m], one, other, order)
            z[m, t], z[m, following] = y, other_y
            powers[t, m] += (abs2(y) + noises[t] * norms[m]) * weight
            powers[following, m] += (abs2(other_y) + noises[following] * norms[m]) * weight


@kernel
def levels_and_covariances(
    first: int, last: int, spectra: Complexes, diagonalizer: Complexes, model: LowRank, weights: Reals, out: Complexes
) -> None:
    """Update the levels in place, and add the covariances under the new ones to `out` (runs, tiles, pairs, M).

    The frames are shared evenly among the runs, of which this does `first` to `last`.
    """
    levels, shape = model.activations, model.shape
    channels, order = shape.channels, len(shape.channels)
    x, q, weight, sums = complex_frames(spectra), complexes(diagonalizer), reals(weights), complexes(out)
    z, noises = complex_heap(len(q), order, len(PADDED_CHUNK)), real_heap(len(q), len(CHUNK))
    powers, inverses, loads = real_stack(CHUNK, channels), real_stack(CHUNK, channels), real_heap(len(q), order)
    scratch, whole = np.empty((2, len(shape.sources), 1), np.float32), 0.0
    for tile in range(len(q)):
        whole += weight[tile]
    for run in range(first, last):
        for tile in range(len(q)):
            for m in range(order):
                loads[tile, m] = 0.0
        stop = (run + 1) * len(x) // len(sums)
        for start in range(run * len(x) // len(sums), stop, len(CHUNK)):
            count = min(len(CHUNK), stop - start)
            for t in range(len(CHUNK)):
                for m in range(order):
                    powers[t, m] = 0.0
            for tile in range(len(q)):
                _demix(x[start:], tile, count, q[tile], weight[tile], channels, z[tile], noises[tile], powers)
            for t in range(count):
                multiply_levels(levels[start + t], powers[t], whole, shape, False, scratch)
                for m in range(order):
                    inverses[t, m] = flat_inverse_variance(levels[start + t], m, shape)
            for tile in range(len(q)):
                add_chunk(z[tile], inverses, count, order, sums[run, tile], 1.0, sums[run, tile])
                add_product(loads[tile : tile + 1], noises[tile : tile + 1], inverses, 1, count, channels)
        for tile in range(len(q)):
            add_loading(q[tile], loads[tile], order, sums[run, tile])


@kernel
def update_from_covariances(
    first: int, last: int, diagonalizer: Complexes, covariances: Complexes, frame_count: float, channels: Size
) -> None:
    """Iterative projection of Q, in place, given the `covariances` (tiles, pairs, M) of Q x."""
    q, sums, order = complexes(diagonalizer), complexes(covariances), len(channels)
    scratch = complex_heap(4, padded(order), padded(order))
    anchor, step, inverse, factor = scratch[0], scratch[1], scratch[2], scratch[3]
    for tile in range(first, last):
        copy_matrix(q[tile], anchor, order)
        set_identity(inverse, order)
        replace_rows(sums[tile], frame_count, step, inverse, factor, channels)
        multiply(step, anchor, q[tile], order)
