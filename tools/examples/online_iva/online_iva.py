"""Online AuxIVA with a time-varying Gaussian model, for at least as many microphones as sources."""

import numpy as np

import streamsep

SETTLING = 60  # iterations, after which the covariances become running means
LEAST_STEP = 0.02  # of those means, so that they go on forgetting


class OnlineIva(streamsep.BlockMethod):
    """Speech, as an example of a method in plain NumPy."""

    def __init__(self) -> None:
        apart = np.arange(self.sources) * self.channels // self.sources  # the microphone on which each source starts
        self.demixing = np.tile(np.eye(self.channels, dtype=complex)[apart], (self.bins, 1, 1))
        self.covariances = np.zeros((self.sources + 1, self.bins, self.channels, self.channels), complex)
        self.iterations = 0

    def learn(self, spectra: np.ndarray) -> None:
        self.iterations += 1
        x, demixing = spectra.transpose(1, 2, 0).copy(), self.demixing  # x is (bins, channels, frames)
        # Levels from one band keep the sources in one order in all bins. It grows from one bin, so that it has one too.
        band = slice(self.bins // 32, min(self.bins // 32 + self.iterations, self.bins // 12))
        powers = np.mean(np.abs(demixing[band] @ x[band]) ** 2, axis=0)
        weights = [*(1 / (powers / powers.mean(1, keepdims=True) + 1e-5)), 1]  # the last covariance is the plain one
        step, adjoint = np.clip((SETTLING / self.iterations) ** 3, LEAST_STEP, 1), x.conj().mT / len(spectra)
        for covariance, weight in zip(self.covariances, weights, strict=True):
            covariance += step * ((x * weight) @ adjoint + 1e-6 * np.eye(self.channels) - covariance)
        for source in range(self.sources):  # iterative projection
            steering = self.mixing()[:, :, [source]]
            w = np.linalg.solve(self.covariances[source], steering)
            demixing[:, source] = (w / np.sqrt((w.conj().mT @ steering).real)).conj()[:, :, 0]
        self.gains = self.mixing()[:, 0]  # projection back to microphone 0

    def mixing(self) -> np.ndarray:
        """(bins, channels, sources): the least-squares fit of the microphones by the outputs."""
        cross = self.covariances[-1] @ self.demixing.conj().mT
        return cross @ np.linalg.inv(self.demixing @ cross)

    def filter(self, spectra: np.ndarray) -> np.ndarray:
        sources = np.einsum("fnm,tfm->tfn", self.demixing, spectra) * self.gains
        rest, powers = spectra[:, :, :1] - sources.sum(2, keepdims=True), np.abs(sources) ** 2 + 1e-20
        return sources + rest * powers / powers.sum(2, keepdims=True)  # the rest is mostly their reverberation
