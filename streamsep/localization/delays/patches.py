"""Each source's delays between microphones, from the small patches of the spectrogram that it dominates."""

import numpy as np
from scipy import fft as fourier

from streamsep.localization import greedy
from streamsep.settings import Settings

_STEPS = 8  # candidate delays for each sample
_PATCH_SECONDS, _PATCH_HZ = 0.2, 125
_MOST_SPANS = 160  # of time; a longer recording is sampled
_MOST_CANDIDATES = 400
_MOST_PAIRS = 3
_LONGEST_SECONDS = 0.01  # 3.4 m


def find_delays(spectra: np.ndarray, settings: Settings, loud_share: float = 0) -> np.ndarray:
    """(sources, channels): how many samples later than microphone 0 each microphone hears each source.

    On one pair of microphones, it picks the set of delays that best explains all small patches of the spectrogram
    when each patch takes the one that suits it. So a source counts wherever it dominates, however quiet it is.
    Bins weigh the same, but for `loud_share` of their weight, which follows their amplitude.
    """
    frames, channels, bins = spectra.shape
    length = min(settings.frames_in(_PATCH_SECONDS), frames)
    starts = np.unique(np.linspace(0, frames // length - 1, _MOST_SPANS).round().astype(int)) * length
    spans = [spectra[starts + offset] for offset in range(length)]
    phases = weighted = np.sum([_phases(span) for span in spans], 0)
    if loud_share:
        amplitude = np.mean([np.abs(span[:, 0]).mean() for span in spans]) + np.float32(1e-20)
        loud = np.sum([_phases(span) * np.abs(span[:, :1]) for span in spans], 0) / amplitude
        weighted = (1 - loud_share) * phases + loud_share * loud
    width = int(np.clip(_PATCH_HZ * settings.fft / settings.rate, 1, bins - 1))
    longest = min(_LONGEST_SECONDS * settings.rate, settings.fft / 4)
    partners = np.unique(np.linspace(channels - 1, 1, _MOST_PAIRS).round().astype(int))
    groupings = {
        m: _group_patches(weighted[:, m], _candidates(phases[:, m], longest), settings.sources, width) for m in partners
    }
    partner = max(groupings, key=lambda m: groupings[m][2])
    chosen, owners, _ = groupings[partner]
    delays = np.stack(
        [correlation_peaks(np.sum(phases * (owners == n)[:, None], 0), longest) for n in range(settings.sources)]
    )
    delays[:, 0], delays[:, partner] = 0, chosen
    return delays


def sampled_phases(spectra: np.ndarray) -> np.ndarray:
    """The phase-only cross-spectra with microphone 0, (frames, channels, bins), of frames from all over a recording."""
    return _phases(spectra[:: -(-len(spectra) // _MOST_SPANS)])


def _phases(spectra: np.ndarray) -> np.ndarray:
    cross = spectra * spectra[:, :1].conj()
    return cross / (np.abs(cross) + np.float32(1e-20))


def correlation_peaks(phases: np.ndarray, longest: float) -> np.ndarray:
    """The delay at which each row's cross-correlation peaks."""
    lags = np.arange(-int(longest * _STEPS), int(longest * _STEPS) + 1)
    return lags[fourier.irfft(phases, 2 * _STEPS * (phases.shape[1] - 1))[:, lags].argmax(1)] / _STEPS


def _candidates(phases: np.ndarray, longest: float) -> np.ndarray:
    """A grid of delays that reaches well beyond those that one pair of microphones mostly shows."""
    steps = int(_STEPS * min(max(1.5 * np.quantile(np.abs(correlation_peaks(phases, longest)), 0.9), 3), longest))
    return np.arange(-steps, steps + 1, 2 * steps // _MOST_CANDIDATES + 1) / _STEPS


def _group_patches(
    phases: np.ndarray, candidates: np.ndarray, sources: int, width: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """One pair's delays, the source that owns each of its bins, and how much more they explain than one delay."""
    spans, bins = phases.shape
    bands = (bins - 1) // width
    used = slice(1, 1 + bands * width)
    turns = np.exp(1j * np.linspace(0, np.pi, bins)[used, None] * candidates).astype(np.complex64)
    patches = phases[:, used].reshape(spans, bands, width).swapaxes(0, 1)
    scores = np.maximum((patches @ turns.reshape(bands, width, -1)).real, 0).reshape(bands * spans, -1)
    chosen = greedy.choose(scores, sources)
    owners = np.full((spans, bins), -1)
    owners[:, used] = scores[:, chosen].argmax(1).reshape(bands, spans).T.repeat(width, 1)
    return candidates[chosen], owners, float(scores[:, chosen].max(1).sum() - scores.sum(0).max())
