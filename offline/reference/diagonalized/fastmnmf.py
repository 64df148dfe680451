"""FastMNMF in plain float64, with the equation numbers of Kamo et al. 2020.

x (T, M, F)    Q (F, M, M)    t (K, F)    v (T, K)    z (N, K)    g (N, M, F)
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from offline.reference.diagonalized import steps
from offline.reference.diagonalized.ilrma import Ilrma
from streamsep.methods.diagonalized.fastmnmf import LEAST_GAIN

_AXES = {"t": "kf", "v": "jk", "z": "nk", "g": "nmf"}


def ilrma_demixer(x: np.ndarray, seed: int) -> np.ndarray:
    """W of section 4.1, after 50 iterations."""
    return Ilrma.as_published(x, 10, 50, seed).demixer


def random_factors(x: np.ndarray, sources: int, seed: int) -> list[np.ndarray]:
    """t, v and z at random, with K = 10 N, and the g of spatial covariances that are the identity."""
    (frames, channels, bins), rng, count = x.shape, np.random.default_rng(seed), 10 * sources
    drawn = [rng.uniform(size=shape) for shape in ((count, bins), (frames, count), (sources, count))]
    return [*drawn, np.ones((sources, channels, bins))]


def first_diagonalizer(x: np.ndarray, start: str, seed: int) -> np.ndarray:
    if start == "pca":
        return np.linalg.eigh(np.einsum("tif,tjf->fij", x, x.conj())).eigenvectors[..., ::-1].conj().mT
    return ilrma_demixer(x, seed) if start == "ilrma" else np.tile(np.eye(x.shape[1]) + 0j, (x.shape[2], 1, 1))


@dataclass
class FastMnmf:
    x: np.ndarray
    q: np.ndarray
    t: np.ndarray
    v: np.ndarray
    z: np.ndarray
    g: np.ndarray
    is_loaded: ClassVar[bool] = False

    @classmethod
    def as_published(cls, x: np.ndarray, sources: int, iterations: int, seed: int, start: str = "identity") -> Self:
        model = cls(x, first_diagonalizer(x, start, seed), *random_factors(x, sources, seed))
        for _ in range(iterations):
            model.iterate()
        return model

    def source_variances(self) -> np.ndarray:
        return np.einsum("kf,jk,nk,nmf->jnmf", self.t, self.v, self.z, self.g, optimize=True)

    def variance(self) -> np.ndarray:
        return self.source_variances().sum(1)

    def updated(self, name: str) -> np.ndarray:
        """(27) to (30) have one form: each sum is over the other three factors."""
        power, variance = steps.projected_power(self.x, self.q, self.is_loaded), self.variance()
        others = {axes: getattr(self, other) for other, axes in _AXES.items() if other != name}
        sums = f"jmf,{','.join(others)}->{_AXES[name]}"
        negative = np.einsum(sums, power / variance**2, *others.values(), optimize=True)
        positive = np.einsum(sums, 1 / variance, *others.values(), optimize=True)
        return getattr(self, name) * np.sqrt(negative / positive)

    def iterate(self) -> None:
        """(22) to (30), in that order."""
        self.update_diagonalizer()
        for name in "tvzg":
            setattr(self, name, self.updated(name))

    def covariances(self) -> np.ndarray:
        """The first term of (19), (M, F, M, M)."""
        return steps.weighted_covariances(self.x, self.variance(), self.is_loaded) / len(self.x)

    def update_diagonalizer(self) -> None:
        self.q = steps.iterative_projection(self.q, self.covariances())

    def cost(self) -> float:
        """(12), for each bin of each frame."""
        return steps.cost(self.x, self.q, self.variance(), is_loaded=self.is_loaded)

    def images(self) -> np.ndarray:
        """(T, N, M, F)."""
        return steps.wiener_filter(self.x, self.q, self.source_variances())


class DefaultFastMnmf(FastMnmf):
    is_loaded = True

    def iterate_in_stream(self) -> None:
        floor = np.minimum(self.g, LEAST_GAIN * self.g.max(1, keepdims=True))
        for name in "tvzg":
            setattr(self, name, self.updated(name))
        self.g = np.maximum(self.g, floor)
        self.update_diagonalizer()
