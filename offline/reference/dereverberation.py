"""Block-online weighted prediction error (Nakatani et al. 2010) in plain float64.

spectra (T, F, M)    regressors (T, F, K)    filters (F, K, M)
"""

import numpy as np


def regressors(spectra: np.ndarray, taps: int, delay: int) -> np.ndarray:
    """For each frame t, the frames t - delay - taps + 1 to t - delay, oldest first. Silence lies before the start."""
    padded = np.pad(spectra, ((delay + taps - 1, 0), (0, 0), (0, 0)))
    return np.concatenate([padded[tap : tap + len(spectra)] for tap in range(taps)], -1)


def predicted(past: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """The late reverberation, G^H r."""
    return np.einsum("fkm,tfk->tfm", filters.conj(), past)


def normal_equations(spectra: np.ndarray, past: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the least squares in which each bin counts by one over the dry speech's power (T, F)."""
    weighted = past / powers[..., None]
    return np.einsum("tfk,tfl->fkl", weighted, past.conj()), np.einsum("tfk,tfm->fkm", weighted, spectra.conj())


def solved(covariance: np.ndarray, correlation: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """`loadings` (K,) are relative to the covariance's mean diagonal."""
    mean_diagonal = np.einsum("fkk->f", covariance).real / len(loadings)
    return np.linalg.solve(covariance + mean_diagonal[:, None, None] * np.diag(loadings), correlation)


def scores(spectra: np.ndarray, predicted: np.ndarray, width: int) -> np.ndarray:
    """(2, bands of `width` bins), whose ratio is the least-squares gain for the prediction."""
    products = np.array([predicted.conj() * spectra, predicted.conj() * predicted]).real.sum((1, 3))
    return products.reshape(2, -1, width).sum(2)
