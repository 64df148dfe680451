"""FastMNMF2 (Sekiguchi et al. 2020) in float64, with the statistics that a stream keeps of past frames.

x (T, M, F)    Q (F, M, M)    bases w (N, K, F)    activations h (T, N, K)    gains g (N, M)
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from offline.reference.diagonalized import steps
from streamsep.methods.diagonalized.fastmnmf2 import LEAST_GAIN


@dataclass
class FastMnmf2:
    q: np.ndarray
    w: np.ndarray
    g: np.ndarray
    past: dict[str, Any] = field(
        default_factory=lambda: dict.fromkeys(
            ("frames", "covariances", "w_above", "w_below", "g_above", "g_below"), 0.0
        )
    )

    def source_variances(self, h: np.ndarray) -> np.ndarray:
        """(T, N, M, F)."""
        return np.einsum("nm,nkf,tnk->tnmf", self.g, self.w, h, optimize=True)

    def cost(self, x: np.ndarray, h: np.ndarray) -> float:
        return steps.cost(x, self.q, self.source_variances(h).sum(1))

    def separate(self, x: np.ndarray, h: np.ndarray) -> np.ndarray:
        return steps.wiener_filter(x, self.q, self.source_variances(h))

    def updated_activations(self, x: np.ndarray, h: np.ndarray, exponent: float = 0.5) -> np.ndarray:
        above, below = (np.einsum("tmf,nm,nkf->tnk", part, self.g, self.w, optimize=True) for part in self._parts(x, h))
        return h * (above / below) ** exponent

    def iterate(self, x: np.ndarray, h: np.ndarray) -> np.ndarray:
        """Update w, h, g and Q in turn; returns h."""
        past = self.past
        above, below = self._basis_sums(x, h)
        self.w = np.sqrt((above + past["w_above"]) / (below + past["w_below"]))
        h = self.updated_activations(x, h)
        above, below = self._gain_sums(x, h)
        best = np.sqrt((above + past["g_above"]) / (below + past["g_below"]))
        self.g = np.maximum(best, np.minimum(LEAST_GAIN * best.max(1, keepdims=True), self.g))
        covariances = steps.weighted_covariances(x, self.source_variances(h).sum(1)) + past["covariances"]
        self.q = steps.iterative_projection(self.q, covariances / (len(x) + past["frames"]))
        return h

    def absorb(self, x: np.ndarray, h: np.ndarray, bases_frames: float) -> None:
        """The bases' sums also decay, with a time constant of `bases_frames`."""
        for name in "w_above", "w_below":
            self.past[name] *= np.exp(-len(x) / bases_frames)
        covariances = steps.weighted_covariances(x, self.source_variances(h).sum(1))
        sums = len(x), covariances, *self._basis_sums(x, h), *self._gain_sums(x, h)
        for name, new in zip(self.past, sums, strict=True):
            self.past[name] += new

    def _parts(self, x: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The negative and the positive part of the cost's gradient with respect to each variance."""
        variance = self.source_variances(h).sum(1)
        return steps.projected_power(x, self.q) / variance**2, 1 / variance

    def _basis_sums(self, x: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        above, below = (np.einsum("tmf,nm,tnk->nkf", part, self.g, h, optimize=True) for part in self._parts(x, h))
        return self.w**2 * above, below

    def _gain_sums(self, x: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        above, below = (np.einsum("tmf,nkf,tnk->nm", part, self.w, h, optimize=True) for part in self._parts(x, h))
        return self.g**2 * above, below
