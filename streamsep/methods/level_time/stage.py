"""One stage of the level-time model: an NMF of each source's magnitudes, under given spatial covariances."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamsep.methods.fullrank.loops import Terms
from streamsep.methods.level_time.divergences import Divergence
from streamsep.nmf.updates import FLOOR, ratio
from streamsep.settings import Settings
from streamsep.simd.jit import size
from streamsep.simd.parallel import in_parallel
from streamsep.simd.tiles import LANES, Complexes, Reals, lane_mask, zeros

SHARING = 0.04  # in a stream, how much the other sources' frames count for a source's bases


@dataclass(frozen=True)
class Stage:
    """The arrays are the model's and its frames' own, and are updated in place."""

    settings: Settings
    divergence: Divergence
    covariances: Complexes  # H of (6), (tiles, N, M, M)
    data: Complexes  # (T, tiles, M), whose outer products are X of (35) or of (4)
    activations: np.ndarray  # g, (T, N, K)
    bases: np.ndarray  # b, (N, K, tiles * LANES)
    past: np.ndarray  # the bases' majoriser, over the frames that have left a stream's window

    def variances(self) -> Reals:
        """y of (6), (N, T, tiles)."""
        sources, _, bins = self.bases.shape
        out = zeros((sources, len(self.activations), bins))
        np.matmul(self.activations.swapaxes(0, 1), self.bases, out=out)
        return out.reshape(sources, -1, bins // LANES, LANES)

    def update_activations(self, exponent: float | None = None) -> None:
        """(15) or (23). `exponent` replaces the divergence's own."""
        counted = self.bases * lane_mask(self.settings.bins).ravel()
        sums = (self._variance_gradients() @ counted.swapaxes(1, 2)).swapaxes(1, 2)
        np.maximum(
            self.activations * ratio(sums) ** (exponent or self.divergence.exponent), FLOOR, out=self.activations
        )

    def update_bases(self, presence: np.ndarray) -> None:
        """(14) or (22). Each basis then gets a mean of one, and its activations take the scale."""
        majoriser = self.basis_majoriser(presence) + self.past
        if self.settings.streaming:  # a source that has not spoken yet borrows the others' bases
            majoriser += SHARING * (majoriser.sum(1, keepdims=True) - majoriser)
        self.bases[:] = self.divergence.best(majoriser)
        means = self.bases[..., : self.settings.bins].mean(2)
        self.divergence.rescale(self.bases, self.past, 1 / means[..., None])
        self.activations[:] *= means

    def basis_majoriser(self, presence: np.ndarray) -> np.ndarray:
        """The bases' majoriser over these frames. `presence` (T, N) says how much each counts for each source."""
        counted = self.activations * presence[..., None]
        return self.divergence.majoriser(self.bases, counted.transpose(1, 2, 0) @ self._variance_gradients())

    def covariance_gradients(self) -> Complexes:
        """The cost's gradient in H: its negative and its positive part, (2, tiles, N, M, M)."""
        gradients = zeros((2, *self.covariances.shape), np.float64)
        self._across_tiles(self.divergence.kernels.covariance_gradients, gradients)
        return gradients

    def cost(self) -> float:
        """(12) or (21), as a mean over bins and frames."""
        parts = self._across_tiles(self.divergence.kernels.misfit, lane_mask(self.settings.bins))
        return sum(parts) / len(self.activations) / self.settings.bins

    def _variance_gradients(self) -> np.ndarray:
        """The cost's gradient in y, (2, N, T, tiles * LANES)."""
        sources, _, bins = self.bases.shape
        gradients = zeros((2, sources, len(self.activations), bins // LANES, LANES))
        self._across_tiles(self.divergence.kernels.variance_gradients, gradients)
        return gradients.reshape(2, sources, -1, bins)

    def _across_tiles(self, kernel: Callable[..., Any], argument: np.ndarray) -> list[Any]:
        settings = self.settings
        terms = Terms(self.data, self.variances(), self.covariances, size(settings.channels), size(settings.sources))
        return in_parallel(settings.threads, len(self.covariances), kernel, terms, argument)
