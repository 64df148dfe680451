"""ILRMA (Kitamura et al. 2016) in plain float64, with the spare rows of streamsep/methods/diagonalized/demixing.py.

x (T, M, F)    W (F, M, M)    bases (N, K, F)    activations (T, N, K)
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from offline.reference.diagonalized import steps


@dataclass
class Ilrma:
    x: np.ndarray
    demixer: np.ndarray
    bases: np.ndarray
    activations: np.ndarray
    is_loaded: ClassVar[bool] = False

    @classmethod
    def as_published(cls, x: np.ndarray, bases: int, iterations: int, seed: int) -> Self:
        """From random factors and the identity. Last, each output is scaled to unit mean power."""
        (frames, sources, bins), rng = x.shape, np.random.default_rng(seed)
        identity = np.tile(np.eye(sources, dtype=complex), (bins, 1, 1))
        model = cls(x, identity, rng.uniform(size=(sources, bases, bins)), rng.uniform(size=(frames, sources, bases)))
        for _ in range(iterations):
            model.iterate()
        powers = steps.projected_power(x, model.demixer, cls.is_loaded).mean((0, 2))
        model.demixer, model.bases = model.demixer / np.sqrt(powers)[:, None], model.bases / powers[:, None, None]
        return model

    @property
    def rows(self) -> np.ndarray:
        """(N, M): row n has source n's variance, and a spare row has the sum of all."""
        sources = len(self.bases)
        return np.hstack([np.eye(sources), np.ones((sources, self.x.shape[1] - sources))])

    def source_variances(self) -> np.ndarray:
        return np.einsum("nm,nkf,tnk->tnmf", self.rows, self.bases, self.activations, optimize=True)

    def variance(self) -> np.ndarray:
        return self.source_variances().sum(1)

    def ratio(self, sums: str, other: np.ndarray) -> np.ndarray:
        """The cost's negative gradient over its positive one, for the factor that is not `other`."""
        power, variance = steps.projected_power(self.x, self.demixer, self.is_loaded), self.variance()
        negative, positive = (np.einsum(sums, part, self.rows, other) for part in (power / variance**2, 1 / variance))
        return negative / positive

    def activation_ratio(self) -> np.ndarray:
        return self.ratio("tmf,nm,nkf->tnk", self.bases)

    def update_demixer(self) -> None:
        covariances = steps.weighted_covariances(self.x, self.variance(), self.is_loaded) / len(self.x)
        self.demixer = steps.iterative_projection(self.demixer, covariances)

    def iterate(self) -> None:
        self.bases = self.bases * np.sqrt(self.ratio("tmf,nm,tnk->nkf", self.activations))
        self.activations = self.activations * np.sqrt(self.activation_ratio())
        self.update_demixer()

    def cost(self) -> float:
        return steps.cost(self.x, self.demixer, self.variance(), is_loaded=self.is_loaded)

    def images(self) -> np.ndarray:
        """(T, N, M, F). With no spare row this is projection back."""
        return steps.wiener_filter(self.x, self.demixer, self.source_variances())


class DefaultIlrma(Ilrma):
    is_loaded = True
