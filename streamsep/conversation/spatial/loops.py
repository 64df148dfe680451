"""Online EM for a mixture of complex angular central Gaussians (cACG, Ito et al. 2016), in float32.

A class's matrix B is its *shape*. Hermitian matrices are packed, P = M (M + 1) / 2 long. The model's arrays are
(slots, tiles, ...), and `classes` lists the slots that take part. `order` is the number of usable microphones.
"""

from typing import Any

import numpy as np

from streamsep.simd.hermitian import invert, pair_index, to_pairs
from streamsep.simd.jit import inlined, kernel
from streamsep.simd.lanes import abs2, conj, lane_sum, log, maximum
from streamsep.simd.tiles import Complexes, Reals
from streamsep.simd.views import complex_heap, complexes, real_heap, reals, wide_complex_heap

TINY = 1e-30
Sums = tuple[Complexes, Complexes]  # of the shapes and of the covariances, each (classes, tiles, P)


@inlined
def unit_outer(x: Any, outer: Any) -> Any:
    """outer = z z^H for z = x / |x|. Returns |x|²."""
    power = TINY
    for i in range(len(x)):
        power += abs2(x[i])
    scale = 1 / power
    for i in range(len(x)):
        scaled = x[i] * scale
        for j in range(i + 1):
            outer[pair_index(i, j)] = scaled * conj(x[j])
    return power


@inlined
def mean_diagonal(matrix: Any, usable: np.ndarray) -> Any:
    """The mean of a packed matrix's diagonal, over the usable channels."""
    total, count = TINY, 0
    for i in range(len(usable)):
        if usable[i]:
            total += matrix[pair_index(i, i)].real
            count += 1
    return total / count


@kernel
def talker_prior(
    steering: Complexes, diffuse: Complexes, shares: tuple[float, float], amplitudes: np.ndarray, prior: Complexes
) -> None:
    """`prior` (tiles, P) sums a a^H, for `steering` a (tiles, M), and `diffuse`, by `shares` and `amplitudes`."""
    a, rest, out = complexes(steering), complexes(diffuse), complexes(prior)
    for tile in range(len(a)):
        for i in range(len(amplitudes)):
            for j in range(i + 1):
                entry = a[tile, i] * conj(a[tile, j]) * shares[0] + rest[tile, pair_index(i, j)] * shares[1]
                out[tile, pair_index(i, j)] = entry * (amplitudes[i] * amplitudes[j])


@kernel
def invert_shape(
    sums: Complexes, prior: Complexes, loading: float, usable: np.ndarray, inverse: Complexes, log_determinant: Reals
) -> None:
    """For one class, B = sums + prior over the usable channels, scaled to a mean diagonal of one, and loaded.

    Matrices are (tiles, P). `inverse` gets B^-1 with its off-diagonal doubled, so that z^H B^-1 z is a plain sum.
    """
    s, first, out, logs = complexes(sums), complexes(prior), complexes(inverse), reals(log_determinant)
    order = len(usable)
    shape = wide_complex_heap(order, order)
    for tile in range(len(s)):
        scale = 1 / (mean_diagonal(s[tile], usable) + mean_diagonal(first[tile], usable))
        for i in range(order):
            for j in range(i + 1):
                place = pair_index(i, j)
                shape[i, j] = (s[tile, place] + first[tile, place]) * (scale * int(usable[i] and usable[j]))
            shape[i, i] += loading if usable[i] else 1.0
        logs[tile] = invert(shape, order)
        for i in range(order):
            for j in range(i):
                shape[i, j] *= 2
        to_pairs(shape, out[tile], order)


@kernel
def densities(
    spectra: Complexes, presence: Reals, inverses: Complexes, roots: Reals, classes: np.ndarray, order: int, out: Reals
) -> None:
    """The cACG density det(B)^-1 (z^H B^-1 z)^-M (Ito et al. 2016), relative to the likeliest class's.

    `spectra` is (T, tiles, M), and `roots` det(B)^(1/M). `out` (2, T, classes, tiles) gets
    z^H B^-1 z and the density. That of every class but the first, the noise, is multiplied by `presence` (T, tiles).
    """
    x, above, inverse, root = complexes(spectra), reals(presence), complexes(inverses), reals(roots)
    form, likelihood = reals(out)[0], reals(out)[1]
    outer, closeness = complex_heap(inverse.shape[2]), real_heap(len(classes))
    for tile in range(x.shape[1]):
        for t in range(len(x)):
            unit_outer(x[t, tile], outer)
            closest = 0.0
            for n, k in enumerate(classes):
                real = imag = 0.0
                for place in range(len(outer)):
                    real += inverse[k, tile, place].real * outer[place].real
                    imag += inverse[k, tile, place].imag * outer[place].imag
                form[t, n, tile] = maximum(real + imag, 0.5 / order)  # the least possible, but for rounding
                closeness[n] = 1 / (form[t, n, tile] * root[k, tile])
                closest = maximum(closeness[n], closest)
            for n in range(len(classes)):
                ratio = closeness[n] / closest
                density = above[t, tile] + 1e-3 if n else ratio * 0 + 1
                for _ in range(order):
                    density = maximum(density * ratio, 1e-12)
                likelihood[t, n, tile] = density


@kernel
def fit_weights(likelihoods: Reals, counts: Reals, steps: int, weights: np.ndarray, evidence: np.ndarray) -> None:
    """EM for one frame's mixture `weights` (classes,), common to all bins. A bin is `counts` (tiles,) observations.

    `likelihoods` are (classes, tiles). `evidence` (classes,) gets the log-likelihood that is lost without each class.
    In that, a weight counts as 0.9 at most, or a class that takes every bin of a clean frame would seem to add nothing.
    """
    likelihood, observations = reals(likelihoods), reals(counts)
    count, tiles = likelihood.shape
    scales = real_heap(tiles)
    for n in range(count):
        weights[n] = 1 / count
    for step in range(steps + 1):
        for tile in range(tiles):
            total = TINY
            for n in range(count):
                total += likelihood[n, tile] * weights[n]
            scales[tile] = 1 / total
        whole = 0.0
        for n in range(count):
            total = 0.0
            for tile in range(tiles):
                posterior = likelihood[n, tile] * scales[tile] * weights[n]
                if step < steps:
                    total += observations[tile] * posterior
                else:
                    total -= observations[tile] * log((1.01 - posterior) / (1.01 - min(weights[n], 0.9)))
            evidence[n] = lane_sum(total)
            whole += evidence[n] + 1e-3
        for n in range(count if step < steps else 0):
            weights[n] = (evidence[n] + 1e-3) / whole


@kernel
def posteriors(likelihoods: Reals, weights: np.ndarray, out: Reals) -> None:
    """Fill `out` (T, classes, tiles) with the `likelihoods` times the `weights` (T, classes), scaled to sum to one."""
    given, shares = reals(likelihoods), reals(out)
    for t in range(len(weights)):
        for tile in range(given.shape[2]):
            total = 0.0
            for k in range(weights.shape[1]):
                total += given[t, k, tile] * weights[t, k]
            for k in range(weights.shape[1]):
                shares[t, k, tile] = given[t, k, tile] * weights[t, k] / total


@kernel
def add_frames(
    spectra: Complexes, posteriors: Reals, forms: Reals, classes: np.ndarray, order: int, sums: Sums
) -> None:
    """The M step's sums over frames: M * posterior * z z^H / (z^H B^-1 z) for the shape, and posterior * x x^H."""
    x, posterior, form = complexes(spectra), reals(posteriors), reals(forms)
    shape, covariance = complexes(sums[0]), complexes(sums[1])
    outer = complex_heap(shape.shape[2])
    for tile in range(x.shape[1]):
        for t in range(len(x)):
            power = unit_outer(x[t, tile], outer)
            for n, k in enumerate(classes):
                for_shape = order * posterior[t, n, tile] / form[t, n, tile]
                for_covariance = posterior[t, n, tile] * power
                for place in range(len(outer)):
                    shape[k, tile, place] += outer[place] * for_shape
                    covariance[k, tile, place] += outer[place] * for_covariance
