"""Each source's delays between microphones, from the moments at which its partials begin.

A held note soon reaches the microphones mostly by way of the walls, with phases that say little of where it is played.
For its first few milliseconds the direct path is alone. No source has to dominate a frame, or to pause.
"""

import numpy as np
from scipy import signal
from scipy.ndimage import maximum_filter1d

from streamsep.geometry.steering import LONGEST_LAG
from streamsep.localization import greedy
from streamsep.localization.delays.patches import correlation_peaks
from streamsep.settings import SPEECH_HZ, Settings

FRAME_SECONDS, OVERLAP = 0.032, 4  # of the spectra that it takes
_RISE = 1.5  # of a bin's power over its highest in the frames before
_GAP, _BEFORE = 2, 6  # those frames end this many earlier, and are this many
_PATCH_BINS = 4
_MOST_FRAMES, _MOST_CANDIDATES = 1200, 600
_RESTING_CREDIT = 0.5  # below 1, so that the delays of an instrument that plays can be refined
_NEW_CANDIDATES = 100  # in each of a stream's searches
_ONSET_SECONDS, _EXCERPTS = 10, 6  # the delays are found in up to so many excerpts of this length


def delays_from_onsets(spectra: np.ndarray, settings: Settings) -> np.ndarray:
    """As `onset_delays`, for a method's own long frames (T, M, bins)."""
    return onset_delays(_short_frames(spectra, settings), settings.rate, settings.sources)


def renewed_delays(
    spectra: np.ndarray, settings: Settings, known: np.ndarray, merits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A stream's `known` delays and their `merits`, after a window of long frames. Each source keeps its row.

    A merit is the most that a row has added to a window's score. While its instrument rests, the row is still credited
    with a share of that, so a side lobe of another cannot take its place.
    """
    candidates, scores = _scored_candidates(_short_frames(spectra, settings), settings.rate, _NEW_CANDIDATES, known)
    rows = list(range(len(known)))
    credits = np.zeros((len(known), len(candidates)), np.float32)
    credits[rows, rows] = np.maximum(_RESTING_CREDIT * merits - _merits(scores[:, rows]), 0)
    chosen = greedy.choose(np.vstack([scores, credits]), len(known), rows if merits.any() else ())
    return candidates[chosen], np.maximum(merits, _merits(scores[:, chosen]))


def onset_delays(spectra: np.ndarray, rate: int, sources: int) -> np.ndarray:
    """(sources, channels): how many samples later than microphone 0 each microphone hears each source.

    Each frame that is rich in onsets proposes the delays of its own. Those are chosen that together explain most
    onsets, when each narrow patch of a frame takes the ones that suit it.
    """
    candidates, scores = _scored_candidates(spectra, rate, _MOST_CANDIDATES, np.zeros((0, spectra.shape[1])))
    return candidates[greedy.choose(scores, sources)]


def _merits(scores: np.ndarray) -> np.ndarray:
    """What each column of (patches, sources) adds to the score of the others."""
    without = [np.delete(scores, source, 1).max(1, initial=0).sum() for source in range(scores.shape[1])]
    return scores.max(1).sum() - np.array(without)


def _scored_candidates(spectra: np.ndarray, rate: int, most: int, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `known` delays and up to so many proposed ones, with their scores (patches, candidates)."""
    channels, bins = spectra.shape[1:]
    used = min(bins - 1, round(2 * SPEECH_HZ / rate * (bins - 1))) // _PATCH_BINS * _PATCH_BINS
    is_onset = _onsets(spectra)
    is_onset[:, 0] = is_onset[:, used + 1 :] = False
    richest = np.argsort(-is_onset.sum(1), kind="stable")[: min(len(spectra) // 2 + 1, _MOST_FRAMES)]
    is_onset, chosen = is_onset[richest], spectra[richest]
    phases = chosen * (is_onset[:, None] / (np.abs(chosen) + np.float32(1e-20)))
    cross = (phases * phases[:, :1].conj())[:most].reshape(-1, bins)
    proposed = np.unique(correlation_peaks(cross, LONGEST_LAG * rate).reshape(-1, channels), axis=0)
    candidates = np.vstack([known, proposed])
    scores = np.zeros((used // _PATCH_BINS, len(phases), len(candidates)), np.float32)
    for index in range(1, used + 1):
        steering = np.exp(1j * np.pi * index / (bins - 1) * candidates.T).astype(np.complex64)
        steered = np.abs(phases[..., index] @ steering) ** 2 / channels**2
        scores[(index - 1) // _PATCH_BINS] += steered - is_onset[:, index, None] / np.float32(channels)  # over chance
    return candidates, np.maximum(scores, 0, out=scores).reshape(-1, len(candidates))


def _short_frames(spectra: np.ndarray, settings: Settings) -> np.ndarray:
    """The same sound in the frames that show onsets, (frames, M, bins). A long recording is sampled."""
    length = settings.frames_in(_ONSET_SECONDS)
    starts = np.linspace(0, max(len(spectra) - length, 0), min(_EXCERPTS, len(spectra) // length) or 1).astype(int)
    excerpts = (
        spectra if len(spectra) <= _EXCERPTS * length else np.concatenate([spectra[s : s + length] for s in starts])
    )
    padded = np.pad(excerpts, ((settings.fft // settings.hop,) * 2, (0, 0), (0, 0)))
    samples = signal.istft(padded, nperseg=settings.fft, noverlap=settings.fft - settings.hop, time_axis=0, freq_axis=2)
    hop = round(FRAME_SECONDS * settings.rate / OVERLAP)
    fft = OVERLAP * hop
    sound = np.pad(samples[1], ((0, fft), (0, 0))).T
    return signal.stft(sound, nperseg=fft, noverlap=fft - hop)[2].transpose(2, 0, 1) * np.float32(fft * settings.fft)


def _onsets(spectra: np.ndarray) -> np.ndarray:
    """(frames, bins): where the power has just risen."""
    power = np.mean(np.abs(spectra) ** 2, 1)
    lately = maximum_filter1d(power, _BEFORE, axis=0, origin=(_BEFORE - 1) // 2, mode="constant")
    return power > _RISE * np.pad(lately, ((_GAP, 0), (0, 0)))[: len(power)]
