"""Compiled loops of the talkers' filters. Layouts are those of spatial/loops.py."""

import numpy as np

from streamsep.conversation.spatial.loops import TINY, diagonal_sum, mean_diagonal
from streamsep.simd.algebra import cholesky, dot, row_product, solve_factored
from streamsep.simd.flat import flat_reals
from streamsep.simd.hermitian import mirror, pair_index
from streamsep.simd.jit import kernel
from streamsep.simd.lanes import abs2, conj, lane_sum, maximum, sqrt
from streamsep.simd.tiles import Complexes, Reals
from streamsep.simd.views import complexes, real_heap, reals, wide_complex_heap


@kernel
def solve_beams(
    covariances: Complexes,
    talker: int,
    prior: Complexes,
    values: tuple[float, float, float, float, float],
    weights: np.ndarray,
    working: np.ndarray,
    beams: Complexes,
) -> None:
    """MVDR beamformers in the form of Souden et al. (2010): beams[tile, m] = Φ^-1 R e_m / tr(Φ^-1 R).

    R is the talker's covariance, plus their `prior` at a share of its power. Φ sums all the covariances with these
    `weights`. `values` are that share and four of `FilterTuning`. Channels get zeros if they are not `working`, or
    have under `silent_share` of the talker's power.

    The trace turns down bins in which R is far from rank one, which mostly are the reverberant ones. But where Φ is
    tiny, as in a dry and silent room, it would turn down all. So a beam keeps `least_gain` of the gain that would
    restore the talker best.
    """
    covariance, shape, out = complexes(covariances), complexes(prior), complexes(beams)
    order, (prior_share, relative_loading, least_noise, least_gain, silent_share) = len(working), values
    usable, loudest = np.empty(order, np.bool_), 0.0
    for m in range(order):
        loudest = max(loudest, diagonal_sum(covariance[talker], m))
    for m in range(order):
        usable[m] = working[m] and diagonal_sum(covariance[talker], m) >= silent_share * loudest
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
def active_posteriors(
    likelihoods: Reals, weights: np.ndarray, classes: np.ndarray, least: tuple[float, float], out: np.ndarray
) -> None:
    """The E step among the active `classes`, each a place in `likelihoods` (1, all, tiles) and one in `weights`.

    The noise is first and the talkers last, and a weight is no less than their `least`. `out` (1 + talkers, bins) gets
    the sum of the others' posteriors, then each talker's.
    """
    given, others = reals(likelihoods), len(classes) - len(out)
    joint = real_heap(len(classes))
    for tile in range(given.shape[2]):
        total = rest = 0.0
        for n in range(len(classes)):
            joint[n] = given[0, classes[n, 0], tile] * max(weights[classes[n, 1]], least[min(n, 1)])
            total += joint[n]
            if n == others:
                rest = total
        for row in range(len(out)):
            flat_reals(out[row])[tile] = (joint[others + row] if row else rest) / total


@kernel
def apply_beams(
    beams: Complexes, microphones: np.ndarray, frame: Complexes, gains: np.ndarray, voices: np.ndarray, row: int
) -> float:
    """voices[row, n] += gains * beams[:, microphones[n]]^H x, for a `frame` x (1, tiles, M). Returns its power."""
    beam, x, gain = complexes(beams), complexes(frame), flat_reals(gains)
    parts, power = np.empty((2, len(gains)), np.float32), 0.0
    for n in range(len(microphones)):
        for tile in range(len(gain)):
            value = row_product(x[0, tile], beam[tile, microphones[n]], x.shape[2]) * gain[tile]
            flat_reals(parts[0])[tile], flat_reals(parts[1])[tile] = value.real, value.imag
            power += abs2(value)
        for f in range(voices.shape[2]):
            voices[row, n, f] += complex(parts[0, f], parts[1, f])
    return lane_sum(power)


@kernel
def smooth_mask(
    posterior: np.ndarray, kept: float, bias: float, floor: float, earlier: np.ndarray, mask: np.ndarray
) -> None:
    """Fill `mask` (bins,), whose odds are bias * a^(1/2) * b^(1/4). `floor` keeps a and b finite.

    a are the odds of the posterior's mean over three bins, and b those of its decaying mean over the frames before.
    That mean, `earlier`, moves on by keeping the share `kept`.
    """
    mask[0], mask[-1] = 2 * posterior[0] + posterior[1], posterior[-2] + 2 * posterior[-1]
    for f in range(len(mask) - 2):
        mask[np.uint64(f + 1)] = posterior[f] + posterior[np.uint64(f + 1)] + posterior[np.uint64(f + 2)]
    now, mean, out = flat_reals(posterior), flat_reals(earlier), flat_reals(mask)
    for tile in range(len(out)):
        near, before = out[tile] * (1 / 3), mean[tile]
        odds = bias * sqrt((near + floor) / (1 + floor - near) * sqrt((before + floor) / (1 + floor - before)))
        out[tile], mean[tile] = odds / (1 + odds), kept * before + (1 - kept) * now[tile]
