"""Regularized FastMNMF (Kamo et al. 2020) in plain float64."""

from dataclasses import dataclass

import numpy as np

from offline.reference.fastmnmf import FastMnmf


@dataclass
class RegularizedFastMnmf(FastMnmf):
    demixer: np.ndarray  # ILRMA's W (F, M, M), the prior's mean
    weight: float

    @property
    def lambdas(self) -> np.ndarray:
        """(F, M)."""
        return self.weight / np.sum(np.abs(self.demixer) ** 2, axis=2)

    def update_diagonalizer(self, covariances: np.ndarray) -> None:
        """Vectorwise coordinate descent."""
        self.q = self.q.copy()
        for m, covariance in enumerate(covariances):
            weight = self.lambdas[:, m, None]
            d = covariance + weight[..., None] * np.eye(len(covariances))  # (19)
            u = np.linalg.inv(self.q @ d)[:, :, m]  # (22)
            u_hat = weight * np.einsum("fij,fj->fi", np.linalg.inv(d), self.demixer[:, m].conj())  # (23)
            r = np.einsum("fi,fij,fj->f", u.conj(), d, u).real  # (24)
            r_hat = np.einsum("fi,fij,fj->f", u.conj(), d, u_hat)  # (25)
            with np.errstate(divide="ignore", invalid="ignore"):
                scale = r_hat / (2 * r) * (np.sqrt(1 + 4 * r / np.abs(r_hat) ** 2) - 1)
            self.q[:, m] = (np.where(r_hat == 0, r**-0.5, scale)[:, None] * u + u_hat).conj()  # (26)

    def cost(self) -> float:
        """(17), for each bin of each frame."""
        distances = np.sum(np.abs(self.q - self.demixer) ** 2, axis=2)
        return super().cost() + float(np.sum(self.lambdas * distances, axis=1).mean())
