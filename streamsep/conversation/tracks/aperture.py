"""How far apart the microphones are, from the coherence of the room's diffuse sound."""

from collections import deque
from math import inf, sqrt

import numpy as np

from streamsep.conversation.config import ArrivalTuning
from streamsep.geometry.steering import SPEED_OF_SOUND

_SPANS = np.geomspace(0.02, 2.0, 64)  # metres, among which an estimate chooses


def diffuse_coherence(spans: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The coherence of sound from all directions, between microphones `spans` metres apart: (..., frequencies)."""
    return np.sinc(2 * spans[..., None] * frequencies / SPEED_OF_SOUND)


def phase_coherence(coherence: np.ndarray) -> np.ndarray:
    """The mean phase-only cross-spectrum of Gaussian signals with this coherence, to within 0.03."""
    return coherence * (np.pi / 4 + (1 - np.pi / 4) * coherence**4)


def _radian_of(delays: np.ndarray) -> float:
    known = delays[delays == delays]
    known -= known.sum() / len(known)
    return 1.4 * sqrt(known @ known / len(known))


class Aperture:
    """The distance within each pair of microphones. Pairs are in the order of `np.tril_indices(channels, -1)`."""

    def __init__(self, channels: int, frequencies: np.ndarray, tuning: ArrivalTuning) -> None:
        self.later, self.earlier = np.tril_indices(channels, -1)
        self._channels, self.frequencies, self._tuning = channels, frequencies, tuning
        self._templates = phase_coherence(diffuse_coherence(_SPANS, frequencies))
        self._norms = np.sum(self._templates**2, 1)
        self.reset()

    def reset(self) -> None:
        self._least_radian = self._tuning.least_delay_per_radian_seconds
        self._least_spans = np.zeros(len(self.later))
        self._long_delays: deque[np.ndarray] = deque(maxlen=self._tuning.remembered_long_arrivals)
        self.has_long_delays = False
        self.set_spans(np.full(len(self.later), self._tuning.first_span_metres))

    def pairs_among(self, usable: np.ndarray) -> np.ndarray:
        return usable[self.later] & usable[self.earlier]

    def set_spans(self, spans: np.ndarray) -> None:
        self.spans, self._fitted = spans, np.zeros(0)  # the latter are those from which `estimate` made them
        self.diffuse = phase_coherence(diffuse_coherence(spans, self.frequencies)).astype(np.float32)  # (pairs, bands)
        self.is_wide = bool(spans.max(initial=0) >= self._tuning.wide_span_metres)
        self._radian = float(np.sqrt(np.sum(spans**2) / 2) / self._channels / SPEED_OF_SOUND) or inf

    def delay_per_radian(self, delays: np.ndarray) -> float:
        """Seconds by which a turn of one radian changes these delays, as an RMS, if the array is round.

        Where little but the microphones' own noise was heard, spans are overestimated, and the delays set a bound.
        """
        return min(self._radian, max(_radian_of(delays), self._least_radian))

    def note_delays(self, delays: np.ndarray, longest_expected: float) -> None:
        """Take those of a clear arrival: the array is at least so large. Longer ones than expected must come twice."""
        tuning, apart = self._tuning, np.abs(delays[self.later] - delays[self.earlier])
        if np.fmax.reduce(apart) > min(longest_expected, tuning.wide_span_metres / SPEED_OF_SOUND):
            differences = [np.fmax.reduce(np.abs(apart - earlier)) for earlier in self._long_delays]
            self._long_delays.append(apart)
            if not min(differences, default=inf) < tuning.same_delays_seconds:
                return
            self._least_spans = np.fmax(self._least_spans, np.minimum(SPEED_OF_SOUND * apart, _SPANS[-1]))
            self.has_long_delays = True
        self._least_radian = max(self._least_radian, _radian_of(delays))

    def estimate(self, background: np.ndarray) -> None:
        """Fit the spans to the mean phase-only cross-spectra (pairs, bands) of noise and reverberation."""
        products, norms = background.real @ self._templates.T, self._norms
        scales = np.clip(products / norms, 0.3, 1)  # the microphones' own noise lowers the coherence
        fits = scales * (2 * products - scales * norms)
        spans, is_heard = np.maximum(_SPANS[fits.argmax(1)], self._least_spans), background.any(1)
        if not is_heard.all():
            spans = np.where(is_heard, spans, np.median(spans[is_heard]))
        if not np.array_equal(spans, self._fitted):
            self.set_spans(self._consistent(spans))
            self._fitted = spans

    def _consistent(self, spans: np.ndarray) -> np.ndarray:
        """The nearest spans that points in space can have, by classical scaling. Others give no valid covariance."""
        squares = np.zeros((self._channels, self._channels))
        squares[self.later, self.earlier] = squares[self.earlier, self.later] = spans**2
        centring = np.eye(self._channels) - 1 / self._channels
        values, vectors = np.linalg.eigh(-0.5 * centring @ squares @ centring)
        positions = vectors[:, -3:] * np.sqrt(np.maximum(values[-3:], 0))
        return np.linalg.norm(positions[self.later] - positions[self.earlier], axis=1)
