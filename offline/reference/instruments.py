"""The masks of the preset "music" in plain float64, given each source's expected covariances.

spectra (T, F, M)    covariances (N, F, M, M)    priors (N, T, F)
"""

import numpy as np
from scipy.ndimage import uniform_filter

from offline.reference.fullrank import angular_mixture_step
from streamsep.methods.instruments.cues import LEAST_NOVELTY, LEAST_PRIOR
from streamsep.methods.instruments.recording import PULL
from streamsep.methods.instruments.stream import LIKELIHOOD_EXPONENT, PEAK_EXPONENT, PRIOR_EXPONENT


def masks(spectra: np.ndarray, expected: np.ndarray, patch: tuple[int, int], held: int, free: int) -> np.ndarray:
    """For frames that overlap by three quarters. `patch` is the frames and the bins that a prior is pooled over."""
    power = np.mean(np.abs(spectra) ** 2, 2)
    novelty = _novelty(power)
    priors, sums = np.ones((len(expected), *power.shape)), expected
    for step in range(held + free):
        covariances = expected if step < held else sums + PULL * np.einsum("nfii->f", sums)[:, None, None] * expected
        posteriors, sums, _ = angular_mixture_step(spectra, priors, covariances)
        priors = uniform_filter(posteriors * novelty, (1, *patch)) / uniform_filter(novelty, patch) + LEAST_PRIOR
    return priors**2 / np.sum(priors**2, 0)


def stream_masks(
    spectra: np.ndarray, expected: np.ndarray, patch: tuple[int, int], band: int, steps: int
) -> np.ndarray:
    """A stream's, for frames with no past. `band` is the bins that a partial must stand out from."""
    power = np.mean(np.abs(spectra) ** 2, 2)
    weights = _novelty(power) * (power / uniform_filter(power, (1, band))) ** PEAK_EXPONENT
    priors = np.ones((len(expected), *power.shape))
    likelihoods = angular_mixture_step(spectra, priors, expected)[0]
    for _ in range(steps):
        posteriors = angular_mixture_step(spectra, priors, expected)[0]
        pooled = uniform_filter(posteriors * weights, (1, *patch), mode="constant")
        priors = pooled / pooled.sum(0) + LEAST_PRIOR
    odds = priors**PRIOR_EXPONENT * likelihoods**LIKELIHOOD_EXPONENT
    return odds / odds.sum(0)


def _novelty(power: np.ndarray) -> np.ndarray:
    novelty = np.ones_like(power)
    novelty[2:] = np.maximum(1 - power[:-2] / power[2:], LEAST_NOVELTY)
    return novelty
