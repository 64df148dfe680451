"""Multichannel NMF (Sawada et al. 2013) in plain float64, with each source's own bases.

spectra (T, F, M)    covariances (N, F, M, M)    bases (N, K, F)    activations (T, N, K)
"""

from dataclasses import dataclass

import numpy as np

from offline.reference import fullrank
from streamsep.simd.algebra import NOISE_FLOOR


@dataclass
class Mnmf:
    spectra: np.ndarray
    covariances: np.ndarray
    bases: np.ndarray
    activations: np.ndarray

    def variances(self) -> np.ndarray:
        return np.einsum("nkf,tnk->ntf", self.bases, self.activations) + NOISE_FLOOR

    def cost(self) -> float:
        return fullrank.cost(self.spectra, self.variances(), self.covariances)

    def separate(self) -> np.ndarray:
        """(N, T, F, M)."""
        return fullrank.wiener_filter(self.spectra, self.variances(), self.covariances, len(self.bases))

    def iterate(self) -> None:
        negative, positive = np.einsum("sntf,tnk->snkf", self._traces(), self.activations)
        self.bases = self.bases * np.sqrt(negative / positive)

        negative, positive = np.einsum("sntf,nkf->stnk", self._traces(), self.bases)
        self.activations = self.activations * np.sqrt(negative / positive)

        negative, positive = np.einsum("stfij,ntf->snfij", self._parts(), self.variances())
        self.covariances = fullrank.solve_riccati(positive, self.covariances @ negative @ self.covariances)

    def _parts(self) -> np.ndarray:
        return fullrank.gradient_parts(self.spectra, self.variances(), self.covariances)

    def _traces(self) -> np.ndarray:
        return np.einsum("stfij,nfji->sntf", self._parts(), self.covariances).real
