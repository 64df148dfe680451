"""SRP-PHAT, delay-and-sum and MVDR in plain float64.

spectra (T, F, M)    steering vectors and weights (N, F, M)
"""

from itertools import combinations

import numpy as np


def srp_phat(spectra: np.ndarray, steering: np.ndarray) -> np.ndarray:
    """The mean over bins and microphone pairs of the cosine of the phase error: (T, N)."""
    errors = np.angle(spectra[:, None] * steering.conj())
    pairs = combinations(range(spectra.shape[2]), 2)
    return np.mean([np.cos(errors[..., first] - errors[..., second]).mean(2) for first, second in pairs], 0)


def calibrated(steering: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """The steering vectors, with each channel as loud as it is in an average frame."""
    powers = np.sum(np.abs(spectra) ** 2, 1)
    return steering * np.sqrt(np.mean(powers / powers.mean(1, keepdims=True), 0))


def delay_sum_weights(steering: np.ndarray) -> np.ndarray:
    return steering / np.sum(np.abs(steering) ** 2, -1, keepdims=True)


def mvdr_weights(spectra: np.ndarray, steering: np.ndarray, loading: float) -> np.ndarray:
    frames, _, channels = spectra.shape
    directions = spectra / np.linalg.norm(spectra, axis=-1, keepdims=True)
    covariance = np.einsum("tfi,tfj->fij", directions, directions.conj()) / frames
    solution = np.linalg.solve(covariance + loading / channels * np.eye(channels), steering[..., None])[..., 0]
    return solution / np.sum(steering.conj() * solution, -1, keepdims=True)


def beam_share(spectra: np.ndarray, weights: np.ndarray) -> float:
    beams = np.einsum("nfm,tfm->ntf", weights.conj(), spectra)
    return float(np.mean(np.abs(beams) ** 2 / np.mean(np.abs(spectra) ** 2, -1)))


def separate(spectra: np.ndarray, steering: np.ndarray, weights: np.ndarray, post_filter: bool) -> np.ndarray:
    """The images (N, T, F, M), which sum to the spectra."""
    beams = np.einsum("nfm,tfm->ntf", weights.conj(), spectra)[..., None]
    shares = np.abs(beams) ** 2 / np.sum(np.abs(beams) ** 2, 0)
    images = steering[:, None] * beams * (shares if post_filter else 1)
    return images + shares * (spectra - images.sum(0))
