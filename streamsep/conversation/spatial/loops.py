"""Online EM for a mixture of complex angular central Gaussians (cACG, Ito et al. 2016), in float32.

A class's matrix B is its *shape*. Hermitian matrices are packed, P = M (M + 1) / 2 long. The model's arrays are
(slots, tiles, ...), and `classes` lists the slots that take part. `order` is the number of usable microphones.
"""

from typing import Any

import numpy as np

from streamsep.simd.flat import flat_reals
from streamsep.simd.hermitian import invert, pair_index, to_pairs
from streamsep.simd.jit import inlined, kernel
from streamsep.simd.lanes import abs2, conj, lane_sum, log, make_complex, maximum
from streamsep.simd.tiles import Complexes, Reals
from streamsep.simd.views import complex_heap, complexes, real_heap, reals, wide_complex_heap

TINY = 1e-30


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


@inlined
def diagonal_sum(matrices: Any, m: int) -> float:
    """Of packed matrices (tiles, P), entry (m, m) summed over all lanes."""
    total = 0.0
    for tile in range(len(matrices)):
        total += matrices[tile, pair_index(m, m)].real
    return lane_sum(total)


@kernel
def talker_prior(
    cosines: Reals,
    sines: Reals,
    gains: np.ndarray,
    diffuse: Complexes,
    shares: tuple[float, float],
    amplitudes: np.ndarray,
    prior: Complexes,
) -> None:
    """`prior` (tiles, P) sums a a^H and `diffuse`, by `shares` and `amplitudes`.

    The steering vector a has phases with these `cosines` and `sines` (tiles, M), and the signs of the `gains`.
    """
    real, imag, rest, out = reals(cosines), reals(sines), complexes(diffuse), complexes(prior)
    for tile in range(len(out)):
        for i in range(len(amplitudes)):
            for j in range(i + 1):
                wave = make_complex(real[tile, i], imag[tile, i]) * make_complex(real[tile, j], -imag[tile, j])
                direct = shares[0] if (gains[i] < 0) == (gains[j] < 0) else -shares[0]
                entry = wave * direct + rest[tile, pair_index(i, j)] * shares[1]
                out[tile, pair_index(i, j)] = entry * (amplitudes[i] * amplitudes[j])


@kernel
def invert_shape(
    sums: Complexes, prior: Complexes, loading: float, usable: np.ndarray, inverse: Complexes, roots: Reals
) -> None:
    """For one class, B = sums + prior over the usable channels, scaled to a mean diagonal of one, and loaded.

    Matrices are (tiles, P). `inverse` gets B^-1 with its off-diagonal doubled, so that z^H B^-1 z is a plain sum.
    `roots` (tiles,) gets det(B)^(1/M).
    """
    s, first, out, logs = complexes(sums), complexes(prior), complexes(inverse), reals(roots)
    order, count = len(usable), 0
    for i in range(order):
        count += usable[i]
    shape = wide_complex_heap(order, order)
    for tile in range(len(s)):
        scale = 1 / (mean_diagonal(s[tile], usable) + mean_diagonal(first[tile], usable))
        for i in range(order):
            for j in range(i + 1):
                place = pair_index(i, j)
                shape[i, j] = (s[tile, place] + first[tile, place]) * (scale * int(usable[i] and usable[j]))
            shape[i, i] += loading if usable[i] else 1.0
        logs[tile] = invert(shape, order) / count
        for lane in range(roots.shape[1]):
            roots[tile, lane] = np.exp(roots[tile, lane])
        for i in range(order):
            for j in range(i):
                shape[i, j] *= 2
        to_pairs(shape, out[tile], order)


@inlined
def _bin_densities(
    outer: Any, above: Any, inverse: Any, root: Any, tile: int, classes: np.ndarray, order: int, found: Any
) -> Any:
    """Fill `found` (2, classes) with z^H B^-1 z and the density in one tile, as `densities` has it.

    Returns what the densities are relative to, as its M-th root.
    """
    closest = 0.0
    for n in range(len(classes)):
        k, real, imag = classes[n], 0.0, 0.0
        for place in range(len(outer)):
            real += inverse[k, tile, place].real * outer[place].real
            imag += inverse[k, tile, place].imag * outer[place].imag
        found[0, n] = maximum(real + imag, 0.5 / order)  # the least possible, but for rounding
        found[1, n] = 1 / (found[0, n] * root[k, tile])
        closest = maximum(found[1, n], closest)
    for n in range(len(classes)):
        ratio = found[1, n] / closest
        density = above + 1e-3 if n else ratio * 0 + 1
        for _ in range(order):
            density = maximum(density * ratio, 1e-12)
        found[1, n] = density
    return closest


@kernel
def densities(
    spectra: Complexes, presence: Reals, inverses: Complexes, roots: Reals, classes: np.ndarray, order: int, out: Reals
) -> None:
    """The cACG density det(B)^-1 (z^H B^-1 z)^-M (Ito et al. 2016), relative to the likeliest class's.

    `spectra` is (T, tiles, M), `roots` det(B)^(1/M), and `out` (T, classes, tiles).
    The density of every class but the first, the noise, is multiplied by `presence` (T, tiles).
    """
    x, above, inverse, root = complexes(spectra), reals(presence), complexes(inverses), reals(roots)
    likelihood, outer, found = reals(out), complex_heap(inverse.shape[2]), real_heap(2, len(classes))
    for tile in range(x.shape[1]):
        for t in range(len(x)):
            unit_outer(x[t, tile], outer)
            _bin_densities(outer, above[t, tile], inverse, root, tile, classes, order, found)
            for n in range(len(classes)):
                likelihood[t, n, tile] = found[1, n]


@inlined
def _mixed(likelihood: Any, t: int, tile: int, shares: np.ndarray) -> Any:
    total = TINY
    for n in range(len(shares)):
        total += likelihood[t, n, tile] * shares[n]
    return total


@kernel
def fit_weights(
    likelihoods: Reals,
    presence: Reals,
    observations: Reals,
    steps: int,
    noise_count: float,
    slots: np.ndarray,
    weights: np.ndarray,
    evidence: np.ndarray,
    posteriors: np.ndarray,
) -> None:
    """EM for the mixture `weights` at these `slots`, common to all bins of `likelihoods` (T, classes, tiles).

    A bin counts as its `presence` (T, tiles) times `observations` (tiles,), and at the end the noise gets `noise_count`
    more. `posteriors` (classes, bins), if it has rows, gets those of the first frame.

    `evidence` (classes,) gets the log-likelihood that is lost without each class. In that, a weight counts as 0.9 at
    most, or a class that takes every bin of a clean frame would seem to add nothing.
    """
    likelihood, above, counted = reals(likelihoods), reals(presence), reals(observations)
    frames, count, tiles = likelihood.shape
    shares, totals, observed = np.empty(count, np.float32), real_heap(count), 0.0
    for n in range(count):
        shares[n] = 1 / count
    for step in range(steps + 1):
        for n in range(count):
            totals[n] = 0.0
        observed = 0.0
        for t in range(frames):
            for tile in range(tiles):
                scale, here = 1 / _mixed(likelihood, t, tile, shares), above[t, tile] * counted[tile]
                observed += here
                for n in range(count):
                    posterior = likelihood[t, n, tile] * scale * shares[n]
                    if step < steps:
                        totals[n] += here * posterior
                    else:
                        totals[n] -= here * log((1.01 - posterior) / (1.01 - min(shares[n], 0.9)))
        whole = 0.0
        for n in range(count):
            evidence[n] = lane_sum(totals[n])
            whole += evidence[n] + 1e-3
        for n in range(count if step < steps else 0):
            shares[n] = (evidence[n] + 1e-3) / whole
    credited = lane_sum(observed) / (lane_sum(observed) + noise_count + TINY)
    for n in range(count):
        weights[slots[n]] = shares[n] = shares[n] * credited + (0.0 if n else 1 - credited)
    for tile in range(tiles if len(posteriors) else 0):
        scale = 1 / _mixed(likelihood, 0, tile, shares)
        for n in range(count):
            flat_reals(posteriors[n])[tile] = likelihood[0, n, tile] * shares[n] * scale


@kernel
def learn_frames(
    spectra: Complexes,
    presence: Reals,
    weights: np.ndarray,
    inverses: Complexes,
    roots: Reals,
    classes: np.ndarray,
    order: int,
    kept: np.ndarray,
    shapes: Complexes,
    covariances: Complexes,
) -> float:
    """One EM step with the mixture `weights` (T, classes). Returns a bin's mean negative log-likelihood before it.

    The `shapes` and `covariances` keep their shares `kept` (classes, 2), and get the sums over the frames of
    M * posterior * z z^H / (z^H B^-1 z) and of posterior * x x^H. The other arguments are as for `densities`.
    """
    x, above, inverse, root = complexes(spectra), reals(presence), complexes(inverses), reals(roots)
    shape, covariance = complexes(shapes), complexes(covariances)
    outer, found, cost = complex_heap(inverse.shape[2]), real_heap(2, len(classes)), 0.0
    for tile in range(x.shape[1]):
        for n in range(len(classes)):
            for place in range(len(outer)):
                shape[classes[n], tile, place] *= kept[n, 0]
                covariance[classes[n], tile, place] *= kept[n, 1]
        costs = 0.0
        for t in range(len(x)):
            power = unit_outer(x[t, tile], outer)
            closest = _bin_densities(outer, above[t, tile], inverse, root, tile, classes, order, found)
            mixed, whole = 0.0, 0.0
            for n in range(len(classes)):
                mixed += found[1, n] * weights[t, n]
                whole += weights[t, n]
            costs -= order * log(closest) + log(mixed / whole) + 0 * (mixed + power / closest)  # the log hides a NaN
            for n in range(len(classes)):
                if weights[t, n]:
                    k, posterior = classes[n], found[1, n] * weights[t, n] / mixed
                    for_shape, for_covariance = order * posterior / found[0, n], posterior * power
                    for place in range(len(outer)):
                        shape[k, tile, place] += outer[place] * for_shape
                        covariance[k, tile, place] += outer[place] * for_covariance
        cost += lane_sum(costs)
    return cost / presence.size
