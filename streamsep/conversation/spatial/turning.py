"""What a class's covariances become when the array turns.

The field at the new places is interpolated from that at the old ones (kriging), under the class's prior: its plane wave
plus a diffuse field. That is exact for the direct path, and good for reflections as long as the array does not alias.
What cannot be interpolated is filled in from the prior.
"""

import numpy as np

from streamsep.conversation.tracks.aperture import diffuse_coherence
from streamsep.geometry.steering import turned
from streamsep.simd.tiles import LANES, Complexes, complex_from_tiles, to_tiles


class Turning:
    """One turn, counter-clockwise, of microphones at `positions` (M, 3) around their centre."""

    def __init__(self, positions: np.ndarray, degrees: float, frequencies: np.ndarray, sensor_noise: float) -> None:
        self._frequencies = np.resize(frequencies, -(-len(frequencies) // LANES) * LANES)
        self._frequencies[len(frequencies) :] = frequencies[-1]
        places = np.vstack([positions, turned(positions, degrees)])
        spans = np.linalg.norm(places[:, None] - places, axis=2)
        own_noise = sensor_noise * np.tile(np.eye(len(positions)), (2, 2))
        self._diffuse = np.moveaxis(diffuse_coherence(spans, self._frequencies), -1, 0) + own_noise

    def apply(
        self, sums: list[Complexes], delays: np.ndarray, direct_share: float, amplitudes: np.ndarray, used: np.ndarray
    ) -> None:
        """Turn packed covariances (tiles, P) in place. `delays` (2, M) are the plane wave's, before and after.

        `amplitudes` (M,) are the microphones' own gains, which stay with them. Those not `used` are left out.
        """
        count, steering = len(used), np.exp(-2j * np.pi * self._frequencies[:, None] * delays.ravel())
        prior = (1 - direct_share) * self._diffuse + direct_share * steering[:, :, None] * steering[:, None].conj()
        gains = np.tile(amplitudes * used, 2)
        prior *= gains[:, None] * gains
        old, new = slice(count), slice(count, None)
        weights = np.linalg.solve(prior[:, old, old] + np.diag(1e-6 + ~used), prior[:, old, new]).conj().mT
        unknown = prior[:, new, new] - weights @ prior[:, old, new]
        rows, columns = np.tril_indices(count)
        for packed in sums:
            matrices = np.zeros((len(prior), count, count), complex)
            matrices[:, rows, columns] = lower = complex_from_tiles(packed, len(prior)).T
            matrices[:, columns, rows] = lower.conj()
            power = np.einsum("fii->f", matrices).real
            result = (
                weights @ matrices @ weights.conj().mT + unknown * (power / (gains[old] @ gains[old]))[:, None, None]
            )
            result *= (power / (np.einsum("fii->f", result).real + 1e-100))[:, None, None]
            packed[:] = to_tiles(result[:, rows, columns].T)
