"""One stage of the level-time model: an NMF of each source's magnitudes, under given spatial covariances."""

from dataclasses import dataclass

import numpy as np

from streamsep.kernels.fullrank import Shape
from streamsep.kernels.jit import size
from streamsep.kernels.parallel import in_parallel
from streamsep.kernels.tiles import LANES, lane_mask, zeros
from streamsep.methods.base import Frames, Model
from streamsep.methods.divergences import Divergence

LEAST_ACTIVATION = 1e-9
SHARING = 0.04  # in a stream, how much the other sources' evidence counts for a source's bases


@dataclass(frozen=True)
class Stage:
    """A view of a model's and its frames' arrays whose names start with `name`.

    data (T, tiles, M) complex lanes    bases (N, K, tiles * LANES)    activations (T, N, K)
    """

    name: str
    model: Model
    divergence: Divergence
    frames: Frames
    covariances: np.ndarray

    @property
    def bases(self) -> np.ndarray:
        return self.model.parameters[f"{self.name}_bases"]

    @property
    def activations(self) -> np.ndarray:
        return self.frames[f"{self.name}_activations"]

    def variances(self) -> np.ndarray:
        """(N, T, tiles) real lanes."""
        sources, _, bins = self.bases.shape
        out = zeros((sources, len(self.activations), bins))
        np.matmul(self.activations.swapaxes(0, 1), self.bases, out=out)
        return out.reshape(sources, -1, bins // LANES, LANES)

    def update_activations(self, exponent: float | None = None) -> None:
        counted = self.bases * self._mask().ravel()
        negative, positive = (self._variance_gradients() @ counted.swapaxes(1, 2)).swapaxes(1, 2)
        ratio = (negative / (positive + np.float32(1e-30))) ** (exponent or self.divergence.exponent)
        np.maximum(self.activations * ratio, LEAST_ACTIVATION, out=self.activations)

    def update_bases(self, presence: np.ndarray) -> None:
        """Each basis then gets a mean of one, and its activations take the scale."""
        past = self.model.statistics[f"{self.name}_bases"]
        majoriser = self.basis_majoriser(presence) + past
        if self.model.settings.streaming:  # a source that has not spoken yet borrows the others' bases
            majoriser += SHARING * (majoriser.sum(1, keepdims=True) - majoriser)
        self.bases[:] = self.divergence.best(majoriser)
        means = self.bases[..., : self.model.settings.bins].mean(2)
        self.divergence.rescale(self.bases, past, 1 / means[..., None])
        self.activations[:] *= means

    def basis_majoriser(self, presence: np.ndarray) -> np.ndarray:
        """`presence` (T, N) says how much each frame counts for each source."""
        counted = self.activations * presence[..., None]
        return self.divergence.majoriser(self.bases, counted.transpose(1, 2, 0) @ self._variance_gradients())

    def covariance_gradients(self) -> np.ndarray:
        gradients = zeros((2, *self.covariances.shape), np.float64)
        self._across_tiles("covariance_gradients", gradients)
        return gradients

    def cost(self) -> float:
        return sum(self._across_tiles("misfit", self._mask())) / len(self.activations) / self.model.settings.bins

    def _variance_gradients(self) -> np.ndarray:
        """(2, N, T, tiles * LANES)."""
        sources, _, bins = self.bases.shape
        gradients = zeros((2, sources, len(self.activations), bins // LANES, LANES))
        self._across_tiles("variance_gradients", gradients)
        return gradients.reshape(2, sources, -1, bins)

    def _across_tiles(self, kernel: str, argument: np.ndarray) -> list[float]:
        settings = self.model.settings
        shape: Shape = size(settings.channels), size(settings.sources)
        arguments = self.frames[self.name], self.variances(), self.covariances, argument, shape
        function = getattr(self.divergence.kernels, kernel)
        return in_parallel(settings.threads, len(self.covariances), function, *arguments)

    def _mask(self) -> np.ndarray:
        return lane_mask(self.model.settings.bins)
