"""FastMNMF in plain float64, with the equation numbers of Kamo et al. 2020.

x (T, M, F)    Q (F, M, M)    t (K, F)    v (T, K)    z (N, K)    g (N, M, F)
"""

from dataclasses import dataclass

import numpy as np

from offline.reference import diagonalized
from streamsep.methods.diagonalized.fastmnmf import LEAST_GAIN

_AXES = {"t": "kf", "v": "jk", "z": "nk", "g": "nmf"}


@dataclass
class FastMnmf:
    x: np.ndarray
    q: np.ndarray
    t: np.ndarray
    v: np.ndarray
    z: np.ndarray
    g: np.ndarray

    def source_variances(self) -> np.ndarray:
        return np.einsum("kf,jk,nk,nmf->jnmf", self.t, self.v, self.z, self.g, optimize=True)

    def variance(self) -> np.ndarray:
        return self.source_variances().sum(1)

    def updated(self, name: str) -> np.ndarray:
        """(27) to (30) have one form: each sum is over the other three factors."""
        power, variance = diagonalized.projected_power(self.x, self.q), self.variance()
        others = {axes: getattr(self, other) for other, axes in _AXES.items() if other != name}
        sums = f"jmf,{','.join(others)}->{_AXES[name]}"
        negative = np.einsum(sums, power / variance**2, *others.values(), optimize=True)
        positive = np.einsum(sums, 1 / variance, *others.values(), optimize=True)
        return getattr(self, name) * np.sqrt(negative / positive)

    def iterate(self) -> None:
        self.t = self.updated("t")
        self.v = self.updated("v")
        self.z = self.updated("z")
        floor = np.minimum(self.g, LEAST_GAIN * self.g.max(1, keepdims=True))
        self.g = np.maximum(self.updated("g"), floor)
        self.update_diagonalizer(diagonalized.weighted_covariances(self.x, self.variance()) / len(self.x))

    def update_diagonalizer(self, covariances: np.ndarray) -> None:
        self.q = diagonalized.iterative_projection(self.q, covariances)

    def cost(self) -> float:
        """(12), for each bin of each frame."""
        return diagonalized.cost(self.x, self.q, self.variance())

    def images(self) -> np.ndarray:
        """(T, N, M, F)."""
        return diagonalized.wiener_filter(self.x, self.q, self.source_variances())
