"""A blind start for any number of sources: soft masks from clustering the directions of single bins.

Two clusterings compete. One clusters each frequency alone and orders the clusters by their envelopes (after Sawada
et al. 2011); it needs every source to sound at most frequencies, as talkers do. The other groups all frequencies by
their delays between microphones; it needs the sources to lie in different directions.
"""

import numpy as np
from scipy.ndimage import uniform_filter, uniform_filter1d

from streamsep.localization.delays.patches import find_delays, sampled_phases
from streamsep.settings import Settings
from streamsep.simd.tiles import to_tiles
from streamsep.starts.clustering.mixture import Mixture
from streamsep.starts.clustering.permutations import envelope_orders

_LEAST_PRIOR = 0.01
_SPREAD = 0.3  # a source's incoherence, relative to the mixture's
_EMPTY = 1e-5  # of the mean power at the same frequency
_BAND_HZ = 1000  # over which a source's activity is shared
_PATCH_SECONDS, _PATCH_HZ = 0.45, 120  # over which one source tends to dominate
_PEAK_HZ = 80
_TONAL = 1.0  # `peakiness` is near 0.5 for mixtures of talkers and above 1.4 for instruments
_DELAY_BONUS = 0.04  # in log-likelihood for each bin: delays never leave two bands in different orders


def soft_masks(spectra: np.ndarray, settings: Settings, rng: np.random.Generator) -> np.ndarray:
    """Each source's share of each bin, float32 (frames, sources, bins), for spectra (frames, channels, bins)."""
    spectra = without_empty_bins(spectra)
    mixture = Mixture(spectra, settings.sources, settings.threads)
    evidence = _group_by_delay(mixture, spectra, settings, loud_share=0)
    if peakiness(spectra, settings) > _TONAL:
        # An instrument may own only a few loud partials, so its rival is the same grouping with those stressed.
        masks = mixture.masks.copy()
        rival_evidence = _group_by_delay(mixture, spectra, settings, loud_share=0.5)
    else:
        evidence = _share_activity(mixture, settings, 4) + _DELAY_BONUS
        masks = mixture.masks.copy()
        rival_evidence = _group_by_envelope(mixture, settings, rng)
    # Squaring keeps a source out of the bins that it hardly has, where a model would let it take another's echo.
    np.square(mixture.masks if rival_evidence > evidence else masks, out=masks)
    masks /= masks.sum(0)
    return masks.swapaxes(0, 1)


def peakiness(spectra: np.ndarray, settings: Settings) -> float:
    """How far the loud parts of the mean log spectrum stand from their neighbours. Held notes make it large."""
    power = np.mean(np.abs(spectra[:, 0]) ** 2, 0, dtype=np.float64) + 1e-30
    level = np.log(power)
    around = uniform_filter1d(level, max(_bins_in(_PEAK_HZ, settings), 11))
    return float(np.average(np.abs(level - around), weights=np.sqrt(power)))


def without_empty_bins(spectra: np.ndarray) -> np.ndarray:
    """Zero the nearly empty bins, which EM then ignores. Leakage into them points one way, and would take a cluster."""
    power = np.mean(np.abs(spectra) ** 2, 1, keepdims=True)
    return spectra * (power > _EMPTY * power.mean(0))


def delay_covariances(spectra: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Tiled covariances of direct paths with these delays in samples, plus a part that is incoherent."""
    _, channels, bins = spectra.shape
    coherence = uniform_filter1d(sampled_phases(spectra)[:, 1:].real.mean((0, 1)), bins // 16 | 1)
    spread = _SPREAD * np.clip(1 - coherence, 1e-3, 1)
    steering = np.exp(-1j * delays[..., None] * np.linspace(0, np.pi, bins))
    covariances = (1 - spread) * steering[:, :, None] * steering[:, None].conj() + spread * np.eye(channels)[..., None]
    return to_tiles(covariances, dtype=np.float64)


def _group_by_delay(mixture: Mixture, spectra: np.ndarray, settings: Settings, loud_share: float) -> float:
    """EM from the covariances of direct paths, with priors pooled over small patches. Returns the log-likelihood."""
    covariances = delay_covariances(spectra, find_delays(spectra, settings, loud_share))
    patch = 1, settings.frames_in(_PATCH_SECONDS) | 1, _bins_in(_PATCH_HZ, settings)
    priors: np.ndarray | float = 1.0
    for _ in range(10):
        mixture.covariances[:] = covariances
        mixture.step(priors)
        priors = uniform_filter(mixture.masks, patch) + _LEAST_PRIOR
    # Each frequency now finds its own covariances, guided by those priors.
    return [mixture.step(priors) for _ in range(3)][-1]


def _group_by_envelope(mixture: Mixture, settings: Settings, rng: np.random.Generator) -> float:
    """EM in each bin alone, then the bins' permutations from their envelopes. Returns the log-likelihood."""
    mixture.forget()
    sources, frames, _ = mixture.masks.shape
    mixture.step(rng.dirichlet(np.ones(sources), frames).T[..., None])
    for _ in range(15):
        mixture.step(mixture.masks.mean(1, keepdims=True))
    mixture.reorder(envelope_orders(mixture.masks, rng))
    _share_activity(mixture, settings, 3)
    mixture.reorder(envelope_orders(mixture.masks, rng))
    return _share_activity(mixture, settings, 6)


def _share_activity(mixture: Mixture, settings: Settings, steps: int) -> float:
    """EM with each frame's priors pooled over a wide band. Like the groupings, it returns the log-likelihood."""
    width = _bins_in(_BAND_HZ, settings)
    return [mixture.step(uniform_filter1d(mixture.masks, width) + _LEAST_PRIOR) for _ in range(steps)][-1]


def _bins_in(hertz: float, settings: Settings) -> int:
    return round(hertz * settings.fft / settings.rate) | 1
