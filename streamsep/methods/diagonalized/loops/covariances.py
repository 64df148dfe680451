"""The weighted covariances from which each row m of the diagonalizer is updated.

    V[m] = sum_t z z^H / variance[t, m],    z = A x    (see anchor.py for A)

Over the number of frames, that is the first term of (19) in Kamo et al. 2020.
Spectra are complex lanes (T, tiles, M). One tile's sums are (pairs, M): V[m] is column m, in the packed layout.
The data's covariance is taken as x x^H + noise * I, so that no power is zero and Q stays bounded.
"""

from typing import Any

import numpy as np

from streamsep.methods.diagonalized.loops.anchor import Past
from streamsep.methods.diagonalized.loops.lowrank import (
    LowRank,
    flat_inverse_variance,
    inverse_variance,
    own_or_shared,
    own_variances,
    pooled_variances,
)
from streamsep.simd.algebra import NOISE_FLOOR, row_product, two_dots
from streamsep.simd.hermitian import pair_index
from streamsep.simd.jit import GROUP, ONE, inlined, is_member, kernel, size
from streamsep.simd.lanes import abs2, conj
from streamsep.simd.products import reshaped
from streamsep.simd.tiles import Complexes
from streamsep.simd.views import (
    complex_frames,
    complex_stack,
    complexes,
    padded,
    prefetch,
    real_heap,
    real_stack,
    reals,
)

LOADING = 1e-7  # noise = LOADING * (the bin's power over all channels) + NOISE_FLOOR
FRAMES_AHEAD, _PAIRS_AHEAD = 6, 2  # to prefetch
_REAL_GROUP = 2 * GROUP
_CACHED_ORDER = 4  # up to which past covariances stay in cache, so that fetching them ahead only costs time
CHUNK = size(16)  # frames staged in L1, so that the sums over them stay in registers
PADDED_CHUNK = size(padded(len(CHUNK)))


@inlined
def prefetch_two_frames(frames: Any, t: int, tile: int, m: int) -> None:
    """Start loading channel m of frame t and the next. One channel at a time, since a burst of loads would stall."""
    prefetch(frames, (t, tile, m), ONE)
    prefetch(frames, (t + 1, tile, m), ONE)


@inlined
def noise_of(x: Any, order: int) -> Any:
    """The diagonal loading of one frame's x x^H."""
    total = abs2(x[0])
    for m in range(1, order):
        total += abs2(x[m])
    return LOADING * total + NOISE_FLOOR


@inlined
def add_chunk(z: Any, weights: Any, count: int, order: int, earlier: Any, decay: float, sums: Any) -> None:
    """sums[:, m] = decay * earlier[:, m] + sum_t weights[t, m] * z[:, t] z[:, t]^H, over the first `count` frames."""
    staged, products, powers = complex_stack(CHUNK), complex_stack(GROUP), real_stack(_REAL_GROUP)
    is_staged = order > len(GROUP)  # otherwise each product is used once
    for i in range(order):
        for j in range(i):
            pair = pair_index(i, j)
            for t in range(count if is_staged else 0):
                staged[t] = z[i, t] * conj(z[j, t])
            for group in range(0, order, len(products)):
                for m in range(len(products)):
                    if is_member(group, m, len(products), order):
                        products[m] = 0j
                        if order > _CACHED_ORDER:
                            prefetch(earlier, (pair + _PAIRS_AHEAD, group + m), ONE)
                for t in range(count):
                    product = staged[t] if is_staged else z[i, t] * conj(z[j, t])
                    for m in range(len(products)):
                        if is_member(group, m, len(products), order):
                            products[m] += product * weights[t, group + m]
                for m in range(len(products)):
                    if is_member(group, m, len(products), order):
                        sums[pair, group + m] = decay * earlier[pair, group + m] + products[m]
        pair = pair_index(i, i)
        for group in range(0, order, len(powers)):
            for m in range(len(powers)):
                if is_member(group, m, len(powers), order):
                    powers[m] = 0.0
                    if order > _CACHED_ORDER:
                        prefetch(earlier, (pair + _PAIRS_AHEAD, group + m), ONE)
            for t in range(count):
                power = abs2(z[i, t])
                for m in range(len(powers)):
                    if is_member(group, m, len(powers), order):
                        powers[m] += power * weights[t, group + m]
            for m in range(len(powers)):
                if is_member(group, m, len(powers), order):
                    sums[pair, group + m] = decay * earlier[pair, group + m] + powers[m]


@inlined
def add_loading(anchor: Any, loads: Any, order: int, sums: Any) -> None:
    """sums[:, m] += loads[m] * A A^H, which is the identity in the anchor's coordinates."""
    for i in range(order):
        for j in range(i + 1):
            gram = row_product(anchor[i], anchor[j], order)
            for m in range(order):
                sums[pair_index(i, j), m] += gram * loads[m]


@inlined
def sum_covariances(
    x: Any, tile: int, anchor: Any, model: LowRank, past: Any, decay: float, sums: Any, noises: Any
) -> None:
    """For one tile, sums = decay * past + V. `sums` may be `past`, and `past` may be empty.

    The past is fetched from memory while the first frames are summed. `noises` (T,) get each frame's loading.
    """
    bases, activations = reals(model.bases)[tile], model.activations
    gains = reals(model.gains)[own_or_shared(model.gains, tile)]
    shape, channels, sources = model.shape, model.shape.channels, model.shape.sources
    order = len(channels)
    z, inverses = complex_stack(channels, PADDED_CHUNK), real_stack(CHUNK, channels)
    variances, loads = real_stack(CHUNK, sources), real_stack(channels)
    for m in range(order):
        loads[m] = 0.0
        for pair in range(0 if len(past) else len(sums)):
            sums[pair, m] = 0j
    for start in range(0, max(len(x), 1), len(CHUNK)):
        count = min(len(CHUNK), len(x) - start)
        pooled_variances(bases, activations[start:], count, shape, variances)
        for step in range(np.uint64(count)):
            t = np.uint64(start) + step
            frame = reshaped(x[t, tile], order)
            if step % 2 == 0:
                following = reshaped(x[min(t + np.uint64(1), np.uint64(len(x) - 1)), tile], order)
                for m in range(order):
                    prefetch_two_frames(x, np.int64(t) + FRAMES_AHEAD, tile, m)
                    z[m, step], z[m, step + np.uint64(1)] = two_dots(anchor[m], frame, following, order)
            noise = noises[t] = noise_of(frame, order)
            if not len(shape.is_flat):
                own_variances(bases, activations[t], shape, variances[step])
            for m in range(order):
                if len(shape.is_flat):
                    inverses[step, m] = flat_inverse_variance(activations[t], m, shape)
                else:
                    inverses[step, m] = inverse_variance(variances[step], gains, m, shape)
                loads[m] += noise * inverses[step, m]
        earlier, kept = (past, decay) if len(past) and not start else (sums, 1.0)
        add_chunk(z, inverses, count, order, earlier, kept, sums)
    add_loading(anchor, loads, order, sums)


@kernel
def add_covariances(first: int, last: int, spectra: Complexes, model: LowRank, past: Past, decay: float) -> None:
    """Multiply the past covariances of these tiles by `decay` and add these frames' V, in one pass over memory."""
    x, a, sums = complex_frames(spectra), complexes(past.anchors), complexes(past.covariances)
    noises = real_heap(len(x))
    for tile in range(first, last):
        sum_covariances(x, tile, a[tile, 0], model, sums[tile], decay, sums[tile], noises)
