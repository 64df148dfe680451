"""Where each instrument should point in each bin, which bins can be trusted to show it, and how far they are pooled."""

import numpy as np

from streamsep.settings import Settings

PATCH_SECONDS, PATCH_HZ = 0.7, 100  # over which one instrument tends to dominate
LEAST_PRIOR = 0.01
LEAST_NOVELTY = 0.02
DIFFUSE = 0.7  # the reverberation's power in a covariance, over the direct path's
MOST_MICROPHONES = 8


def heard_microphones(settings: Settings) -> np.ndarray:
    """Those that the model listens to, spread over the channels."""
    return np.linspace(0, settings.channels - 1, min(settings.channels, MOST_MICROPHONES)).round().astype(int)


def patch_shape(settings: Settings) -> tuple[int, int]:
    """The frames and the bins that a prior is pooled over."""
    return settings.frames_in(PATCH_SECONDS) | 1, round(PATCH_HZ * settings.fft / settings.rate) | 1


def mean_power(spectra: np.ndarray) -> np.ndarray:
    """Over the microphones of (T, M, bins), and never zero."""
    return np.mean(np.abs(spectra) ** 2, 1) + np.float32(1e-12)


def novelty(power: np.ndarray, settings: Settings) -> np.ndarray:
    """The share of each bin's power (T, bins) that is new since half a frame ago, and so came by the direct path."""
    lag, earlier = max(settings.fft // settings.hop // 2, 1), np.zeros_like(power)
    earlier[lag:] = power[:-lag]
    return np.maximum(1 - earlier / power, np.float32(LEAST_NOVELTY))


def expected_covariances(spectra: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """(N, M, M, bins), of trace 1, for spectra (T, M, bins) and delays (N, M) in samples.

    A diffuse field's covariance is real. So without the array's shape, the real part of the mixture's stands in for
    it, smoothed over half the frequency to either side. It also shows how sensitive each microphone is.
    """
    channels, bins = spectra.shape[1:]
    unit = (spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + np.float32(1e-20))).transpose(2, 1, 0)
    sums = np.pad((unit @ unit.conj().mT).real, ((1, 0), (0, 0), (0, 0))).cumsum(0, np.float64)
    centres = np.arange(bins)
    reach = np.maximum(centres // 2, 8)
    diffuse = sums[np.minimum(centres + reach + 1, bins)] - sums[np.maximum(centres - reach, 0)] + 1e-9
    diffuse /= np.einsum("fii->f", diffuse)[:, None, None]
    gains = np.sqrt(np.diag(sums[-1]) + 1e-9)
    steering = (gains / np.linalg.norm(gains))[:, None] * np.exp(-1j * delays[..., None] * np.linspace(0, np.pi, bins))
    reverberation = (diffuse + 1e-3 / channels * np.eye(channels)).transpose(1, 2, 0)
    return (steering[:, :, None] * steering[:, None].conj() + DIFFUSE * reverberation) / (1 + DIFFUSE)
