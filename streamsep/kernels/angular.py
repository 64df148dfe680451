"""A mixture of complex angular central Gaussians in each bin: a model of where x points, whatever its level.

    p(x | source n) is proportional to det(R[f, n])^-1 * (x^H R[f, n]^-1 x)^-M

The layouts are those of fullrank.py; priors and masks are laid out as its variances.
"""

from typing import Any

import numpy as np

from streamsep.kernels.algebra import mirror
from streamsep.kernels.fullrank import AHEAD, ONE, Shape, outer_product
from streamsep.kernels.hermitian import invert, trace_of_product, wide_scratch
from streamsep.kernels.jit import inlined, kernel
from streamsep.kernels.lanes import log, maximum, widen
from streamsep.kernels.tiles import LANES
from streamsep.kernels.views import complexes, prefetch, reals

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
def assign(
    first: int,
    last: int,
    spectra: np.ndarray,
    masks: np.ndarray,
    covariances: np.ndarray,
    evidence: np.ndarray,
    shape: Shape,
) -> None:
    """One EM step, in place, for tiles `first` to `last`.

    `masks` come in as priors and leave as posteriors. The scale of `covariances` does not matter, and zeros
    count as the identity. `evidence` (tiles) is each bin's log-likelihood before the step.
    """
    channels, sources = shape
    order = len(channels)
    x, mask, r = complexes(spectra), reals(masks), complexes(covariances)
    precisions = wide_scratch(sources, channels, channels)
    outer, y, sums = wide_scratch(channels, channels), wide_scratch(channels), wide_scratch(sources, channels, channels)
    nearness, odds = wide_scratch(sources), wide_scratch(sources)
    for tile in range(first, last):
        likelihood = 0.0
        for n in range(len(sources)):
            _unit_precision(r[tile, n], precisions[n], evidence[tile : tile + 1], order)
            for i in range(order):
                for j in range(i + 1):
                    sums[n, i, j] = 0j
        for t in range(len(x)):
            prefetch(x, (t + AHEAD, tile), channels)
            for i in range(order):
                y[i] = widen(x[t, tile, i])
            outer_product(y, outer, order)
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
                weight = posterior * nearness[n].real
                for i in range(order):
                    for j in range(i + 1):
                        sums[n, i, j] += outer[i, j] * weight
        reals(evidence)[tile] = likelihood
        for n in range(len(sources)):
            for i in range(order):
                for j in range(i + 1):
                    r[tile, n, i, j] = sums[n, i, j]
            mirror(r[tile, n], order)
