"""Compiled loops of the talkers' filters. Layouts are those of cacg.py."""

import numpy as np

from streamsep.methods.talkers.loops.cacg import TINY, mean_diagonal
from streamsep.simd.algebra import cholesky, dot, row_product, solve_factored
from streamsep.simd.hermitian import mirror, pair_index
from streamsep.simd.jit import kernel
from streamsep.simd.lanes import conj, maximum
from streamsep.simd.tiles import LANES, Complexes
from streamsep.simd.views import complexes, wide_complex_heap

LOADING = 1e-5  # of the interference's power, as white noise
LEAST_NOISE = 1e-6  # of the talker's power, likewise
LEAST_GAIN = 0.5
MASK_BIAS = 2.6
ODDS_FLOOR = 0.01  # which keeps odds finite


@kernel
def solve_beams(
    covariances: Complexes,
    talker: int,
    start: Complexes,
    prior: float,
    weights: np.ndarray,
    usable: np.ndarray,
    beams: Complexes,
) -> None:
    """MVDR beamformers in the form of Souden et al. (2010): beams[tile, m] = Φ^-1 R e_m / tr(Φ^-1 R).

    R is the talker's covariance, plus the shape `start` at `prior` times its power. Φ sums all the covariances
    with these `weights`. Channels that are not `usable` get zeros.

    The trace turns down bins in which R is far from rank one, which mostly are the reverberant ones. But where Φ is
    tiny, as in a dry and silent room, it would turn down all. So a beam keeps LEAST_GAIN of the gain that would
    restore the talker best.
    """
    covariance, shape, out = complexes(covariances), complexes(start), complexes(beams)
    order = len(usable)
    rest, columns = wide_complex_heap(order, order), wide_complex_heap(order, order)
    own = wide_complex_heap(order, order)
    for tile in range(len(out)):
        power = mean_diagonal(covariance[talker, tile], usable)
        loading, scale = LEAST_NOISE * power + TINY, prior * power / mean_diagonal(shape[tile], usable)
        for k in range(len(weights)):
            loading += LOADING * weights[k] * mean_diagonal(covariance[k, tile], usable)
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
            gain = maximum(LEAST_GAIN * wanted / passed, 1 / trace)
            for i in range(order):
                out[tile, m, i] = columns[m, i] * gain


@kernel
def apply_beams(beams: Complexes, microphones: np.ndarray, spectra: Complexes, filtered: Complexes) -> None:
    """filtered[tile, n] = beams[tile, microphones[n]]^H x, for one frame x (tiles, M)."""
    beam, x, out = complexes(beams), complexes(spectra), complexes(filtered)
    for tile in range(len(x)):
        for n, m in enumerate(microphones):
            out[tile, n] = row_product(x[tile], beam[tile, m], x.shape[1])


@kernel
def apply_mask(
    likelihoods: np.ndarray,
    priors: np.ndarray,
    talker: int,
    earlier: np.ndarray,
    kept: float,
    filtered: np.ndarray,
    voice: np.ndarray,
) -> None:
    """voice (microphones, bins) = mask * `filtered`, from the talker's posterior under `likelihoods` (classes, bins).

    A single bin's posterior is too noisy and too sure: as a mask, it tears holes in the voice. So the mask's odds are
    MASK_BIAS * a^(1/2) * b^(1/4), with a the odds of the posterior's mean over three bins, and b those of its decaying
    mean over the frames before. That mean, `earlier`, moves on by keeping the share `kept`.
    """
    bins = likelihoods.shape[1]
    posterior, mask = np.zeros(bins + 2, np.float32), np.zeros(bins, np.float32)
    for k in range(len(likelihoods)):
        for f in range(bins):
            mask[f] += likelihoods[k, f] * priors[k]
    for f in range(bins):
        posterior[f + 1] = likelihoods[talker, f] * priors[talker] / mask[f]
    posterior[0], posterior[-1] = posterior[1], posterior[-2]
    for f in range(bins):
        near, before = (posterior[f] + posterior[f + 1] + posterior[f + 2]) / 3, earlier[f]
        odds = MASK_BIAS * np.sqrt(
            (near + ODDS_FLOOR) / (1 + ODDS_FLOOR - near) * np.sqrt((before + ODDS_FLOOR) / (1 + ODDS_FLOOR - before))
        )
        mask[f], earlier[f] = odds / (1 + odds), kept * before + (1 - kept) * posterior[f + 1]
    for m in range(len(voice)):
        for f in range(voice.shape[1]):
            tile, lane = f // LANES, f % LANES
            voice[m, f] = complex(mask[f] * filtered[tile, m, 0, lane], mask[f] * filtered[tile, m, 1, lane])
