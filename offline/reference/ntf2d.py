"""Full-rank K-wNTF2D (Al Tmeme et al. 2015) in plain float64, with the paper's equation numbers.

spectra (T, F, M)    covariances (N + 1, F, M, M), the last being the noise's    bases (N, lags, K, F)
activations (lags - 1 + T, N, shifts, K), the first rows being a silent past     sparsity (T, N, shifts, K)
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from offline.reference import fullrank, ntf2d_start
from streamsep.methods.fullrank.model import START_LOADING
from streamsep.methods.fullrank.ntf2d import FIRST_NOISE, FIRST_RATE, ZERO_ACTIVATION
from streamsep.nmf.updates import FLOOR, LEAST_ACTIVATION
from streamsep.simd.algebra import NOISE_FLOOR


@dataclass
class Ntf2d:
    spectra: np.ndarray
    covariances: np.ndarray
    bases: np.ndarray
    activations: np.ndarray
    sparsity: np.ndarray
    prior: str  # "variable", "uniform" or "off"

    @classmethod
    def as_published(
        cls, spectra: np.ndarray, sources: int, sizes: tuple[int, int, int], iterations: int, seed: int
    ) -> Self:
        """Table II. `sizes` are K, tau max and phi max."""
        (count, most_lag, most_shift), (_, bins, channels) = sizes, spectra.shape
        w, h = ntf2d_start.svd2d(np.sqrt(np.mean(np.abs(spectra) ** 2, 2)), count, max(most_lag, most_shift) + 1)
        bases = np.maximum(np.repeat(w[None, : most_lag + 1], sources, 0), FLOOR)
        own = np.maximum(np.repeat(h[: most_shift + 1].transpose(2, 0, 1)[:, None], sources, 1), LEAST_ACTIVATION)
        covariances = np.pad(ntf2d_start.cluster_covariances(spectra, sources), ((0, 1), (0, 0), (0, 0), (0, 0)))
        traces = np.einsum("nfii->nf", covariances).real
        covariances += START_LOADING * traces[..., None, None] * np.eye(channels)  # a cluster of one has rank one
        activations = np.pad(own, ((most_lag, 0), (0, 0), (0, 0), (0, 0)))
        model = cls(spectra, covariances, bases, activations, np.full_like(own, FIRST_RATE), "variable")
        noise = FIRST_NOISE * np.sum(traces / channels * model.variances().mean(1), 0)
        draws = np.random.default_rng(seed).uniform(size=(channels, bins))
        covariances[-1] = (noise * draws).T[..., None] * np.eye(channels)
        for _ in range(iterations):
            model.iterate()
        return model

    def variances(self) -> np.ndarray:
        """(5), and ones for the noise."""
        frames, bins, _ = self.spectra.shape
        variances = np.full((len(self.bases), frames, bins), NOISE_FLOOR)
        for lag, shift, times in self._layers():
            bases = self.bases[:, lag, :, : bins - shift]
            variances[..., shift:] += np.einsum("nkf,tnk->ntf", bases, self.activations[times, :, shift])
        return np.concatenate([variances, np.ones((1, frames, bins))])

    def cost(self) -> float:
        """(15)."""
        return fullrank.cost(self.spectra, self.variances(), self.covariances)

    def separate(self) -> np.ndarray:
        """(50), (N, T, F, M)."""
        return fullrank.wiener_filter(self.spectra, self.variances(), self.covariances, len(self.covariances))[:-1]

    def posteriors(self) -> np.ndarray:
        """The E step (17)-(22): R̂ of each source and of the noise, (N + 1, T, F, M, M)."""
        variances = self.variances()
        images = variances[..., None, None] * self.covariances[:, None]
        gains = images @ np.linalg.inv(fullrank.mixture_covariance(self.spectra, variances, self.covariances))
        return fullrank.outer(np.einsum("ntfij,tfj->ntfi", gains, self.spectra)) + images - gains @ images

    def iterate(self) -> None:
        """Steps 2 to 4 of Table II."""
        self.maximise(self.posteriors())
        self.bases /= np.sqrt(np.sum(self.bases**2, (1, 2, 3), keepdims=True))

    def maximise(self, posteriors: np.ndarray) -> None:
        """The M step."""
        self.update_covariances(posteriors)
        self.update_bases(posteriors)
        self.update_activations(posteriors)
        self.update_sparsity(posteriors)

    def update_covariances(self, posteriors: np.ndarray) -> None:
        self.covariances = np.mean(posteriors / self.variances()[..., None, None], 1)  # (34)
        self.covariances[-1] *= np.eye(self.spectra.shape[2])

    def update_bases(self, posteriors: np.ndarray) -> None:
        traces, variances = self._traces(posteriors)
        step = self._to_bases(traces / variances**2) / self._to_bases(1 / variances)
        self.bases = np.maximum(self.bases * step, FLOOR)  # (35)

    def update_activations(self, posteriors: np.ndarray) -> None:
        (negative, positive), own = self._activation_gradients(posteriors), self._own_activations()
        own[:] = np.maximum(own * negative / (positive + self.sparsity), LEAST_ACTIVATION)  # (36)

    def update_sparsity(self, posteriors: np.ndarray) -> None:
        if self.prior != "variable":
            return
        (negative, positive), own = self._activation_gradients(posteriors), self._own_activations()
        traces, variances = self._traces(posteriors)
        theta = self._to_activations(2 * traces / variances**3 - variances**-2, self.bases**2)  # (48)
        b = positive - negative + self.sparsity  # (49)
        one_over_u = (b + np.sqrt(b**2 + 4 * np.maximum(theta, 0))) / 2  # (47)
        is_zero = own < ZERO_ACTIVATION * own.max((1, 2, 3), keepdims=True)
        self.sparsity = np.where(is_zero, one_over_u, 1 / own)  # (46)

    def _own_activations(self) -> np.ndarray:
        return self.activations[self.bases.shape[1] - 1 :]

    def _activation_gradients(self, posteriors: np.ndarray) -> list[np.ndarray]:
        traces, variances = self._traces(posteriors)
        return [self._to_activations(field, self.bases) for field in (traces / variances**2, 1 / variances)]

    def _traces(self, posteriors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """tr(R^-1 R̂) / M and the variance, of each source."""
        traces = np.einsum("nfij,ntfji->ntf", np.linalg.inv(self.covariances[:-1]), posteriors[:-1]).real
        return traces / self.spectra.shape[2], self.variances()[:-1]

    def _layers(self) -> Iterator[tuple[int, int, slice]]:
        """Each lag and shift, and the rows of the activations that the frames see at that lag."""
        lags = self.bases.shape[1]
        for lag, shift in product(range(lags), range(self.activations.shape[2])):
            yield lag, shift, slice(lags - 1 - lag, len(self.activations) - lag)

    def _to_bases(self, field: np.ndarray) -> np.ndarray:
        sums, bins = np.zeros_like(self.bases), field.shape[2]
        for lag, shift, times in self._layers():
            activations = self.activations[times, :, shift]
            sums[:, lag, :, : bins - shift] += np.einsum("ntf,tnk->nkf", field[..., shift:], activations)
        return sums

    def _to_activations(self, field: np.ndarray, bases: np.ndarray) -> np.ndarray:
        sums, bins = np.zeros_like(self.activations), field.shape[2]
        for lag, shift, times in self._layers():
            sums[times, :, shift] += np.einsum("ntf,nkf->tnk", field[..., shift:], bases[:, lag, :, : bins - shift])
        return sums[bases.shape[1] - 1 :]


class DefaultNtf2d(Ntf2d):
    def separate(self) -> np.ndarray:
        return fullrank.wiener_filter(self.spectra, self.variances(), self.covariances, len(self.bases))

    def iterate(self) -> None:
        self.maximise(self.posteriors())
        scales = np.einsum("nfii->nf", self.covariances[:-1]).real / self.spectra.shape[2]
        if self.activations.shape[2] > 1 and self.prior != "uniform":
            scales = scales.mean(1, keepdims=True)
        self.covariances[:-1] /= scales[..., None, None]
        self.bases *= scales[:, None, None]
        lengths = np.sqrt(np.sum(self.bases**2, (1, 2, 3)))
        self.bases /= lengths[:, None, None, None]
        self.activations *= lengths[:, None, None]
