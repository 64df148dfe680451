"""A rough idea of who sounds when, from the direct paths' delays. It needs no geometry.

A model fitted blindly can settle with its frequency bands in different source orders. Delays hold for all
bands at once, so a model that starts from the guide's envelopes starts in one order. A source's *signature*
is its delay in each pair of microphones, as indices into a grid of lags.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from math import ceil, sqrt

import numpy as np
from scipy.ndimage import uniform_filter1d

from streamsep.kernels.coherence import band_coherences
from streamsep.kernels.packing import pack
from streamsep.kernels.parallel import Result, in_pieces
from streamsep.kernels.tiles import LANES, either_order
from streamsep.methods.base import Frames
from streamsep.settings import Settings

NEW_SOURCE = 0.8  # a frame may hold a new source if known ones score under this share of its own best

_HIGHEST_HZ = 8000
_LAG_STEP = 1 / 64000  # seconds
_LONGEST_LAG = 0.004  # microphones up to 1.4 m apart, unless the array is known
_SLOWEST_SOUND = 330  # metres per second
_MOST_MICROPHONES = 8
_ABOVE_BACKGROUND = 4  # a steady noise, such as a fan, stays below this ratio of power
_LEAST_LIVELY_SHARE = 0.15
_MOST_CANDIDATES = 128
_FRAMES_AT_ONCE = 64  # so that temporary arrays stay in cache
_SHARPNESS = 8
_SMOOTHING_HZ = 1000
_LEAK = 0.02  # of every source into every envelope, since the guide is rough


Peaks = tuple[np.ndarray, np.ndarray]
"""Each frame's own best signature, and its score."""


@dataclass(frozen=True)
class Stranger:
    """A signature that no known source explains."""

    signature: np.ndarray
    frames: np.ndarray  # indices of those that it dominates


class Guide:
    def __init__(self, settings: Settings) -> None:
        band_hz = LANES * settings.rate / settings.fft
        self._bands = max(1, min(settings.bins // LANES, int(_HIGHEST_HZ / band_hz)))
        self._smoothing = int(_SMOOTHING_HZ / band_hz) | 1
        self._pairs = _pairs(settings.channels)
        longest = np.full(len(self._pairs), _LONGEST_LAG)
        if settings.array is not None:
            spans = settings.array[self._pairs[:, 0]] - settings.array[self._pairs[:, 1]]
            longest = np.linalg.norm(spans, axis=1) / _SLOWEST_SOUND + 4 * _LAG_STEP
        longest = np.minimum(longest, 0.4 / band_hz)  # longer lags alias between bands
        steps = ceil(longest.max() / _LAG_STEP)
        self._lags = _LAG_STEP * np.arange(-steps, steps + 1)
        self._impossible = np.where(np.abs(self._lags) > longest[:, None], np.float32(np.inf), np.float32(0))
        centres = band_hz * (np.arange(self._bands) + (LANES - 1) / (2 * LANES))
        self._phasors = np.exp(-2j * np.pi * self._lags[:, None] * centres).astype(np.complex64)
        self.least_score = max(0.2, 1.2 / sqrt(self._bands))  # which noise does not reach by chance
        self.sources, self._threads = settings.sources, settings.threads
        self.signatures = np.zeros((0, len(self._pairs)), np.int64)

    def delays(self) -> np.ndarray:
        """The signatures in seconds."""
        return self._lags[self.signatures]

    def set_delays(self, delays: np.ndarray) -> None:
        self.signatures = np.abs(delays[..., None] - self._lags).argmin(-1)

    def measure(self, spectra: np.ndarray, gains: np.ndarray) -> Frames:
        """What the guide needs of frames that have been multiplied by `gains`."""
        return self.measure_tiled(pack(spectra, self._threads), gains)

    def measure_tiled(self, spectra: np.ndarray, gains: np.ndarray) -> Frames:
        coherences = np.empty((len(spectra), len(self._pairs), self._bands), np.complex64)
        levels = np.empty((len(spectra), self._bands), np.float32)
        self._in_pieces(
            len(spectra),
            lambda span: band_coherences(either_order(spectra[span]), self._pairs, coherences[span], levels[span]),
        )
        return {"coherences": coherences, "levels": levels, "input_levels": levels / np.square(gains)[:, None]}

    def evidence(self, frames: Frames) -> np.ndarray:
        """The coherences (frames, pairs, bands) of all that stands out from the steady background."""
        lively = above_background(frames["input_levels"])
        # Scaled so that chance scores stay the same, and a talker who clears the noise in few bands still counts.
        share = np.maximum(lively.mean(1, keepdims=True, dtype=np.float32), _LEAST_LIVELY_SHARE)
        return frames["coherences"] * (lively / np.sqrt(share))[:, None]

    def scores(self, evidence: np.ndarray, signatures: np.ndarray) -> np.ndarray:
        """(frames, signatures): 1 for a frame of nothing but that direct path, about 0 for another's."""
        size = 2 * len(self._pairs) * self._bands
        templates = self._phasors[signatures].view(np.float32).reshape(-1, size)
        flat = evidence.view(np.float32).reshape(-1, size)
        scores = np.empty((len(flat), len(templates)), np.float32)
        self._in_pieces(len(flat), lambda span: np.matmul(flat[span], templates.T, out=scores[span]))
        return scores / (size // 2)

    def owners(self, evidence: np.ndarray, signatures: np.ndarray) -> np.ndarray:
        """For each frame, the signature that dominates it, or -1."""
        scores = self.scores(evidence, signatures)
        return np.c_[np.full(len(scores), self.least_score), scores].argmax(1) - 1

    def find_stranger(self, evidence: np.ndarray, most_explained: float, peaks: Peaks | None = None) -> Stranger | None:
        """The best-supported signature among frames where known ones score under this share of it."""
        known = self.scores(evidence, self.signatures).max(1, initial=0)
        bar = np.maximum(self.least_score, known / most_explained)
        own, own_scores = peaks or self.peaks(evidence)
        candidates = own[own_scores > bar]
        if not len(candidates):
            return None
        scores = self.scores(evidence, candidates[:: ceil(len(candidates) / _MOST_CANDIDATES)])
        supports = scores > np.maximum(bar, 0.8 * own_scores)[:, None]
        frames = np.flatnonzero(supports[:, (supports * scores).sum(0).argmax()])
        return Stranger(self.peaks(evidence[frames].sum(0, keepdims=True))[0][0], frames) if len(frames) else None

    def add(self, signature: np.ndarray) -> None:
        self.signatures = np.vstack([self.signatures, signature])

    def envelopes(self, frames: Frames) -> np.ndarray:
        """(frames, sources): each source's power, relative to the mean. Unheard sources get what fits no delay."""
        coherences, levels = frames["coherences"], frames["levels"]
        relative = levels / (levels.mean(0) + 1e-20)
        pieces = self._in_pieces(len(levels), lambda span: (self._shares(coherences[span]) * relative[span]).mean(2).T)
        return np.concatenate(pieces)

    def peaks(self, evidence: np.ndarray) -> Peaks:
        own, scores = zip(*self._in_pieces(len(evidence), lambda span: self._peaks(evidence[span])), strict=True)
        return np.concatenate(own), np.concatenate(scores)

    def _shares(self, coherences: np.ndarray) -> np.ndarray:
        """(sources, frames, bands): each source's share of the power."""
        fits = np.zeros((self.sources, len(coherences), self._bands), np.float32)
        for source, signature in enumerate(self.signatures):
            fits[source] = (coherences * self._phasors[signature].conj()).real.mean(1)
        likelihoods = np.exp(_SHARPNESS * (fits - fits.max(0)))
        shares = likelihoods / likelihoods.sum(0)
        for _ in range(3):  # EM: a source is likelier where it also holds the neighbouring bands and the frame
            priors = uniform_filter1d(shares, self._smoothing, axis=2) + 0.3 * shares.mean(2, keepdims=True) + 1e-3
            shares = likelihoods * priors
            shares /= shares.sum(0)
        return shares + _LEAK

    def _peaks(self, evidence: np.ndarray) -> Peaks:
        flat = evidence.view(np.float32).reshape(-1, 2 * self._bands)
        correlations = (flat @ self._phasors.view(np.float32).T).reshape(*evidence.shape[:2], -1) / self._bands
        correlations -= self._impossible
        return correlations.argmax(-1), correlations.max(-1).mean(-1)

    def _in_pieces(self, frames: int, function: Callable[[slice], Result]) -> list[Result]:
        return in_pieces(self._threads, frames, _FRAMES_AT_ONCE, function)


def above_background(levels: np.ndarray) -> np.ndarray:
    """Which of these (frames, bands) powers stand out from their band's quietest fifth."""
    rank = len(levels) // 5
    return levels > _ABOVE_BACKGROUND * np.partition(levels, rank, axis=0)[rank]


def _pairs(channels: int) -> np.ndarray:
    """All pairs of a small array; of a large one, a dozen that mix long and medium spans."""
    if channels <= 5:
        return np.array(list(combinations(range(channels), 2)))
    count = min(channels, _MOST_MICROPHONES)
    chosen = np.arange(count) * channels // count
    pairs = {tuple(sorted((first, (first + step) % count))) for first in range(count) for step in (2, count // 2)}
    return chosen[np.array(sorted(pairs))]


def recording_envelopes(spectra: np.ndarray, settings: Settings) -> np.ndarray | None:
    """The envelopes of a whole recording's tiled spectra, or None if it shows no direct path."""
    guide = Guide(settings)
    frames = guide.measure_tiled(spectra, np.ones(len(spectra), np.float32))
    evidence = guide.evidence(frames)
    peaks = guide.peaks(evidence)
    while len(guide.signatures) < settings.sources and (stranger := guide.find_stranger(evidence, NEW_SOURCE, peaks)):
        guide.add(stranger.signature)
    return guide.envelopes(frames) if len(guide.signatures) else None
