"""A rough power envelope for each source, from the delays of their direct paths. It needs no geometry.

A model that is fitted blindly can settle with its frequency bands in different source orders. Delays hold for all
bands at once, so a model that starts from these envelopes starts in one order.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from streamsep.localization.delays.finder import Coherences, DelayFinder
from streamsep.settings import Settings

_SHARPNESS = 8  # of a band's likelihood, in its fit to a source's delays
_SMOOTHING_HZ = 1000
_LEAK = 0.02  # of every source into every envelope, since the delays tell little


def envelopes(finder: DelayFinder, frames: Coherences) -> np.ndarray:
    """(frames, sources): each source's power, relative to the mean. Sources not yet found get what fits no delay."""
    relative = frames.levels / (frames.levels.mean(0) + 1e-20)
    pieces = finder.in_pieces(len(frames), lambda span: (_shares(finder, frames[span]) * relative[span]).mean(2).T)
    return np.concatenate(pieces)


def recording_envelopes(spectra: np.ndarray, settings: Settings) -> np.ndarray | None:
    """The envelopes of a whole recording's tiled spectra, or None if it shows no direct path."""
    finder = DelayFinder(settings)
    frames = finder.measure(spectra, np.ones(len(spectra), np.float32))
    return envelopes(finder, frames) if finder.add_new_sources(finder.foreground(frames)) else None


def _shares(finder: DelayFinder, frames: Coherences) -> np.ndarray:
    """(sources, frames, bands): each source's posterior share of the power."""
    fits = finder.band_fits(frames)
    likelihoods = np.exp(_SHARPNESS * (fits - fits.max(0)))
    shares, width = likelihoods / likelihoods.sum(0), int(_SMOOTHING_HZ / finder.band_hz) | 1
    for _ in range(3):  # EM: a source is likelier where it also holds the neighbouring bands and the frame
        priors = uniform_filter1d(shares, width, axis=2) + 0.3 * shares.mean(2, keepdims=True) + 1e-3
        shares = likelihoods * priors
        shares /= shares.sum(0)
    return shares + _LEAK
