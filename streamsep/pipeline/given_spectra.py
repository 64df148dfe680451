"""Separate spectra that somebody else has computed, with a window and a hop that we are not told."""

import numpy as np

from streamsep.methods.base import Report
from streamsep.pipeline import stft
from streamsep.pipeline.fitted import FittedModel
from streamsep.pipeline.frontend.fault_log import survey_faults
from streamsep.pipeline.frontend.health import Health
from streamsep.settings import Settings
from streamsep.simd.parallel import FRAMES_AT_ONCE, in_pieces

_MOST_PAIRS = 256  # of neighbouring frames, from which the hop is found
_CLEAR_PEAK = 8  # times the root mean square of the correlation


def find_hop(spectra: np.ndarray) -> int | None:
    """The lag at which each of these frames (frames, channels, bins) repeats the one before, by GCC-PHAT.

    None if there is no such lag, as when frames do not overlap.
    """
    earlier = np.arange(0, len(spectra) - 1, len(spectra) // _MOST_PAIRS + 1)
    channel = np.abs(spectra[earlier]).sum((0, 2)).argmax()
    products = spectra[earlier, channel].astype(complex) * spectra[earlier + 1, channel].conj()
    correlation = np.abs(np.fft.irfft((products / (np.abs(products) + 1e-100)).sum(0)))
    hop = int(correlation.argmax())
    return hop if hop and correlation[hop] > _CLEAR_PEAK * np.sqrt(np.mean(correlation**2)) else None


def separate_frames(spectra: np.ndarray, settings: Settings, report: Report) -> tuple[np.ndarray, list[str]]:
    """Finite (frames, channels, bins) -> (frames, bins, sources), with a last axis for images; and the notices."""
    health = _examined(spectra, settings)
    fitted = FittedModel(spectra, settings, health, report, None)
    shape = len(spectra), settings.bins, settings.sources, *[settings.channels] * settings.images
    sources = np.empty(shape, np.complex64)

    def fill(span: slice) -> None:
        separated = fitted.filtered(span)[1]
        sources[span] = np.moveaxis(separated if settings.images else fitted.at_references(separated), -1, 1)

    in_pieces(settings.threads, len(spectra), FRAMES_AT_ONCE, fill)
    return sources, fitted.take_notices()


def _examined(spectra: np.ndarray, settings: Settings) -> Health:
    """Overlapped and added, the frames are near enough to the samples to show which microphones are faulty."""
    framing = stft.symmetric(settings.fft, settings.hop)
    synthesis = stft.Synthesis(framing)
    samples = np.concatenate(in_pieces(1, len(spectra), FRAMES_AT_ONCE, lambda span: synthesis.push(spectra[span])))
    health = Health.of(settings)
    if len(samples):
        samples -= samples.mean(0, np.float64)  # taking DC out of the spectra would need their window
        log, health.is_surveyed = survey_faults([samples], health), True
        health.examine(samples, log.faulty.max(0))
        health.signs = np.where(log.signs.mean(0) < 0, -1, 1).astype(np.float32)
    return health
