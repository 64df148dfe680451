"""The level-and-time model (Carabias-Orti et al. 2018) in plain float64, equation by equation.

spectra (T, F, M)    phases P (F, O, M, M)    levels A (O, M, M)    weights z (S, O)
bases b (S, K, F)    activations g (T, S, K)
"""

from dataclasses import dataclass

import numpy as np

from offline.reference import fullrank
from streamsep.geometry.steering import SPEED_OF_SOUND, unit_vectors
from streamsep.methods.level_time.model import KEPT_WEIGHT, LEAST_WEIGHT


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
        """Lines 7 to 14 of Algorithm 1."""
        self._update_spectrograms(data)
        negative, positive = np.einsum("psoij,oij->pso", self._direction_gradients(data), self.levels)
        strength = np.sum(self.weights * positive, 1, keepdims=True)
        penalty = strength * penalty_gradient(self.weights, azimuths_deg, overlap, spread)
        mean_penalty = np.sum(self.weights * penalty, 1, keepdims=True)  # from the weights' normalisation
        self.weights = self._updated(self.weights, negative + mean_penalty, positive + penalty)  # (33), (34)
        self.activations = self.activations * self.weights.sum(1)[:, None]  # (30)
        floors = LEAST_WEIGHT * self.weights.max(1, keepdims=True) * (self.weights > 0)
        self._set_weights(np.maximum(self.weights, floors))

    def prune(self) -> None:
        self._set_weights(self.weights * (self.weights >= KEPT_WEIGHT * self.weights.max(1, keepdims=True)))

    def iterate(self, data: np.ndarray) -> None:
        """Lines 19 to 27 of Algorithm 1."""
        self._update_spectrograms(data)
        used = self.weights.any(0)
        negative, positive = np.einsum("psoij,so->poij", self._direction_gradients(data), self.weights)[:, used]
        levels = self.levels[used]
        if self.is_euclidean:
            y = self.magnitudes()
            curvatures = np.einsum("so,stf,tf->o", self.weights[:, used], y, y.sum(0))
            levels = fullrank.matrix_power(levels + (negative - positive) / curvatures[:, None, None], 1)  # (19)
        else:
            levels = fullrank.solve_riccati(positive, levels @ negative @ levels)  # (25)
        trace = np.trace(levels, axis1=1, axis2=2).mean()  # (28)
        self.levels[used], self.activations = levels / trace, self.activations * trace

    def separate(self, spectra: np.ndarray) -> np.ndarray:
        """(36) and (37): the images (S, T, F, M)."""
        images = np.einsum("omm,so,stf->stfm", self.levels, self.weights, self.magnitudes())
        return spectra * images / images.sum(0)

    def _set_weights(self, weights: np.ndarray) -> None:
        self.weights = weights / weights.sum(1, keepdims=True)

    def _gradient_parts(self, data: np.ndarray) -> np.ndarray:
        """The negative and the positive part of the cost's gradient in the modelled covariance, (2, T, F, M, M)."""
        if self.is_euclidean:
            return np.stack([fullrank.outer(data), np.einsum("stf,sfij->tfij", self.magnitudes(), self.covariances())])
        return fullrank.gradient_parts(data, self.magnitudes(), self.covariances())

    def _direction_gradients(self, data: np.ndarray) -> np.ndarray:
        """In each source's weight times each entry of a level matrix, (2, S, O, M, M)."""
        by_bin = np.einsum("stf,ptfij->psfij", self.magnitudes(), self._gradient_parts(data))
        return np.einsum("psfij,foij->psoij", by_bin, self.phases.conj()).real

    def _update_spectrograms(self, data: np.ndarray) -> None:
        def traces() -> np.ndarray:
            return np.einsum("ptfij,sfji->pstf", self._gradient_parts(data), self.covariances()).real

        self.bases = self._updated(self.bases, *np.einsum("pstf,tsk->pskf", traces(), self.activations))  # (14), (22)
        means = self.bases.mean(2)  # (29)
        self.bases, self.activations = self.bases / means[..., None], self.activations * means
        gradients = np.einsum("pstf,skf->ptsk", traces(), self.bases)
        self.activations = self._updated(self.activations, *gradients)  # (15), (23)

    def _updated(self, parameter: np.ndarray, negative: np.ndarray, positive: np.ndarray) -> np.ndarray:
        return parameter * (negative / positive) ** (1 if self.is_euclidean else 0.5)
