"""Non-negative tensor factorisation, the baseline of Carabias-Orti et al. 2018 that uses levels alone.

magnitude[m, f, t] = sum_k panning[m, k] bases[f, k] activations[t, k]
"""

import numpy as np


class SpatialNtf:
    def __init__(self, magnitudes: np.ndarray, count: int, is_euclidean: bool, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.data, self.is_euclidean = np.float32(magnitudes / magnitudes.mean() + 1e-6), is_euclidean
        self.panning, self.bases, self.activations = (
            rng.random((size, count), np.float32) for size in magnitudes.shape
        )

    def model(self, components: slice = slice(None)) -> np.ndarray:
        panned = self.panning[:, None, components] * self.bases[:, components]
        return panned @ self.activations[:, components].T + np.float32(1e-9)

    def iterate(self, learns_panning: bool = True) -> None:
        """Multiplicative MM updates of each factor."""
        self._update(self.bases, np.sum(self._parts() @ self.activations * self.panning[:, None], 1))
        self._update(self.activations, np.sum(self._parts().mT @ self.bases * self.panning[:, None], 1))
        if learns_panning:
            self._update(self.panning, np.sum(self._parts() @ self.activations * self.bases, 2))

    def cost(self) -> float:
        """For each bin of each frame."""
        model = self.model()
        misfit = (self.data - model) ** 2 if self.is_euclidean else self.data / model - np.log(self.data / model) - 1
        return float(misfit.sum(0).mean(dtype=np.float64))

    def _parts(self) -> np.ndarray:
        model = self.model()
        return np.stack([self.data, model] if self.is_euclidean else [self.data / model / model, 1 / model])

    def _update(self, factor: np.ndarray, sums: np.ndarray) -> None:
        factor *= (sums[0] / sums[1]) ** (1 if self.is_euclidean else 0.5)
        np.maximum(factor, 1e-12, out=factor)
