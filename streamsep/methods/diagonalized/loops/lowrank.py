"""Itakura-Saito NMF of the powers |Q x|^2, the source model of the FastMNMF family: (10) and (12) of Kamo et al. 2020.

    variance[t, f, m] = sum_n gains[f, n, m] * sum_k bases[f, n, k] * activations[t, n, k]
    cost = sum_t,f,m weights[f] * (power / variance + log variance)

`power` is real lanes (T, tiles, M), passed through `either_order`. `weights` is real lanes (tiles,).

A factor's gradient comes as two parts, stacked on axis 0: the sums of power / variance^2 and of 1 / variance, each
times the other two factors. They are the numerator and the denominator of its multiplicative update, (27) to (30).

Sums are taken GROUP at a time, so that they stay in registers. Indices are unsigned where that spares a check.
"""

from typing import Any, NamedTuple

import numpy as np

from streamsep.nmf.updates import FLOOR, LEAST_ACTIVATION
from streamsep.simd.jit import GROUP, PARTS, Size, inlined, is_member, kernel, size
from streamsep.simd.lanes import lane_sum, log, maximum, sqrt, widen
from streamsep.simd.tiles import Reals
from streamsep.simd.views import prefetch, real_frames, real_heap, real_stack, reals

RUN_FRAMES = 16  # that one thread takes at a time, in `shared_gain_gradients`
_CHUNK = size(32)  # frames staged in L1, so that one source's sums over them stay in registers
_TILES, _FRAMES = size(12), 8  # the same for sums over frequency, with the frames that reuse those bases
_LEAST_VARIANCE = 1e-18


class Shape(NamedTuple):
    """What is known at compile time. The last three are true if not empty, and let the kernels skip work."""

    channels: Size  # M
    sources: Size  # N
    rank: Size  # K
    pools: Size = ()  # all sources have the same bases, which are stored once
    demixes: Size = ()  # the gains are 1 on a source's own row and on the rows beyond N, and otherwise 0
    is_flat: Size = ()  # besides, there is one basis, which is 1 in every bin


class LowRank(NamedTuple):
    """The three factors of the variance."""

    bases: Reals  # (tiles, N, K), or (tiles, 1, K) if they are pooled
    activations: np.ndarray  # float32 (T, N, K)
    gains: Reals  # (tiles, N, M), or (1, N, M) if all bins share them
    shape: Shape


@inlined
def model_variances(bases: Any, activations: Any, gains: Any, shape: Shape, sources: Any, inverses: Any) -> None:
    """Fill `sources` (N,) with sum_k bases * activations, and `inverses` (M,) with 1 / variance.

    This is for one tile of one frame: `bases` are (N, K), `activations` (N, K) and `gains` (N, M).
    """
    count, order = len(shape.sources), len(shape.channels)
    if len(shape.is_flat):  # plain numbers divide faster
        total = least = np.float32(_LEAST_VARIANCE)
        for n in range(count):
            sources[n], inverses[n] = activations[n, 0], np.float32(1) / (least + activations[n, 0])
            total += activations[n, 0]
        for m in range(count, order):
            inverses[m] = np.float32(1) / total
        return
    if len(shape.pools):  # each basis is loaded once
        for n in range(count):
            sources[n] = bases[0, 0] * activations[n, 0]
        for k in range(1, len(shape.rank)):
            basis = bases[0, k]
            for n in range(count):
                sources[n] += basis * activations[n, k]
    else:
        for n in range(count):
            variance = bases[n, 0] * activations[n, 0]
            for k in range(1, len(shape.rank)):
                variance += bases[n, k] * activations[n, k]
            sources[n] = variance
    for m in range(order):
        variance = _LEAST_VARIANCE
        for n in range(count):
            if not len(shape.demixes):
                variance += gains[n, m] * sources[n]
            elif m == n or m >= count:
                variance += sources[n]
        inverses[m] = 1 / variance


@inlined
def own_or_shared(array: Any, index: int) -> int:
    """Where to find this index's entry in an array that has one for each, or one for all."""
    return min(index, len(array) - 1)


@inlined
def _source_gradients(power: Any, bases: Any, activations: Any, gains: Any, shape: Shape, out: Any) -> None:
    """Fill `out` (N, 2) with the gradient of one tile of one frame, with respect to each source's variance."""
    variances, inverses = real_stack(shape.sources), real_stack(shape.channels)
    model_variances(bases, activations, gains, shape, variances, inverses)
    for n in range(len(shape.sources)):
        negative = positive = 0.0
        for m in range(len(shape.channels)):
            if not len(shape.demixes):
                negative += gains[n, m] * (power[m] * inverses[m] * inverses[m])
                positive += gains[n, m] * inverses[m]
            elif m == n or m >= len(shape.sources):
                negative += power[m] * inverses[m] * inverses[m]
                positive += inverses[m]
        out[n, 0], out[n, 1] = negative, positive


@inlined
def _clear(sums: Any, first: int, last: int) -> None:
    """Zero `sums[:, first:last]`."""
    for a in range(sums.shape[0]):
        for b in range(first, last):
            for c in range(sums.shape[2]):
                for d in range(sums.shape[3]):
                    sums[a, b, c, d] = 0.0


@inlined
def _multiply_activations(h: Any, sums: Any, shape: Shape, is_mm: bool) -> None:
    """One frame's `h` (N, K), by the ratios of `sums` (N, K, 2). Those of a pooled basis keep their proportions."""
    for k in range(len(shape.rank)):
        if len(shape.pools):
            negative = positive = 0.0
            total = np.float32(0)
            for n in range(len(shape.sources)):
                total += h[n, k]
            for n in range(len(shape.sources)):
                negative += sums[n, k, 0] * (h[n, k] / total)
                positive += sums[n, k, 1] * (h[n, k] / total)
            factor = max(_factor(negative, positive, is_mm), LEAST_ACTIVATION / total)
            for n in range(len(shape.sources)):
                h[n, k] *= factor
        else:
            for n in range(len(shape.sources)):
                h[n, k] = max(h[n, k] * _factor(sums[n, k, 0], sums[n, k, 1], is_mm), LEAST_ACTIVATION)


@inlined
def _factor(negative: Any, positive: Any, is_mm: bool) -> float:
    ratio = lane_sum(negative) / (lane_sum(positive) + np.float32(1e-30))
    return np.sqrt(ratio) if is_mm else ratio


@kernel
def update_activations(
    first: int, last: int, power: Reals, model: LowRank, weights: Reals, repeats: int, is_mm: bool
) -> None:
    """The multiplicative update (28) of the activations of frames `first` to `last`, in place and `repeats` times.

    Its sums run over channels and over frequency. With `is_mm` the ratio has the exponent 1/2, and the cost never
    rises. Otherwise it has the exponent 1, which moves faster from a flat start.
    """
    bases, activations, gains, shape = model
    sources, rank = shape.sources, shape.rank
    p, w, g, weight = real_frames(power), reals(bases), reals(gains), reals(weights)
    staged, negatives, positives = real_stack(_TILES, sources, PARTS), real_stack(GROUP), real_stack(GROUP)
    sums = real_heap(_FRAMES, len(sources), len(rank), 2)
    for start in range(first, last, _FRAMES):
        h = activations[start : min(start + _FRAMES, last)]
        for _ in range(repeats):
            _clear(sums, 0, len(sources))
            for tiles in range(0, len(w), len(_TILES)):
                count = min(len(_TILES), len(w) - tiles)
                for t in range(len(h)):
                    for step in range(count):
                        tile, frame = np.uint64(tiles + step), np.uint64(start + t)
                        prefetch(p, (start + t + _FRAMES, tiles + step), shape.channels)
                        _source_gradients(
                            p[frame, tile], w[tile], h[t], g[own_or_shared(g, tiles + step)], shape, staged[step]
                        )
                        for n in range(len(sources)):
                            staged[step, n, 0] *= weight[tile]
                            staged[step, n, 1] *= weight[tile]
                    for n in range(len(sources)):
                        own = 0 if len(shape.pools) else n
                        for group in range(0, len(rank), len(GROUP)):
                            for k in range(len(GROUP)):
                                if is_member(group, k, len(GROUP), len(rank)):
                                    negatives[k], positives[k] = sums[t, n, group + k, 0], sums[t, n, group + k, 1]
                            for step in range(count):
                                tile = np.uint64(tiles + step)
                                for k in range(len(GROUP)):
                                    if is_member(group, k, len(GROUP), len(rank)):
                                        negatives[k] += w[tile, own, group + k] * staged[step, n, 0]
                                        positives[k] += w[tile, own, group + k] * staged[step, n, 1]
                            for k in range(len(GROUP)):
                                if is_member(group, k, len(GROUP), len(rank)):
                                    sums[t, n, group + k, 0], sums[t, n, group + k, 1] = negatives[k], positives[k]
            for t in range(len(h)):
                _multiply_activations(h[t], sums[t], shape, is_mm)


@kernel
def basis_gradients(first: int, last: int, power: Reals, model: LowRank, gradients: Reals) -> None:
    """Fill `gradients` (2, tiles, N, K) with the two sums of (27), over frames and channels, for these tiles."""
    bases, activations, gains, shape = model
    channels, sources, rank = shape.channels, shape.sources, shape.rank
    p, w, g, out = real_frames(power), reals(bases), reals(gains), reals(gradients)
    staged, negatives, positives = real_stack(_CHUNK, sources, PARTS), real_stack(GROUP), real_stack(GROUP)
    _clear(out, first, last)
    for start in range(0, len(p), len(_CHUNK)):
        count = min(len(_CHUNK), len(p) - start)
        for tile in range(first, last):
            for step in range(count):
                t = np.uint64(start + step)
                prefetch(p, (start + step, tile + 1), channels)
                _source_gradients(p[t, tile], w[tile], activations[t], g[own_or_shared(g, tile)], shape, staged[step])
            for n in range(len(sources)):
                for group in range(0, len(rank), len(GROUP)):
                    for k in range(len(GROUP)):
                        if is_member(group, k, len(GROUP), len(rank)):
                            negatives[k], positives[k] = out[0, tile, n, group + k], out[1, tile, n, group + k]
                    for step in range(count):
                        for k in range(len(GROUP)):
                            if is_member(group, k, len(GROUP), len(rank)):
                                activation = activations[np.uint64(start + step), n, group + k]
                                negatives[k] += staged[step, n, 0] * activation
                                positives[k] += staged[step, n, 1] * activation
                    for k in range(len(GROUP)):
                        if is_member(group, k, len(GROUP), len(rank)):
                            out[0, tile, n, group + k], out[1, tile, n, group + k] = negatives[k], positives[k]


@kernel
def update_bases(first: int, last: int, bases: Reals, gradients: Reals, past: Reals) -> None:
    """The update (27) of `bases` (tiles, N, K) for these tiles, in place: `nmf.updates.update`, compiled."""
    w, new, old = reals(bases), reals(gradients), reals(past)
    for tile in range(first, last):
        for n in range(w.shape[1]):
            for k in range(w.shape[2]):
                above = w[tile, n, k] * w[tile, n, k] * new[0, tile, n, k] + old[0, tile, n, k]
                w[tile, n, k] = maximum(sqrt(above / (new[1, tile, n, k] + old[1, tile, n, k] + 1e-30)), FLOOR)


@inlined
def _add_gain_gradients(
    power: Any, bases: Any, activations: Any, gains: Any, weight: Any, shape: Shape, sums: Any
) -> None:
    """Add one tile of one frame to `sums` (2, N, M), the two sums of (30)."""
    variances, inverses = real_stack(shape.sources), real_stack(shape.channels)
    model_variances(bases, activations, gains, shape, variances, inverses)
    for m in range(len(shape.channels)):
        ratio = power[m] * inverses[m] * inverses[m]
        for n in range(len(shape.sources)):
            sums[0, n, m] += (variances[n] * weight) * ratio
            sums[1, n, m] += (variances[n] * weight) * inverses[m]


@inlined
def _copy_gain_sums(source: Any, target: Any, shape: Shape) -> None:
    for n in range(len(shape.sources)):
        for m in range(len(shape.channels)):
            target[0, n, m], target[1, n, m] = source[0, n, m], source[1, n, m]


@kernel
def gain_gradients(first: int, last: int, power: Reals, model: LowRank, gradients: Reals) -> None:
    """Fill `gradients` (2, tiles, N, M) with the two sums of (30), over frames, for these tiles."""
    bases, activations, gains, shape = model
    channels, sources = shape.channels, shape.sources
    p, w, g, out = real_frames(power), reals(bases), reals(gains), reals(gradients)
    totals = real_stack(PARTS, sources, channels)
    _clear(out, first, last)
    for start in range(0, len(p), len(_CHUNK)):
        for tile in range(first, last):
            _copy_gain_sums(out[:, tile], totals, shape)
            for t in range(np.uint64(start), np.uint64(min(start + len(_CHUNK), len(p)))):
                prefetch(p, (np.int64(t), tile + 1), channels)
                _add_gain_gradients(p[t, tile], w[tile], activations[t], g[own_or_shared(g, tile)], 1.0, shape, totals)
            _copy_gain_sums(totals, out[:, tile], shape)


@kernel
def shared_gain_gradients(
    first: int, last: int, power: Reals, model: LowRank, weights: Reals, after_activations: bool, gradients: np.ndarray
) -> None:
    """The sums of (30) over frequency too, for FastMNMF2's gains, which all bins share.

    Fills `gradients`, plain (runs, 2, N, M), for runs `first` to `last` of RUN_FRAMES frames. With `after_activations`,
    each run's activations get their MM update first, which leaves its frames in cache.
    """
    bases, activations, gains, shape = model
    channels, sources = shape.channels, shape.sources
    p, w, g, weight = real_frames(power), reals(bases), reals(gains), reals(weights)
    sums, once = real_stack(PARTS, sources, channels), np.int64(1)  # a literal would compile the update anew
    for run in range(first, last):
        start, stop = run * RUN_FRAMES, min((run + 1) * RUN_FRAMES, len(p))
        if after_activations:
            update_activations(start, stop, power, model, weights, once, after_activations)
        for n in range(len(sources)):
            for m in range(len(channels)):
                sums[0, n, m] = sums[1, n, m] = 0.0
        for tile in range(np.uint64(len(w))):
            for t in range(np.uint64(start), np.uint64(stop)):
                prefetch(p, (np.int64(t) + RUN_FRAMES, np.int64(tile)), channels)
                _add_gain_gradients(p[t, tile], w[tile], activations[t], g[0], weight[tile], shape, sums)
        for n in range(len(sources)):
            for m in range(len(channels)):
                gradients[run, 0, n, m], gradients[run, 1, n, m] = lane_sum(sums[0, n, m]), lane_sum(sums[1, n, m])


@kernel
def misfit(power: Reals, model: LowRank, weights: Reals) -> float:
    """The first sum of (12): weights * (power / variance + log variance), over all frames, bins and channels."""
    bases, activations, gains, shape = model
    channels, sources = shape.channels, shape.sources
    p, w, g, weight = real_frames(power), reals(bases), reals(gains), reals(weights)
    variances, inverses = real_stack(sources), real_stack(channels)
    total = 0.0
    for t in range(len(p)):
        for tile in range(len(w)):
            model_variances(w[tile], activations[t], g[own_or_shared(g, tile)], shape, variances, inverses)
            here = 0.0
            for m in range(len(channels)):
                here += p[t, tile, m] * inverses[m] - log(inverses[m])
            total += widen(here * weight[tile])
    return lane_sum(total)
