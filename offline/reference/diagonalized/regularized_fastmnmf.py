"""Regularized FastMNMF (Kamo et al. 2020) in plain float64."""

from dataclasses import dataclass

import numpy as np

from offline.reference.diagonalized.fastmnmf import (
    DefaultFastMnmf,
    FastMnmf,
    first_diagonalizer,
    ilrma_demixer,
    random_factors,
)


@dataclass
class RegularizedFastMnmf(FastMnmf):
    demixer: np.ndarray  # ILRMA's W (F, M, M), the prior's mean
    weight: float

    @property
    def lambdas(self) -> np.ndarray:
        """(F, M)."""
        return np.full(self.demixer.shape[:2], self.weight)

    def update_diagonalizer(self) -> None:
        """Vectorwise coordinate descent."""
        self.q, covariances = self.q.copy(), self.covariances()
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


def as_published(x: np.ndarray, iterations: int, seed: int, first: float = 1e-6, last: float = 1e-13) -> FastMnmf:
    """Regularized FastMNMF 2 of section 4.1, or 1 if the `first` and the `last` weight are both 1e-7."""
    t, v, z, g = random_factors(x, x.shape[1], seed)
    model = RegularizedFastMnmf(x, first_diagonalizer(x, "identity", seed), t, v, z, g, ilrma_demixer(x, seed), first)
    for number in range(1, iterations + 1):
        model.weight = first * (last / first) ** (number / iterations)
        model.iterate()
    return model


class DefaultRegularizedFastMnmf(RegularizedFastMnmf, DefaultFastMnmf):
    @property
    def lambdas(self) -> np.ndarray:
        return self.weight / np.sum(np.abs(self.demixer) ** 2, axis=2)
