"""How far apart the microphones are, from the coherence of the room's diffuse sound."""

from collections import deque
from itertools import compress
from math import dist, hypot, inf, sqrt
from statistics import median

import numpy as np

from streamsep.conversation.config import ArrivalTuning
from streamsep.geometry.steering import SPEED_OF_SOUND

_SPANS = np.geomspace(0.02, 2.0, 64)  # metres, among which an estimate chooses


def diffuse_coherence(spans: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The coherence of sound from all directions, between microphones `spans` metres apart: (..., frequencies)."""
    return np.sinc(2 * spans[..., None] * frequencies / SPEED_OF_SOUND)


def phase_coherence(coherence: np.ndarray) -> np.ndarray:
    """The mean phase-only cross-spectrum of Gaussian signals with this coherence, to within 0.03."""
    return coherence * (np.pi / 4 + (1 - np.pi / 4) * np.square(np.square(coherence)))


def _known(delays: np.ndarray) -> list[float]:
    return [each for each in delays.tolist() if each == each]


def _radian_of(delays: list[float]) -> float:
    return 1.4 * dist(delays, [sum(delays) / len(delays)] * len(delays)) / sqrt(len(delays))


class Aperture:
    """The distance within each pair of microphones. Pairs are in the order of `np.tril_indices(channels, -1)`."""

    def __init__(self, channels: int, frequencies: np.ndarray, tuning: ArrivalTuning) -> None:
        self.later, self.earlier = np.tril_indices(channels, -1)
        self._channels, self.frequencies, self._tuning = channels, frequencies, tuning
        self._templates = phase_coherence(diffuse_coherence(_SPANS, frequencies))
        self._centring = np.eye(channels) - 1 / channels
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
        self.spans, self.widest = spans, max(spans.tolist(), default=0.0)
        self._fitted: list[float] = []  # the spans from which `estimate` made these
        self.diffuse = phase_coherence(diffuse_coherence(spans, self.frequencies)).astype(np.float32)  # (pairs, bands)
        self.is_wide = self.widest >= self._tuning.wide_span_metres
        self._radian = hypot(*spans.tolist()) / sqrt(2) / self._channels / SPEED_OF_SOUND or inf

    def delay_per_radian(self, delays: np.ndarray) -> float:
        """Seconds by which a turn of one radian changes these delays, as an RMS, if the array is round.

        Where little but the microphones' own noise was heard, spans are overestimated, and the delays set a bound.
        """
        return min(self._radian, max(_radian_of(_known(delays)), self._least_radian))

    def note_delays(self, delays: np.ndarray, longest_expected: float) -> None:
        """Take those of a clear arrival: the array is at least so large. Longer ones than expected must come twice."""
        tuning, known = self._tuning, _known(delays)
        if max(known) - min(known) > min(longest_expected, tuning.wide_span_metres / SPEED_OF_SOUND):
            apart = np.abs(delays[self.later] - delays[self.earlier])
            differences = [np.fmax.reduce(np.abs(apart - earlier)) for earlier in self._long_delays]
            self._long_delays.append(apart)
            if not min(differences, default=inf) < tuning.same_delays_seconds:
                return
            self._least_spans = np.fmax(self._least_spans, np.minimum(SPEED_OF_SOUND * apart, _SPANS[-1]))
            self.has_long_delays = True
        self._least_radian = max(self._least_radian, _radian_of(known))

    def estimate(self, background: np.ndarray) -> None:
        """Fit the spans to the real mean phase-only cross-spectra (pairs, bands) of noise and reverberation."""
        products, norms = background @ self._templates.T, self._norms
        scales = np.minimum(np.maximum(products / norms, 0.3), 1)  # the microphones' own noise lowers the coherence
        fits = scales * (2 * products - scales * norms)
        spans = np.maximum(_SPANS[fits.argmax(1)], self._least_spans).tolist()
        if not all(is_heard := [product != 0 for product in products[:, 0].tolist()]):
            if not any(is_heard):
                return
            usual = median(compress(spans, is_heard))
            spans = [span if heard else usual for span, heard in zip(spans, is_heard, strict=True)]
        if spans != self._fitted:
            self.set_spans(self._consistent(np.array(spans)))
            self._fitted = spans

    def _consistent(self, spans: np.ndarray) -> np.ndarray:
        """The nearest spans that points in space can have, by classical scaling. Others give no valid covariance."""
        squares = np.zeros((self._channels, self._channels))
        squares[self.later, self.earlier] = squares[self.earlier, self.later] = spans * spans
        values, vectors = np.linalg.eigh(-0.5 * self._centring.dot(squares).dot(self._centring))
        apart = vectors[self.later, -3:] - vectors[self.earlier, -3:]
        return np.sqrt((apart * apart).dot(np.maximum(values[-3:], 0)))
