"""Itakura-Saito NMF of the powers |Q x|^2, the source model of the FastMNMF family: (10) and (12) of Kamo et al. 2020.

    variance[t, f, m] = sum_n gains[f, n, m] * sum_k bases[f, n, k] * activations[t, n, k]
    cost = sum_t,f,m weights[f] * (power / variance + log variance)

`power` is real lanes (T, tiles, M), passed through `either_order`. `weights` is real lanes (tiles,).

A factor's gradient comes as two parts, stacked on axis 0: the sums of power / variance^2 and of 1 / variance, each
times the other two factors. They are the numerator and the denominator of its multiplicative update, (27) to (30).

Terms are staged in the cache a chunk at a time, so that each sum is a matrix product (simd/products.py).
Indices are unsigned where that spares a check.
"""

from typing import Any, NamedTuple

import numpy as np

from streamsep.nmf.updates import FLOOR, LEAST_ACTIVATION
from streamsep.simd.jit import ONE, PARTS, Size, inlined, kernel, size
from streamsep.simd.lanes import lane_sum, log, maximum, multiply_add, sqrt, widen
from streamsep.simd.products import add_product, reshaped, set_product
from streamsep.simd.tiles import Reals
from streamsep.simd.views import load_again, padded, prefetch, real_frames, real_heap, real_stack, reals

RUN_FRAMES = 36  # that one thread takes at a time, in `shared_gain_gradients`
_CHUNK = size(RUN_FRAMES)  # of a sum over frames
_TILES = 48  # the same for a sum over frequency
_FRAMES = size(6)  # whose variances are computed together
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


class Tile(NamedTuple):
    """What a gradient needs of one tile, as lanes."""

    power: Any  # (T, M)
    ahead: Any  # the same of a tile that comes soon, to prefetch
    bases: Any
    activations: np.ndarray
    gains: Any
    weight: Any


@inlined
def pooled_variances(bases: Any, activations: Any, count: int, shape: Shape, out: Any) -> None:
    """If the shape `pools`, fill `out` (frames, N) with sum_k bases * activations, for one tile of `count` frames."""
    if len(shape.pools):
        rows, rank = count * len(shape.sources), len(shape.rank)
        h = reshaped(activations, rows, rank)
        set_product(reshaped(out, rows, 1), h, reshaped(bases, rank, 1), rows, shape.rank, ONE)


@inlined
def own_variances(bases: Any, activations: Any, shape: Shape, out: Any) -> None:
    """If it does not, the same for one frame. These sums are short, and best done beside the divisions."""
    if not len(shape.pools):
        sources, rank = len(shape.sources), len(shape.rank)
        w, h = reshaped(bases, sources, rank), reshaped(activations, sources, rank)
        for n in range(sources):
            variance = w[n, 0] * h[n, 0]
            for k in range(1, rank):
                variance += w[n, k] * h[n, k]
            out[n] = variance


@inlined
def inverse_variance(sources: Any, gains: Any, m: int, shape: Shape) -> Any:
    """1 / variance of channel m, in one tile of one frame. `sources` (N,) are their variances, and `gains` (N, M)."""
    count, g = len(shape.sources), reshaped(gains, len(shape.sources), len(shape.channels))
    variance = _LEAST_VARIANCE
    for n in range(count):
        if not len(shape.demixes):
            variance = multiply_add(g[n, m], sources[n], variance)
        elif m == n or m >= count:
            variance += sources[n]
    return 1 / variance


@inlined
def flat_inverse_variance(levels: Any, m: int, shape: Shape) -> np.float32:
    """The same if the shape `is_flat`, as a plain number, from one frame's activations (N, 1)."""
    variance = np.float32(_LEAST_VARIANCE)
    for n in range(len(shape.sources)):
        if m == n or m >= len(shape.sources):
            variance += levels[n, 0]
    return np.float32(1) / variance


@inlined
def model_variances(bases: Any, activations: Any, gains: Any, shape: Shape, sources: Any, inverses: Any) -> None:
    """Fill `sources` (N,) and `inverses` (M,), for one tile of one frame."""
    pooled_variances(bases, activations, 1, shape, sources)
    own_variances(bases, activations, shape, sources)
    for m in range(len(shape.channels)):
        inverses[m] = inverse_variance(sources, gains, m, shape)


@inlined
def own_or_shared(array: Any, index: int) -> int:
    """Where to find this index's entry in an array that has one for each, or one for all."""
    return min(index, len(array) - 1)


@inlined
def _channel_gradients(tile: Tile, t: Any, variances: Any, shape: Shape, out: Any) -> None:
    """Fill `out` (2, M) with frame t's gradient in each channel's variance.

    `variances` (N,) are the sources'. They are given if the shape `pools`, and otherwise filled.
    """
    prefetch(tile.ahead, (t,), shape.channels)
    own_variances(tile.bases, tile.activations[t], shape, variances)
    power = reshaped(tile.power[t], len(shape.channels))
    for m in range(len(shape.channels)):
        inverse = inverse_variance(variances, tile.gains, m, shape)
        out[0, m], out[1, m] = (power[m] * inverse) * (inverse * tile.weight), inverse * tile.weight


@inlined
def _source_gradients(tile: Tile, start: int, count: int, shape: Shape, out: Any) -> None:
    """Fill `out` (N, 2 * frames) with the gradient in each source's variance, for at most _FRAMES frames."""
    sources, order = len(shape.sources), len(shape.channels)
    pooled, variances = real_stack(_FRAMES, shape.sources), real_stack(shape.sources)
    g, by_channel = reshaped(tile.gains, sources, order), real_stack(PARTS, shape.channels)
    pooled_variances(tile.bases, tile.activations[start:], count, shape, pooled)
    for step in range(np.uint64(count)):
        load_again()  # or the gains and the bases would be copied to the stack
        for n in range(sources if len(shape.pools) else 0):
            variances[n] = pooled[step, n]
        _channel_gradients(tile, np.uint64(start) + step, variances, shape, by_channel)
        load_again()
        for n in range(sources):
            negative = positive = 0.0
            for m in range(order):
                if not len(shape.demixes):
                    negative += g[n, m] * by_channel[0, m]
                    positive += g[n, m] * by_channel[1, m]
                elif m == n or m >= sources:
                    negative += by_channel[0, m]
                    positive += by_channel[1, m]
            out[n, np.uint64(2 * step)], out[n, np.uint64(2 * step + 1)] = negative, positive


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
    """One frame's `h` (N, K), by the ratios of `sums` (2, N, K). Those of a pooled basis keep their proportions."""
    for k in range(len(shape.rank)):
        if len(shape.pools):
            negative = positive = total = np.float32(0)
            for n in range(len(shape.sources)):
                total += h[n, k]
            for n in range(len(shape.sources)):
                negative += sums[0, n, k] * (h[n, k] / total)
                positive += sums[1, n, k] * (h[n, k] / total)
            factor = max(_factor(negative, positive, is_mm), LEAST_ACTIVATION / total)
            for n in range(len(shape.sources)):
                h[n, k] *= factor
        else:
            for n in range(len(shape.sources)):
                h[n, k] = max(h[n, k] * _factor(sums[0, n, k], sums[1, n, k], is_mm), LEAST_ACTIVATION)


@inlined
def _factor(negative: Any, positive: Any, is_mm: bool) -> float:
    ratio = negative / (positive + np.float32(1e-30))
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
    sources, rank = len(shape.sources), len(shape.rank)
    p, g, weight = real_frames(power), reals(gains), reals(weights)
    w = reshaped(reals(bases), len(bases), 1 if len(shape.pools) else sources, rank)
    rows = 2 * len(_FRAMES)
    staged, sums = real_heap(sources, _TILES, padded(rows)), np.empty((len(_FRAMES), 2, sources, rank), np.float32)
    totals = reshaped(sums, rows, sources, rank)
    for start in range(first, last, len(_FRAMES)):
        count = min(len(_FRAMES), last - start)
        for _ in range(repeats):
            _clear(sums[:count], 0, 2)
            for tiles in range(0, len(w), _TILES):
                steps = min(_TILES, len(w) - tiles)
                for step in range(steps):
                    i = tiles + step
                    ahead = p[:, i + 2] if i + 2 < len(w) else p[count:, i + 2 - len(w)]
                    tile = Tile(p[:, i], ahead, w[i], activations, g[own_or_shared(g, i)], weight[i])
                    _source_gradients(tile, start, count, shape, staged[:, step])
                for n in range(sources):
                    its_bases = w[tiles:, 0 if len(shape.pools) else n]
                    add_product(totals[:, n], staged[n].T, its_bases, 2 * count, steps, shape.rank)
            for t in range(count):
                _multiply_activations(activations[start + t], sums[t], shape, is_mm)


@inlined
def multiply_levels(levels: Any, powers: Any, whole: Any, shape: Shape, is_mm: bool, sums: np.ndarray) -> None:
    """(28) for one frame's `levels` (N, 1), from the sums over tiles of weight * power (M,) and of the weights.

    `sums` is scratch, plain (2, N, 1).
    """
    for n in range(len(shape.sources)):
        negative = positive = 0.0
        for m in range(len(shape.channels)):
            if m == n or m >= len(shape.sources):
                inverse = flat_inverse_variance(levels, m, shape)
                negative += powers[m] * inverse * inverse
                positive += whole * inverse
        sums[0, n, 0], sums[1, n, 0] = lane_sum(negative), lane_sum(positive)
    _multiply_activations(levels, sums, shape, is_mm)


@kernel
def update_levels(
    first: int, last: int, power: Reals, model: LowRank, weights: Reals, repeats: int, is_mm: bool
) -> None:
    """`update_activations` if the shape `is_flat`. All bins share a variance, so their powers can be summed first."""
    levels, shape = model.activations, model.shape
    channels, sources = shape.channels, shape.sources
    p, weight = real_frames(power), reals(weights)
    powers, sums = real_stack(_CHUNK, channels), np.empty((2, len(sources), 1), np.float32)
    whole = 0.0
    for tile in range(len(weight)):
        whole += weight[tile]
    for start in range(first, last, len(_CHUNK)):
        count = min(len(_CHUNK), last - start)
        for t in range(count):
            for m in range(len(channels)):
                powers[t, m] = 0.0
        for tile in range(np.uint64(len(weight))):
            for t in range(np.uint64(count)):
                frame = reshaped(p[np.uint64(start) + t, tile], len(channels))
                prefetch(p, (np.uint64(start) + t, tile + np.uint64(1)), channels)
                for m in range(len(channels)):
                    powers[t, m] += frame[m] * weight[tile]
        for t in range(count):
            for _ in range(repeats):
                multiply_levels(levels[start + t], powers[t], whole, shape, is_mm, sums)


@kernel
def basis_gradients(first: int, last: int, power: Reals, model: LowRank, gradients: Reals) -> None:
    """Fill `gradients` (2, tiles, N, K) with the two sums of (27), over frames and channels, for these tiles."""
    bases, activations, gains, shape = model
    sources, rank = len(shape.sources), len(shape.rank)
    p, w, g = real_frames(power), reals(bases), reals(gains)
    out, staged = reshaped(reals(gradients), 2, len(w), sources, rank), real_stack(shape.sources, _CHUNK, PARTS)
    by_source = reshaped(staged, sources, 2 * len(_CHUNK))
    _clear(out, first, last)
    for start in range(0, len(p), len(_CHUNK)):
        count = min(len(_CHUNK), len(p) - start)
        h = reshaped(activations[start:], count, sources, rank)
        for tile in range(first, last):
            own = Tile(p[:, tile], p[:, tile + 1], w[tile], activations, g[own_or_shared(g, tile)], 1.0)
            for step in range(0, count, len(_FRAMES)):
                _source_gradients(own, start + step, min(len(_FRAMES), count - step), shape, by_source[:, 2 * step :])
            for n in range(sources):
                add_product(out[:, tile, n].T, h[:, n].T, staged[n], shape.rank, count, PARTS)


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
def _add_gain_gradients(tile: Tile, start: int, count: int, shape: Shape, sums: Any) -> None:
    """Add a chunk of frames to `sums` (2, N, M), the two sums of (30)."""
    variances, by_channel = real_stack(_CHUNK, shape.sources), real_stack(_CHUNK, PARTS, shape.channels)
    for step in range(0, count, len(_FRAMES)):
        frames = min(len(_FRAMES), count - step)
        pooled_variances(tile.bases, tile.activations[start + step :], frames, shape, variances[step:])
        for t in range(np.uint64(step), np.uint64(step + frames)):
            _channel_gradients(tile, np.uint64(start) + t, variances[t], shape, by_channel[t])
    for part in range(2):
        add_product(sums[part], variances.T, by_channel[:, part], shape.sources, count, shape.channels)


@kernel
def gain_gradients(first: int, last: int, power: Reals, model: LowRank, gradients: Reals) -> None:
    """Fill `gradients` (2, tiles, N, M) with the two sums of (30), over frames, for these tiles."""
    bases, activations, gains, shape = model
    p, w, g = real_frames(power), reals(bases), reals(gains)
    out = reshaped(reals(gradients), 2, len(w), len(shape.sources), len(shape.channels))
    _clear(out, first, last)
    for start in range(0, len(p), len(_CHUNK)):
        for tile in range(first, last):
            own = Tile(p[:, tile], p[:, tile + 1], w[tile], activations, g[own_or_shared(g, tile)], 1.0)
            _add_gain_gradients(own, start, min(len(_CHUNK), len(p) - start), shape, out[:, tile])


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
        for tile in range(len(w)):
            own = Tile(p[:, tile], p[:, tile + 1], w[tile], activations, g[0], weight[tile])
            _add_gain_gradients(own, start, stop - start, shape, sums)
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
