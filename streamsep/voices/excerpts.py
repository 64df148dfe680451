"""Cut the talkers' turns into pieces for the voice model, as their audio comes."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamsep.turns import UNASSIGNED, TurnNews
from streamsep.voices.likeness import LEAST_SECONDS, PIECE_SECONDS, Piece
from streamsep.voices.model import VoiceModel

_KEPT_SECONDS = 2 * PIECE_SECONDS


class Excerpt(NamedTuple):
    turn: TurnNews  # of its beginning
    start: float
    end: float
    audio: list[np.ndarray]  # in parts, each (samples,) or (samples, microphones)

    def embedded(self, model: VoiceModel, rate: int) -> Piece:
        samples = np.concatenate(self.audio) if self.audio else np.zeros(0)
        if samples.ndim > 1:
            samples = samples[:, np.square(samples).sum(0).argmax()]
        samples = samples[samples != 0]  # an output is silent while its talker is
        embedding = model.embed(samples, rate) if len(samples) >= LEAST_SECONDS * rate else None
        return Piece(self.turn.speaker or "", self.start, self.end, embedding, len(samples) / rate)


@dataclass
class _Turn:
    news: TurnNews
    cut: float  # up to which it has been given out
    end: float | None = None


class Excerpts:
    """Each turn's excerpts follow one another, and cover all of it."""

    def __init__(self, rate: int, is_due: Callable[[TurnNews, float, float], bool] = lambda *_: False) -> None:
        """`is_due` may ask for an excerpt before it is whole, given its seconds and those of the silence since."""
        self._rate, self._is_due, self._samples = rate, is_due, 0
        self._audio: deque[tuple[int, np.ndarray]] = deque()
        self._turns: list[_Turn] = []

    @property
    def speaking(self) -> list[TurnNews]:
        return [turn.news for turn in self._turns]

    def push(self, audio: np.ndarray, news: list[TurnNews], last_speech: Callable[[int], float]) -> Iterator[Excerpt]:
        """The next samples of all outputs, and news that may be ahead of them. `last_speech` gives a source's."""
        while self._audio and self._audio[0][0] + len(self._audio[0][1]) < self._samples - _KEPT_SECONDS * self._rate:
            self._audio.popleft()
        self._audio.append((self._samples, audio))
        self._samples += len(audio)
        for each in news:
            if each.end is None and each.source != UNASSIGNED:
                self._turns.append(_Turn(each, each.start))
            for turn in self._turns:
                if turn.end is None and turn.news.source == each.source:
                    turn.end = each.end
        now = self._samples / self._rate
        for turn in list(self._turns):
            until = min(last_speech(turn.news.source) if turn.end is None else turn.end, now)
            is_over = turn.end is not None and turn.end <= now + 1e-6
            # A whole piece waits a little, so that no stump is left of the turn.
            while until - turn.cut > PIECE_SECONDS + LEAST_SECONDS:
                yield self._cut(turn, turn.cut + PIECE_SECONDS)
            if is_over and turn.end is not None:
                self._turns.remove(turn)
                yield self._cut(turn, turn.end)
            elif self._is_due(turn.news, until - turn.cut, now - until):
                yield self._cut(turn, until)

    def _cut(self, turn: _Turn, end: float) -> Excerpt:
        start = min(turn.cut, end)
        first, last, turn.cut = round(start * self._rate), round(end * self._rate), end
        column = turn.news.source - 1
        parts = [
            part[max(first - at, 0) : last - at, column] for at, part in self._audio if first - len(part) < at < last
        ]
        return Excerpt(turn.news, start, end, parts)
