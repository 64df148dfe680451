"""Find sources by generalised cross-correlation (GCC), in the frames that each of them dominates.

A source's *lags* are its delay in each pair of microphones, as indices into a grid. A frame's *score* for some lags is
its mean correlation there: 1 for a frame of nothing but that direct path, and about 0 for another source's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from math import ceil, sqrt

import numpy as np

from streamsep.geometry.steering import LONGEST_LAG
from streamsep.localization.delays.loops import band_coherences
from streamsep.records import FrameRecord
from streamsep.settings import SPEECH_HZ, Settings
from streamsep.simd.parallel import FRAMES_AT_ONCE, Result, in_pieces
from streamsep.simd.tiles import LANES, Complexes, either_order

NEW_SOURCE = 0.8  # a frame may hold a new source if known ones score under this share of its own best

_LAG_STEP = 1 / 64000  # seconds
_SLOWEST_SOUND = 330  # metres per second
_MOST_MICROPHONES = 8
_ABOVE_BACKGROUND = 4  # a steady noise, such as a fan, stays below this ratio of power
_LEAST_FOREGROUND_SHARE = 0.15
_MOST_CANDIDATES = 128

Peaks = tuple[np.ndarray, np.ndarray]
"""Each frame's own best lags (T, pairs), and their score (T,)."""


class Coherences(FrameRecord):
    """All that the finder needs of some frames. A band is one tile of bins."""

    cross_spectra: np.ndarray  # complex64 (T, pairs, bands), of modulus 1 at most
    levels: np.ndarray  # (T, bands): the power, at the scale that the model learns from
    input_levels: np.ndarray  # the same at the input's scale


@dataclass(frozen=True)
class Candidate:
    """Lags that no known source explains."""

    lags: np.ndarray
    frames: np.ndarray  # the indices of those that it dominates


class DelayFinder:
    """`lags` (sources found, pairs) are the known sources', in the order in which they were found."""

    def __init__(self, settings: Settings) -> None:
        self.band_hz = band_hz = LANES * settings.rate / settings.fft
        self._bands = max(1, min(settings.bins // LANES, int(SPEECH_HZ / band_hz)))
        self._pairs = _pairs(settings.channels)
        longest = np.full(len(self._pairs), LONGEST_LAG)
        if settings.array is not None:
            spans = settings.array[self._pairs[:, 0]] - settings.array[self._pairs[:, 1]]
            longest = np.linalg.norm(spans, axis=1) / _SLOWEST_SOUND + 4 * _LAG_STEP
        longest = np.minimum(longest, 0.4 / band_hz)  # longer lags alias between bands
        steps = ceil(longest.max() / _LAG_STEP)
        self._grid = _LAG_STEP * np.arange(-steps, steps + 1)
        self._impossible = np.where(np.abs(self._grid) > longest[:, None], np.float32(np.inf), np.float32(0))
        centres = band_hz * (np.arange(self._bands) + (LANES - 1) / (2 * LANES))
        self._phasors = np.exp(-2j * np.pi * self._grid[:, None] * centres).astype(np.complex64)
        self.least_score = max(0.2, 1.2 / sqrt(self._bands))  # which noise does not reach by chance
        self.sources, self._threads = settings.sources, settings.threads
        self.lags = np.zeros((0, len(self._pairs)), np.int64)

    def delays(self) -> np.ndarray:
        """The known sources' lags in seconds."""
        return self._grid[self.lags]

    def set_delays(self, delays: np.ndarray) -> None:
        """Take the sources with these delays (sources, pairs), in seconds, as the known ones."""
        self.lags = np.abs(delays[..., None] - self._grid).argmin(-1)

    def measure(self, spectra: Complexes, gains: np.ndarray) -> Coherences:
        """For tiled spectra (T, tiles, M), which are the input times `gains` (T,)."""
        cross = np.empty((len(spectra), len(self._pairs), self._bands), np.complex64)
        levels = np.empty((len(spectra), self._bands), np.float32)
        self.in_pieces(
            len(spectra),
            lambda span: band_coherences(either_order(spectra[span]), self._pairs, cross[span], levels[span]),
        )
        return Coherences(cross_spectra=cross, levels=levels, input_levels=levels / np.square(gains)[:, None])

    def foreground(self, frames: Coherences) -> np.ndarray:
        """The cross-spectra (T, pairs, bands), with zeros in the bands that hold only the steady background."""
        stands_out = above_background(frames.input_levels)
        # Scaled so that chance scores stay the same, and a talker who clears the noise in few bands still counts.
        share = np.maximum(stands_out.mean(1, keepdims=True, dtype=np.float32), _LEAST_FOREGROUND_SHARE)
        return frames.cross_spectra * (stands_out / np.sqrt(share))[:, None]

    def scores(self, foreground: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """Each frame's score for each row of `lags`, (T, rows)."""
        size = 2 * len(self._pairs) * self._bands
        templates = self._phasors[lags].view(np.float32).reshape(-1, size)
        flat = foreground.view(np.float32).reshape(-1, size)
        scores = np.empty((len(flat), len(templates)), np.float32)
        self.in_pieces(len(flat), lambda span: np.matmul(flat[span], templates.T, out=scores[span]))
        return scores / (size // 2)

    def band_fits(self, frames: Coherences) -> np.ndarray:
        """Each source's score in each band alone, (sources, T, bands). Zero for a source that has not been found."""
        fits = np.zeros((self.sources, len(frames), self._bands), np.float32)
        for source, lags in enumerate(self.lags):
            fits[source] = (frames.cross_spectra * self._phasors[lags].conj()).real.mean(1)
        return fits

    def owners(self, foreground: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """For each frame, the row of `lags` that dominates it, or -1."""
        scores = self.scores(foreground, lags)
        return np.c_[np.full(len(scores), self.least_score), scores].argmax(1) - 1

    def candidate(self, foreground: np.ndarray, most_explained: float, peaks: Peaks | None = None) -> Candidate | None:
        """The best-supported lags among the frames where known sources score under this share of the frame's best."""
        known = self.scores(foreground, self.lags).max(1, initial=0)
        bar = np.maximum(self.least_score, known / most_explained)
        own, own_scores = peaks or self.peaks(foreground)
        unexplained = own[own_scores > bar]
        if not len(unexplained):
            return None
        scores = self.scores(foreground, unexplained[:: ceil(len(unexplained) / _MOST_CANDIDATES)])
        supports = scores > np.maximum(bar, 0.8 * own_scores)[:, None]
        frames = np.flatnonzero(supports[:, (supports * scores).sum(0).argmax()])
        return Candidate(self.peaks(foreground[frames].sum(0, keepdims=True))[0][0], frames) if len(frames) else None

    def add_new_sources(self, foreground: np.ndarray, least_frames: int = 1) -> bool:
        """Add the best candidate while there is room and it dominates so many frames. Returns whether any was added."""
        before = len(self.lags)
        peaks = self.peaks(foreground) if before < self.sources else None
        while len(self.lags) < self.sources:
            found = self.candidate(foreground, NEW_SOURCE, peaks)
            if not found or len(found.frames) < least_frames:
                break
            self.lags = np.vstack([self.lags, found.lags])
        return len(self.lags) > before

    def peaks(self, foreground: np.ndarray) -> Peaks:
        """The peak of each pair's cross-correlation in each frame."""
        own, scores = zip(*self.in_pieces(len(foreground), lambda span: self._peaks(foreground[span])), strict=True)
        return np.concatenate(own), np.concatenate(scores)

    def in_pieces(self, frames: int, function: Callable[[slice], Result]) -> list[Result]:
        """The function's results for spans that cover this many frames, on the settings' threads."""
        return in_pieces(self._threads, frames, FRAMES_AT_ONCE, function)

    def _peaks(self, foreground: np.ndarray) -> Peaks:
        flat = foreground.view(np.float32).reshape(-1, 2 * self._bands)
        correlations = (flat @ self._phasors.view(np.float32).T).reshape(*foreground.shape[:2], -1) / self._bands
        correlations -= self._impossible
        return correlations.argmax(-1), correlations.max(-1).mean(-1)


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
