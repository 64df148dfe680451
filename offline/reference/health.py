"""The statistics behind the checks of the microphones' health, in plain float64. Samples are (samples, M)."""

import numpy as np


def channel_statistics(samples: np.ndarray, near_peak: float) -> np.ndarray:
    """In rows: the peaks, the means, the shares of samples at the peak, and the covariances."""
    peaks = np.abs(samples).max(0)
    at_peak = np.mean(np.abs(samples) >= near_peak * peaks, 0)
    return np.vstack([peaks, samples.mean(0), at_peak, np.cov(samples.T, bias=True)])


def segment(samples: np.ndarray, hop: int, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """The powers (T, M, bins), and the mean phase-only cross-spectra (M, M, bins) off the diagonal."""
    frames = np.lib.stride_tricks.sliding_window_view(samples - samples.mean(0), 2 * hop, 0)[::hop]
    spectra = np.fft.rfft(frames * np.hanning(2 * hop + 1)[:-1])[..., :bins]
    phases = spectra / np.abs(spectra)
    cross = np.einsum("tif,tjf->ijf", phases, phases.conj()) / len(frames)
    return np.abs(spectra) ** 2, cross * (1 - np.eye(len(cross)))[..., None]


def band_sums(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values[..., : edges[-1]], edges[:-1], -1)


def modulations(powers: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """(M, M): the covariances of the bands' smoothed levels in dB."""
    bands = band_sums(powers, edges)
    levels = 10 * np.log10(bands[:-2] + 2 * bands[1:-1] + bands[2:] + 1e-4 * powers.sum(2).mean(0)[:, None])
    levels -= levels.mean(0)
    return np.einsum("tib,tjb->ij", levels, levels) / levels[:, 0].size


def steady_noise(spectra: np.ndarray, is_coherent: np.ndarray, above: float) -> tuple[np.ndarray, np.ndarray]:
    """Of (segments, M, bins): each channel's signal power in the last, and its steady power far above the others'."""
    typical = np.sort(spectra[:, is_coherent], 1)[:, (is_coherent.sum() - 1) // 2]
    mean = typical.mean(0)
    loud = np.argsort(mean)[-max(2, len(mean) // 8) :]
    gains = np.sort(spectra[..., loud].mean(0) / mean[loud], 1)[:, len(loud) // 3]
    least = spectra.min(0)
    return gains * typical[-1].sum(), least * (least > above * gains[:, None] * typical.min(0)) * is_coherent[:, None]
