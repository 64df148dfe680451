"""The level-and-time model (Carabias-Orti et al. 2018) in plain float64, equation by equation.

spectra (T, F, M)    phases P (F, O, M, M)    levels A (O, M, M)    weights z (S, O)
bases b (S, K, F)    activations g (T, S, K)
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from offline.reference import fullrank
from streamsep.geometry.steering import SPEED_OF_SOUND, unit_vectors
from streamsep.methods.level_time.divergences import LEAST_EIGENVALUE
from streamsep.methods.level_time.model import KEPT_WEIGHT, LEAST_WEIGHT, NONZERO_WEIGHT


def phase_kernels(
    positions: np.ndarray, frequencies: np.ndarray, azimuths_deg: np.ndarray, elevations_deg: np.ndarray
) -> np.ndarray:
    """(7) and (8), for a distant source."""
    leads = unit_vectors(azimuths_deg, elevations_deg) @ positions.T / SPEED_OF_SOUND
    return np.exp(2j * np.pi * frequencies[:, None, None, None] * (leads[:, :, None] - leads[:, None]))


def phase_data(spectra: np.ndarray) -> np.ndarray:
    """Vectors whose outer products are (35)."""
    return spectra / np.abs(spectra)


def magnitude_data(spectra: np.ndarray) -> np.ndarray:
    """(3), whose outer products are (4)."""
    return spectra / np.sqrt(np.abs(spectra))


def penalty_gradient(weights: np.ndarray, azimuths_deg: np.ndarray, overlap: float, spread: float) -> np.ndarray:
    """Half the gradient of overlap * (10) + spread * (11), where directions are compared by azimuth alone."""
    apart = np.degrees(np.abs(np.angle(np.exp(1j * np.radians(azimuths_deg[:, None] - azimuths_deg)))))
    other_sources = 1 - np.eye(len(weights))
    return overlap * other_sources @ weights @ (apart < 1e-6) + spread * weights @ np.minimum(1, np.log(1 + apart / 5))


@dataclass
class LevelTime:
    is_euclidean: bool
    phases: np.ndarray
    levels: np.ndarray
    weights: np.ndarray
    bases: np.ndarray
    activations: np.ndarray

    @classmethod
    def as_published(
        cls,
        is_euclidean: bool,
        spectra: np.ndarray,
        phases: np.ndarray,
        azimuths_deg: np.ndarray,
        sources: int,
        iterations: tuple[int, int],
        penalties: tuple[float, float],
        seed: int,
    ) -> Self:
        """Algorithm 1, with 30 bases for each source."""
        (frames, bins, channels), rng, directions = spectra.shape, np.random.default_rng(seed), len(azimuths_deg)
        z, b, g = (
            rng.uniform(size=shape) for shape in ((sources, directions), (sources, 30, bins), (frames, sources, 30))
        )
        level = (1 - LEAST_EIGENVALUE + LEAST_EIGENVALUE * np.eye(channels)) / channels  # 1 / M, but not singular
        model = cls(is_euclidean, phases, np.tile(level, (directions, 1, 1)), z, b, g)
        for _ in range(iterations[0]):
            model.localize(phase_data(spectra), azimuths_deg, *penalties)
        model.weights *= model.weights >= NONZERO_WEIGHT * model.weights.max(1, keepdims=True)
        for _ in range(iterations[1]):
            model.iterate(magnitude_data(spectra))
        return model

    def magnitudes(self) -> np.ndarray:
        """y, (S, T, F)."""
        return np.einsum("skf,tsk->stf", self.bases, self.activations)

    def covariances(self) -> np.ndarray:
        """H, (S, F, M, M)."""
        return np.einsum("so,foij,oij->sfij", self.weights, self.phases, self.levels)

    def cost(self, data: np.ndarray) -> float:
        """(12) or (21), for each bin of each frame."""
        if not self.is_euclidean:
            return fullrank.cost(data, self.magnitudes(), self.covariances())
        observed, modelled = self._gradient_parts(data)
        return float(np.mean(np.sum(np.abs(observed - modelled) ** 2, (2, 3))))

    def localize(self, data: np.ndarray, azimuths_deg: np.ndarray, overlap: float, spread: float) -> None:
        """Lines 7 to 14 of Algorithm 1. The penalties' weights are for each bin of each frame."""
        self.update_spectrograms(data)
        negative, positive = self._weight_gradients(data)
        penalty = data.shape[0] * data.shape[1] * penalty_gradient(self.weights, azimuths_deg, overlap, spread)
        self.weights = self._updated(self.weights, negative, positive + penalty)  # (33), (34)
        lengths = np.linalg.norm(self.weights, axis=1)  # (30)
        self.weights, self.bases = self.weights / lengths[:, None], self.bases * lengths[:, None, None]

    def iterate(self, data: np.ndarray) -> None:
        """Lines 19 to 27 of Algorithm 1."""
        self.update_spectrograms(data)
        self.update_levels(data)
        self.levels /= np.trace(self.levels, axis1=1, axis2=2)[:, None, None]  # (28)

    def update_levels(self, data: np.ndarray) -> None:
        used = np.flatnonzero(self.weights.any(0))
        negative, positive = np.einsum("psoij,so->poij", self._direction_gradients(data), self.weights)[:, used]
        levels = self.levels[used]
        if self.is_euclidean:
            self.levels[used] = fullrank.matrix_power(self._euclidean_step(used, negative, positive), 1)  # (19)
        else:
            self.levels[used] = fullrank.solve_riccati(positive, levels @ negative @ levels, LEAST_EIGENVALUE)  # (25)

    def separate(self, spectra: np.ndarray) -> np.ndarray:
        """(36) and (37): the images (S, T, F, M)."""
        images = np.einsum("omm,so,stf->stfm", self.levels, self.weights, self.magnitudes())
        return spectra * images / images.sum(0)

    def _euclidean_step(self, used: np.ndarray, negative: np.ndarray, positive: np.ndarray) -> np.ndarray:
        return self.levels[used] * negative / positive  # (17)

    def _weight_gradients(self, data: np.ndarray) -> np.ndarray:
        return np.einsum("psoij,oij->pso", self._direction_gradients(data), self.levels)

    def _gradient_parts(self, data: np.ndarray) -> np.ndarray:
        """The negative and the positive part of the cost's gradient in the modelled covariance, (2, T, F, M, M)."""
        if self.is_euclidean:
            return np.stack([fullrank.outer(data), np.einsum("stf,sfij->tfij", self.magnitudes(), self.covariances())])
        return fullrank.gradient_parts(data, self.magnitudes(), self.covariances())

    def _direction_gradients(self, data: np.ndarray) -> np.ndarray:
        """In each source's weight times each entry of a level matrix, (2, S, O, M, M)."""
        by_bin = np.einsum("stf,ptfij->psfij", self.magnitudes(), self._gradient_parts(data))
        return np.einsum("psfij,foij->psoij", by_bin, self.phases.conj()).real

    def update_spectrograms(self, data: np.ndarray) -> None:
        def traces() -> np.ndarray:
            return np.einsum("ptfij,sfji->pstf", self._gradient_parts(data), self.covariances()).real

        self.bases = self._updated(self.bases, *np.einsum("pstf,tsk->pskf", traces(), self.activations))  # (14), (22)
        gradients = np.einsum("pstf,skf->ptsk", traces(), self.bases)
        self.activations = self._updated(self.activations, *gradients)  # (15), (23)
        lengths = np.linalg.norm(self.activations, axis=0)  # (29)
        self.bases, self.activations = self.bases * lengths[..., None], self.activations / lengths

    def _updated(self, parameter: np.ndarray, negative: np.ndarray, positive: np.ndarray) -> np.ndarray:
        return parameter * (negative / positive) ** (1 if self.is_euclidean else 0.5)


class DefaultLevelTime(LevelTime):
    def localize(self, data: np.ndarray, azimuths_deg: np.ndarray, overlap: float, spread: float) -> None:
        self.update_spectrograms(data)
        negative, positive = self._weight_gradients(data)
        strength = np.sum(self.weights * positive, 1, keepdims=True)
        penalty = strength * penalty_gradient(self.weights, azimuths_deg, overlap, spread)
        mean_penalty = np.sum(self.weights * penalty, 1, keepdims=True)  # from the weights' normalisation
        self.weights = self._updated(self.weights, negative + mean_penalty, positive + penalty)
        self.activations = self.activations * self.weights.sum(1)[:, None]
        floors = LEAST_WEIGHT * self.weights.max(1, keepdims=True) * (self.weights > 0)
        self._set_weights(np.maximum(self.weights, floors))

    def prune(self) -> None:
        self._set_weights(self.weights * (self.weights >= KEPT_WEIGHT * self.weights.max(1, keepdims=True)))

    def iterate(self, data: np.ndarray) -> None:
        self.update_spectrograms(data)
        self.update_levels(data)
        used = np.flatnonzero(self.weights.any(0))
        trace = np.trace(self.levels[used], axis1=1, axis2=2).mean()
        self.levels[used], self.activations = self.levels[used] / trace, self.activations * trace

    def _euclidean_step(self, used: np.ndarray, negative: np.ndarray, positive: np.ndarray) -> np.ndarray:
        y = self.magnitudes()
        curvatures = np.einsum("so,stf,tf->o", self.weights[:, used], y, y.sum(0))
        return self.levels[used] + (negative - positive) / curvatures[:, None, None]

    def _set_weights(self, weights: np.ndarray) -> None:
        self.weights = weights / weights.sum(1, keepdims=True)
