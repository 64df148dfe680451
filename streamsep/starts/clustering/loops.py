"""EM for a mixture of complex angular central Gaussians (Ito et al. 2016), a model of where x points in each bin.

    p(x | source n) is proportional to det(R[f, n])^-1 * (x^H R[f, n]^-1 x)^-M

This form is for a blind start: in float64, with a prior for each bin of each frame, and no prior on R. The method
`talkers` has the online form of the same model, whose E and M steps run at different times.
"""

from typing import Any

import numpy as np

from streamsep.simd.hermitian import add_lower, clear_lower, invert, outer_product, store_whole, trace_of_product
from streamsep.simd.jit import ONE, Size, inlined, kernel
from streamsep.simd.lanes import log, maximum, widen
from streamsep.simd.tiles import LANES, Complexes, Reals
from streamsep.simd.views import AHEAD, complexes, prefetch, reals, wide_scratch

Shape = tuple[Size, Size]  # M, N
_LOADING = 1e-7


@inlined
def _unit_precision(covariance: Any, precision: Any, scale: np.ndarray, order: int) -> None:
    """The inverse of a loaded covariance, scaled to a determinant of one. `scale` is scratch, (1, LANES)."""
    trace = 1e-100
    for i in range(order):
        trace += covariance[i, i].real
    for i in range(order):
        for j in range(i + 1):
            precision[i, j] = covariance[i, j] * (order / trace)
        precision[i, i] += _LOADING
    reals(scale)[0] = invert(precision, order)
    for lane in range(LANES):
        scale[0, lane] = np.exp(scale[0, lane] / order)
    for i in range(order):
        for j in range(i + 1):
            precision[i, j] *= reals(scale)[0]


@kernel
def em_step(
    first: int, last: int, spectra: Complexes, masks: Reals, covariances: Complexes, evidence: Reals, shape: Shape
) -> None:
    """One EM step, in place, for tiles `first` to `last` of `spectra` (T, tiles, M).

    `masks` (N, T, tiles) come in as priors and leave as posteriors. `covariances` R (tiles, N, M, M) become the sums
    of posterior * x x^H / (x^H R^-1 x); their scale does not matter, and zeros count as the identity.
    `evidence` (tiles,) gets each bin's log-likelihood before the step.
    """
    channels, sources = shape
    order = len(channels)
    x, mask, r = complexes(spectra), reals(masks), complexes(covariances)
    precisions = wide_scratch(sources, channels, channels)
    outer, sums = wide_scratch(channels, channels), wide_scratch(sources, channels, channels)
    nearness, odds = wide_scratch(sources), wide_scratch(sources)
    for tile in range(first, last):
        likelihood = 0.0
        for n in range(len(sources)):
            _unit_precision(r[tile, n], precisions[n], evidence[tile : tile + 1], order)
            clear_lower(sums[n], order)
        for t in range(len(x)):
            prefetch(x, (t + AHEAD, tile), channels)
            outer_product(x[t, tile], outer, order)
            nearest = 0.0
            for n in range(len(sources)):
                prefetch(mask, (n, t + AHEAD, tile), ONE)
                nearness[n] = 1 / maximum(trace_of_product(outer, precisions[n], order), 1e-30) + 0j
                nearest = maximum(nearness[n].real, nearest)
            total, scale = 1e-100, 1 / nearest
            for n in range(len(sources)):
                chance = widen(mask[n, t, tile])
                for _ in range(order):
                    chance *= nearness[n].real * scale
                odds[n] = chance + 0j
                total += chance
            likelihood += log(total) + order * log(nearest)
            for n in range(len(sources)):
                posterior = odds[n].real * (1 / total)
                mask[n, t, tile] = maximum(posterior, 1e-10)
                add_lower(sums[n], outer, posterior * nearness[n].real, order)
        reals(evidence)[tile] = likelihood
        for n in range(len(sources)):
            store_whole(sums[n], r[tile, n], order)
