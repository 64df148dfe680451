"""What a class's covariances become when the array turns.

The field at the new places is interpolated from that at the old ones (kriging), under the class's prior: its plane wave
plus a diffuse field. That is exact for the direct path, and good for reflections as long as the array does not alias.
What cannot be interpolated is filled in from the prior.
"""

import numpy as np

from streamsep.conversation.tracks.aperture import diffuse_coherence
from streamsep.geometry.steering import turned
from streamsep.simd.algebra import LEAST_PIVOT_64, cholesky, row_product, solve_factored
from streamsep.simd.hermitian import from_pairs, multiply_vector, pair_index
from streamsep.simd.jit import kernel
from streamsep.simd.lanes import conj, widen
from streamsep.simd.tiles import LANES, Complexes, Reals, empty, to_tiles
from streamsep.simd.views import complex_heap, complexes, reals, wide_complex_heap


@kernel
def _krige(
    diffuse: Reals, steering: Complexes, share: float, gains: np.ndarray, weights: Complexes, unknown: Complexes
) -> None:
    """Fill the conjugate `weights` (tiles, M new, M old), and the packed covariance that they leave `unknown`.

    `diffuse` (tiles, 2, M, M) is the coherence of the old places, and then of the new ones, with the old ones.
    `steering` (tiles, 2, M) is the plane wave at both, which has this `share` of the prior. A microphone is left out
    if its gain is zero.
    """
    field, wave, out, rest = reals(diffuse), complexes(steering), complexes(weights), complexes(unknown)
    order = len(gains)
    factor, cross, solved = wide_complex_heap(order, order), wide_complex_heap(order, order), wide_complex_heap(order)
    for tile in range(len(out)):
        for i in range(order):
            for k in range(order):
                old, both = widen(wave[tile, 0, k]) * share, gains[i] * gains[k]
                factor[k, i] = (old * conj(wave[tile, 0, i]) + field[tile, 0, i, k] * (1 - share)) * both
                cross[i, k] = (old * conj(wave[tile, 1, i]) + field[tile, 1, i, k] * (1 - share)) * both
            factor[i, i] += 1e-6 if gains[i] else 1.0
        cholesky(factor, order, LEAST_PIVOT_64)
        for i in range(order):
            for k in range(order):
                solved[k] = cross[i, k]
            solve_factored(factor, solved, order)
            for k in range(order):
                out[tile, i, k] = solved[k]
            for j in range(i + 1):
                prior = widen(wave[tile, 1, i]) * share * conj(wave[tile, 1, j]) + field[tile, 0, i, j] * (1 - share)
                rest[tile, pair_index(i, j)] = prior * (gains[i] * gains[j]) - row_product(cross[j], solved, order)


@kernel
def _turn(weights: Complexes, unknown: Complexes, prior_power: float, packed: Complexes) -> None:
    """Turn `packed` (tiles, P) in place by what `_krige` gave, and keep its trace."""
    w, rest, sums, order = complexes(weights), complexes(unknown), complexes(packed), weights.shape[1]
    matrix, vector = complex_heap(order, order), complex_heap(order)
    for tile in range(len(sums)):
        from_pairs(sums[tile], matrix, order)
        power, trace = 0.0, 1e-37
        for i in range(order):
            power += matrix[i, i].real
        level = power / prior_power
        for j in range(order):
            multiply_vector(matrix, w[tile, j], vector, order)
            for i in range(j, order):
                place = pair_index(i, j)
                sums[tile, place] = row_product(vector, w[tile, i], order) + rest[tile, place] * level
            trace += sums[tile, pair_index(j, j)].real
        scale = power / trace
        for place in range(sums.shape[1]):
            sums[tile, place] *= scale


class Turning:
    """One turn, counter-clockwise, of microphones at `positions` (M, 3) around their centre."""

    def __init__(self, positions: np.ndarray, degrees: float, frequencies: np.ndarray, sensor_noise: float) -> None:
        self._frequencies = to_tiles(frequencies[None, None])  # (tiles, 1, 1, LANES)
        places = np.array([positions, turned(positions, degrees)])
        spans = np.linalg.norm(places[:, :, None] - positions, axis=3).astype(np.float32)
        own_noise = sensor_noise * np.eye(len(positions), dtype=np.float32)[..., None]
        self._diffuse = np.ascontiguousarray(diffuse_coherence(spans, self._frequencies[:, None]) + own_noise)
        self._weights = empty((len(self._diffuse), len(positions), len(positions), 2, LANES))

    def apply(
        self, sums: list[Complexes], delays: np.ndarray, direct_share: float, amplitudes: np.ndarray, used: np.ndarray
    ) -> None:
        """Turn packed covariances (tiles, P) in place. `delays` (2, M) are the plane wave's, before and after.

        `amplitudes` (M,) are the microphones' own gains, which stay with them. Those not `used` are left out.
        """
        phases = self._frequencies * (-2 * np.pi * delays[..., None]).astype(np.float32)
        steering = np.stack([np.cos(phases), np.sin(phases)], 3)
        gains, unknown = amplitudes * used, np.empty_like(sums[0])
        _krige(self._diffuse, steering, float(direct_share), gains, self._weights, unknown)
        for packed in sums:
            _turn(self._weights, unknown, float(gains @ gains), packed)


def warm_up() -> None:
    packed, gains = to_tiles(np.ones((1, 1), complex)), np.ones(1)
    Turning(np.zeros((1, 3)), 0, np.ones(1), 1).apply([packed], np.zeros((2, 1)), 0, gains, gains > 0)
