"""The full-rank Gaussian model in plain float64, shared by the references of mnmf and ntf2d.

spectra (T, F, M)    variances (N, T, F)    covariances (N, F, M, M)
"""

import numpy as np

from streamsep.methods.fullrank.loops import LOADING
from streamsep.simd.algebra import NOISE_FLOOR


def outer(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., :, None] * vectors[..., None, :].conj()


def mixture_covariance(spectra: np.ndarray, variances: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """(T, F, M, M)."""
    loading = LOADING * np.sum(np.abs(spectra) ** 2, -1) + NOISE_FLOOR
    return np.einsum("ntf,nfij->tfij", variances, covariances) + loading[..., None, None] * np.eye(spectra.shape[-1])


def gradient_parts(spectra: np.ndarray, variances: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """S^-1 x x^H S^-1 and S^-1, the negative and the positive part of the cost's gradient in S: (2, T, F, M, M)."""
    inverse = np.linalg.inv(mixture_covariance(spectra, variances, covariances))
    return np.stack([outer(np.einsum("tfij,tfj->tfi", inverse, spectra)), inverse])


def cost(spectra: np.ndarray, variances: np.ndarray, covariances: np.ndarray) -> float:
    """The negative log-likelihood for each bin of each frame, without its constant."""
    model = mixture_covariance(spectra, variances, covariances)
    fit = np.einsum("tfi,tfij,tfj->tf", spectra.conj(), np.linalg.inv(model), spectra).real
    return float(np.mean(fit + np.linalg.slogdet(model)[1]))


def wiener_filter(spectra: np.ndarray, variances: np.ndarray, covariances: np.ndarray, sources: int) -> np.ndarray:
    """The images (sources, T, F, M) of the first terms, which share the rest in proportion to their power."""
    inverse = np.linalg.inv(mixture_covariance(spectra, variances, covariances))
    each = variances[:sources, :, :, None, None] * covariances[:sources, None]
    images = np.einsum("ntfij,tfjk,tfk->ntfi", each, inverse, spectra)
    powers = np.einsum("ntfii->ntfi", each).real
    return images + (spectra - images.sum(0)) * powers / powers.sum(0)


def matrix_power(matrices: np.ndarray, exponent: float, least: float = 0) -> np.ndarray:
    """No eigenvalue counts as less than `least` times the largest."""
    values, vectors = np.linalg.eigh(matrices)
    return (
        vectors * np.maximum(values, np.maximum(least * values[..., -1:], 0))[..., None, :] ** exponent
    ) @ vectors.conj().swapaxes(-1, -2)


def solve_riccati(weight: np.ndarray, target: np.ndarray, least: float = 0) -> np.ndarray:
    """The X with X @ weight @ X = target. No eigenvalue of X @ weight stays below `least` times the largest."""
    root, inverse_root = matrix_power(weight, 0.5), matrix_power(weight, -0.5)
    return inverse_root @ matrix_power(root @ target @ root, 0.5, least**2) @ inverse_root


def angular_mixture_step(
    spectra: np.ndarray, priors: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """One EM step of the clustering start: the posteriors, the next covariances, and the mean log-likelihood."""
    channels = spectra.shape[-1]
    unit = covariances / np.linalg.det(covariances).real[..., None, None] ** (1 / channels)
    distances = np.einsum("tfi,nfij,tfj->ntf", spectra.conj(), np.linalg.inv(unit), spectra).real
    joint = priors * distances**-channels
    posteriors = joint / joint.sum(0)
    following = np.einsum("ntf,tfij->nfij", posteriors / distances, outer(spectra))
    return posteriors, following, float(np.log(joint.sum(0)).mean())
