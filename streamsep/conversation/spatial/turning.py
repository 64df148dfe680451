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
from streamsep.simd.tiles import Complexes, Reals, to_tiles
from streamsep.simd.views import complexes, reals, wide_complex_heap


@kernel
def _turn(diffuse: Reals, steering: Complexes, share: float, gains: np.ndarray, packed: Complexes) -> None:
    """Turn `packed` (tiles, P) in place, and keep its trace. A microphone is left out if its gain is zero.

    `diffuse` (tiles, 2, M, M) is the coherence of the old places, and then of the new ones, with the old ones.
    `steering` (tiles, 2, M) is the plane wave at both, which has this `share` of the prior.
    """
    field, wave, sums, order = reals(diffuse), complexes(steering), complexes(packed), len(gains)
    work, vector = wide_complex_heap(4, order, order), wide_complex_heap(order)
    factor, cross, weights, matrix, whole = work[0], work[1], work[2], work[3], 0.0
    for i in range(order):
        whole += gains[i] * gains[i]
    for tile in range(len(sums)):
        from_pairs(sums[tile], matrix, order)
        power = 0.0
        for i in range(order):
            power += matrix[i, i].real
            for k in range(order):
                old, both = widen(wave[tile, 0, k]) * share, gains[i] * gains[k]
                factor[k, i] = (old * conj(wave[tile, 0, i]) + field[tile, 0, i, k] * (1 - share)) * both
                cross[i, k] = weights[i, k] = (old * conj(wave[tile, 1, i]) + field[tile, 1, i, k] * (1 - share)) * both
            factor[i, i] += 1e-6 if gains[i] else 1.0
        cholesky(factor, order, LEAST_PIVOT_64)
        for i in range(order):
            solve_factored(factor, weights[i], order)
        level, trace, result = power / whole, 1e-100, factor
        for j in range(order):
            multiply_vector(matrix, weights[j], vector, order)
            for k in range(order):
                vector[k] -= cross[j, k] * level
            for i in range(j, order):
                prior = widen(wave[tile, 1, i]) * conj(wave[tile, 1, j]) * share + field[tile, 0, i, j] * (1 - share)
                result[i, j] = row_product(vector, weights[i], order) + prior * level * (gains[i] * gains[j])
            trace += result[j, j].real
        scale = power / trace
        for i in range(order):
            for j in range(i + 1):
                sums[tile, pair_index(i, j)] = result[i, j] * scale


class Turning:
    """One turn, counter-clockwise, of microphones at `positions` (M, 3) around their centre."""

    def __init__(self, positions: np.ndarray, degrees: float, frequencies: np.ndarray, sensor_noise: float) -> None:
        self._frequencies = to_tiles(frequencies[None, None])  # (tiles, 1, 1, LANES)
        places = np.array([positions, turned(positions, degrees)])
        spans = np.linalg.norm(places[:, :, None] - positions, axis=3).astype(np.float32)
        own_noise = sensor_noise * np.eye(len(positions), dtype=np.float32)[..., None]
        self._diffuse = np.ascontiguousarray(diffuse_coherence(spans, self._frequencies[:, None]) + own_noise)

    def apply(
        self, sums: list[Complexes], delays: np.ndarray, direct_share: float, amplitudes: np.ndarray, used: np.ndarray
    ) -> None:
        """Turn packed covariances (tiles, P) in place. `delays` (2, M) are the plane wave's, before and after.

        `amplitudes` (M,) are the microphones' own gains, which stay with them. Those not `used` are left out.
        """
        phases = self._frequencies * (-2 * np.pi * delays[..., None]).astype(np.float32)
        steering = np.stack([np.cos(phases), np.sin(phases)], 3)
        for packed in sums:
            _turn(self._diffuse, steering, float(direct_share), amplitudes * used, packed)


def warm_up() -> None:
    packed, gains = to_tiles(np.ones((1, 1), complex)), np.ones(1)
    Turning(np.zeros((1, 3)), 0, np.ones(1), 1).apply([packed], np.zeros((2, 1)), 0, gains, gains > 0)
