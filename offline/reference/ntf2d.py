"""Full-rank K-wNTF2D (Al Tmeme et al. 2015) in plain float64, with the paper's equation numbers.

spectra (T, F, M)    covariances (N + 1, F, M, M), the last being the noise's    bases (N, lags, K, F)
activations (lags - 1 + T, N, shifts, K), the first rows being a silent past     sparsity (T, N, shifts, K)
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from offline.reference import fullrank
from streamsep.methods.fullrank.ntf2d import ZERO_ACTIVATION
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
        return fullrank.wiener_filter(self.spectra, self.variances(), self.covariances, len(self.bases))

    def posteriors(self) -> np.ndarray:
        """The E step (17)-(22): R̂ of each source and of the noise, (N + 1, T, F, M, M)."""
        variances = self.variances()
        images = variances[..., None, None] * self.covariances[:, None]
        gains = images @ np.linalg.inv(fullrank.mixture_covariance(self.spectra, variances, self.covariances))
        return fullrank.outer(np.einsum("ntfij,tfj->ntfi", gains, self.spectra)) + images - gains @ images

    def iterate(self) -> None:
        channels, past = self.spectra.shape[2], self.bases.shape[1] - 1
        traces, variances = self._traces()
        negative, positive = self._to_bases(traces / variances**2), self._to_bases(channels / variances)
        self.bases = np.maximum(self.bases * negative / positive, FLOOR)  # (35)

        traces, variances = self._traces()
        negative = self._to_activations(traces / variances**2, self.bases)
        positive = self._to_activations(channels / variances, self.bases)
        own = self.activations[past:]
        if self.prior == "variable":
            theta = self._to_activations(2 * traces / variances**3 - channels / variances**2, self.bases**2)  # (48)
            b = positive - negative + self.sparsity  # (49)
            one_over_u = (b + np.sqrt(b**2 + 4 * np.maximum(theta, 0))) / 2  # (47)
            is_zero = own < ZERO_ACTIVATION * own.max((1, 2, 3), keepdims=True)
            self.sparsity = np.where(is_zero, one_over_u, 1 / own)  # (46)
        own[:] = np.maximum(own * negative / (positive + self.sparsity), LEAST_ACTIVATION)  # (36)

        self.covariances = np.mean(self.posteriors() / self.variances()[..., None, None], 1)  # (34)
        self.covariances[-1] *= np.eye(channels)
        self._normalise()

    def _normalise(self) -> None:
        scales = np.einsum("nfii->nf", self.covariances[:-1]).real / self.spectra.shape[2]
        if self.activations.shape[2] > 1 and self.prior != "uniform":
            scales = scales.mean(1, keepdims=True)
        self.covariances[:-1] /= scales[..., None, None]
        self.bases *= scales[:, None, None]
        lengths = np.sqrt(np.sum(self.bases**2, (1, 2, 3)))
        self.bases /= lengths[:, None, None, None]
        self.activations *= lengths[:, None, None]

    def _traces(self) -> tuple[np.ndarray, np.ndarray]:
        """tr(R^-1 R̂) and the variance, of each source."""
        traces = np.einsum("nfij,ntfji->ntf", np.linalg.inv(self.covariances[:-1]), self.posteriors()[:-1]).real
        return traces, self.variances()[:-1]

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
