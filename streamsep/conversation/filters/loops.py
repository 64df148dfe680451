"""Compiled loops of the talkers' filters. Layouts are those of spatial/loops.py."""

import numpy as np

from streamsep.conversation.spatial.loops import TINY, mean_diagonal
from streamsep.simd.algebra import cholesky, dot, row_product, solve_factored
from streamsep.simd.hermitian import mirror, pair_index
from streamsep.simd.jit import kernel
from streamsep.simd.lanes import conj, maximum
from streamsep.simd.tiles import LANES, Complexes
from streamsep.simd.views import complexes, wide_complex_heap


@kernel
def solve_beams(
    covariances: Complexes,
    talker: int,
    prior: Complexes,
    values: tuple[float, float, float, float],
    weights: np.ndarray,
    usable: np.ndarray,
    beams: Complexes,
) -> None:
    """MVDR beamformers in the form of Souden et al. (2010): beams[tile, m] = Φ^-1 R e_m / tr(Φ^-1 R).

    R is the talker's covariance, plus their `prior` at a share of its power. Φ sums all the covariances with these
    `weights`. `values` are that share and three of `FilterTuning`. Channels that are not `usable` get zeros.

    The trace turns down bins in which R is far from rank one, which mostly are the reverberant ones. But where Φ is
    tiny, as in a dry and silent room, it would turn down all. So a beam keeps `least_gain` of the gain that would
    restore the talker best.
    """
    covariance, shape, out = complexes(covariances), complexes(prior), complexes(beams)
    order, (prior_share, relative_loading, least_noise, least_gain) = len(usable), values
    rest, columns = wide_complex_heap(order, order), wide_complex_heap(order, order)
    own = wide_complex_heap(order, order)
    for tile in range(len(out)):
        power = mean_diagonal(covariance[talker, tile], usable)
        loading, scale = least_noise * power + TINY, prior_share * power / mean_diagonal(shape[tile], usable)
        for k in range(len(weights)):
            loading += relative_loading * weights[k] * mean_diagonal(covariance[k, tile], usable)
        for i in range(order):
            for j in range(i + 1):
                place, total, is_used = pair_index(i, j), 0j, int(usable[i] and usable[j])
                for k in range(len(weights)):
                    total += covariance[k, tile, place] * weights[k]
                rest[i, j] = total * is_used
                own[i, j] = covariance[talker, tile, place] * is_used
                columns[j, i] = own[i, j] + shape[tile, place] * (scale * is_used)
                columns[i, j] = conj(columns[j, i])
            rest[i, i] += loading
        mirror(own, order)
        cholesky(rest, order, 1e-9)
        trace = TINY
        for m in range(order):
            solve_factored(rest, columns[m], order)
            trace += columns[m, m].real
        for m in range(order):
            passed, wanted = TINY, 0.0
            for i in range(order):
                response = dot(own[i], columns[m], order)
                passed += (conj(columns[m, i]) * response).real
                if i == m:
                    wanted = response.real
            gain = maximum(least_gain * wanted / passed, 1 / trace)
            for i in range(order):
                out[tile, m, i] = columns[m, i] * gain


@kernel
def apply_beams(
    beams: Complexes, microphones: np.ndarray, frame: Complexes, gains: np.ndarray, voice: np.ndarray
) -> None:
    """voice[n] (bins,) += gains * beams[:, microphones[n]]^H x, for one `frame` x (tiles, M)."""
    beam, x, filtered = complexes(beams), complexes(frame), np.empty((len(frame), 2, LANES), np.float32)
    out = complexes(filtered)
    for n, m in enumerate(microphones):
        for tile in range(len(x)):
            out[tile] = row_product(x[tile], beam[tile, m], x.shape[1])
        for f in range(voice.shape[1]):
            tile, lane = f // LANES, f % LANES
            voice[n, f] += complex(gains[f] * filtered[tile, 0, lane], gains[f] * filtered[tile, 1, lane])


@kernel
def smooth_mask(
    posterior: np.ndarray, kept: float, bias: float, floor: float, earlier: np.ndarray, mask: np.ndarray
) -> None:
    """Fill `mask` (bins,), whose odds are bias * a^(1/2) * b^(1/4). `floor` keeps a and b finite.

    a are the odds of the posterior's mean over three bins, and b those of its decaying mean over the frames before.
    That mean, `earlier`, moves on by keeping the share `kept`.
    """
    padded = np.concatenate((posterior[:1], posterior, posterior[-1:]))
    for f in range(len(mask)):
        near, before = (padded[f] + padded[f + 1] + padded[f + 2]) / 3, earlier[f]
        odds = bias * np.sqrt((near + floor) / (1 + floor - near) * np.sqrt((before + floor) / (1 + floor - before)))
        mask[f], earlier[f] = odds / (1 + odds), kept * before + (1 - kept) * posterior[f]
