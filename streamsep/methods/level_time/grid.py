"""The level-time model's look directions: their phase kernels (7), and the penalties on their weights."""

from math import ceil

import numpy as np

from streamsep.geometry.array import distances
from streamsep.geometry.steering import angle_between, azimuth_grid, delays, direction_grid, line_azimuth
from streamsep.methods.level_time.loops import directional
from streamsep.settings import Settings
from streamsep.simd.parallel import in_parallel
from streamsep.simd.tiles import LANES, tile_count, zeros

_STEP_TIMES_METRES = 0.5  # neighbouring kernels then differ by a fifth of a turn at 8 kHz


def grid_azimuths(settings: Settings) -> np.ndarray:
    """The azimuths of the look directions at any one elevation, in degrees."""
    positions = np.asarray(settings.array)
    step = settings.options["azimuth_step"] or np.clip(_STEP_TIMES_METRES / distances(positions).max(), 0.5, 2)
    return azimuth_grid(positions, ceil(360 / step) if line_azimuth(positions) is None else ceil(180 / step) + 1)


class Grid:
    """Weights are (sources, directions), and level matrices (directions, channels, channels)."""

    def __init__(self, settings: Settings) -> None:
        self._settings, ring = settings, grid_azimuths(settings)
        self.azimuths, self.elevations = direction_grid(ring, settings.options["elevations"])
        arrival = delays(np.asarray(settings.array), self.azimuths, self.elevations)
        self._steering = directional.steering_factors(arrival, settings.frequencies)
        self._spread = np.minimum(1, np.log1p(angle_between(ring[:, None], ring) / 5))

    def covariances(self, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """H of (6), as complex lanes (tiles, N, M, M)."""
        settings = self._settings
        tiles, channels = tile_count(settings.bins), settings.channels
        out = zeros((tiles, len(weights), channels, channels, 2, LANES), np.float64)
        in_parallel(settings.threads, tiles, directional.mix, self._steering, levels, weights, out)
        return out

    def gradients(self, covariance_gradients: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Carry the gradient in H back to the product of each weight and each entry of its level matrix.

        Returns (2, sources, directions, M, M), with zeros where a direction has no weight.
        """
        settings = self._settings
        out = np.zeros((2, *weights.shape, settings.channels, settings.channels))
        arguments = self._steering, covariance_gradients, weights, out
        in_parallel(settings.threads, len(self.azimuths), directional.steer_gradients, *arguments)
        return out

    def penalty_gradient(self, weights: np.ndarray) -> np.ndarray:
        """Half the gradient of the penalties (10) and (11) in the weights. They compare directions by azimuth alone."""
        options = self._settings.options
        by_azimuth = weights.reshape(len(weights), -1, len(self._spread)).sum(1)
        gradient = options["overlap_penalty"] * (by_azimuth.sum(0) - by_azimuth)
        gradient += options["spread_penalty"] * by_azimuth @ self._spread
        return np.tile(gradient, len(options["elevations"]))
