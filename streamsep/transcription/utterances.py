"""A turn's audio in pieces that Whisper can take: under its 30 s, and without the silence that it fills with text."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamsep.outputs.transcript import Run

BEFORE_SECONDS, AFTER_SECONDS = 0.2, 0.2  # heard around a turn, whose ends are faint
LONGEST_SECONDS = 24.0
FRAME_SECONDS = 0.02
_BREATH_FRAMES = 10
_ABOVE_BACKGROUND_DB = 8  # the levels of steady noise spread less than this, and those of speech far more
_UNDER_PEAK_DB = 40
_LEAST_SPEECH_SECONDS = 0.12
_MARGIN_SECONDS = 0.5
_HANDOVER_SECONDS = 0.05  # in which a newcomer's voice fades from the unassigned speech over to their own output
_SAME_START_SECONDS = 0.3
_LONGEST_OPENING_SECONDS = 2.0


class Utterance(NamedTuple):
    """Its times are in seconds. The samples may reach a little beyond them.

    One without samples gives its label to the earlier ones within its times.
    """

    source: int
    start: float
    end: float
    samples: np.ndarray
    rate: int
    run: Run | None = None  # only a live stream has one
    label: str | None = None  # in the transcript
    lead: float = 0.0  # by which the samples begin before `start`

    @property
    def seconds(self) -> float:
        return self.end - self.start


def spoken_part(source: int, start: float, end: float, samples: np.ndarray, rate: int, first: float) -> list[Utterance]:
    """The speech in a turn's finite samples, which begin at the time `first`. There may be none."""
    loud = loud_moments(samples, rate)
    if len(loud) * FRAME_SECONDS < _LEAST_SPEECH_SECONDS:
        return []
    onset, offset = max(float(loud[0]) - _MARGIN_SECONDS, 0), float(loud[-1]) + _MARGIN_SECONDS
    start, end = max(start, first + onset), min(end, first + offset)
    kept = samples[round(onset * rate) : round(offset * rate)]
    return [Utterance(source, start, end, kept, rate, lead=start - first - onset)] if end > start else []


def loud_moments(samples: np.ndarray, rate: int, under_peak_db: float = _UNDER_PEAK_DB) -> np.ndarray:
    """When the frames begin that stand out of the background, in seconds."""
    powers, frame = _frame_powers(samples, rate)
    if not powers.any():
        return np.zeros(0)
    background = np.quantile(powers[powers > 0], 0.1)
    least = max(background * 10 ** (_ABOVE_BACKGROUND_DB / 10), powers.max() / 10 ** (under_peak_db / 10))
    return np.flatnonzero(powers > least) * frame / rate


def halves(utterance: Utterance) -> list[Utterance]:
    samples, cut = utterance.samples, breath_in(utterance.samples[: len(utterance.samples) * 2 // 3], utterance.rate)
    time = utterance.start - utterance.lead + cut / utterance.rate
    first = utterance._replace(end=time, samples=samples[:cut])
    return [first, utterance._replace(start=time, samples=samples[cut:], lead=0.0)]


def owned_span(start: float, end: float, previous_end: float, next_start: float) -> tuple[float, float]:
    """When a turn's output is surely its speaker's, given the nearest turns of other people there."""
    return max(previous_end, min(previous_end + AFTER_SECONDS, start)), max(end, next_start - BEFORE_SECONDS)


def silent_outside(span: tuple[float, float], samples: np.ndarray, first: int, rate: int) -> np.ndarray:
    """Of samples that begin with the sample `first`."""
    times = (first + np.arange(len(samples))) / rate
    return np.where((times >= span[0]) & (times < span[1]), samples, 0)


def with_opening(own: np.ndarray, unassigned: np.ndarray, rate: int) -> np.ndarray:
    """A stream has a newcomer's first syllables among the unassigned speech, and their output silent until then."""
    silent = int(np.argmax(own != 0))
    head = silent + round(_HANDOVER_SECONDS * rate) if silent else 0
    return np.concatenate([own[:head] + unassigned[:head], own[head:]])


def is_opening(start: float, end: float, first_starts: Iterable[float]) -> bool:
    """Whether unassigned speech is that of `with_opening`, given when each talker's first turn on an output began."""
    return end - start < _LONGEST_OPENING_SECONDS and any(abs(start - at) < _SAME_START_SECONDS for at in first_starts)


def breath_in(samples: np.ndarray, rate: int) -> int:
    """Where to cut a turn that is too long, so that no word is split: the quietest moment of the second half."""
    powers, frame = _frame_powers(samples, rate)
    later = np.convolve(powers[len(powers) // 2 :], np.ones(_BREATH_FRAMES), "valid")
    return (len(powers) // 2 + int(later.argmin()) + _BREATH_FRAMES // 2) * frame


def _frame_powers(samples: np.ndarray, rate: int) -> tuple[np.ndarray, int]:
    """Without any DC offset; and the samples in a frame."""
    frame = round(FRAME_SECONDS * rate)
    return samples[: len(samples) // frame * frame].reshape(-1, frame).var(1, dtype=float), frame


class TurnCutter:
    """Makes utterances of one turn, as far as it is known. `read(first, last)` gives its source's samples."""

    def __init__(self, source: int, start: float, rate: int, read: Callable[[int, int], np.ndarray]) -> None:
        self._source, self._start, self._rate, self._read = source, start, rate, read
        self._first = max(round((start - BEFORE_SECONDS) * rate), 0)

    def up_to(self, time: float) -> Iterator[Utterance]:
        """The pieces that need not wait for the end of a turn that has lasted until this time."""
        longest = round(LONGEST_SECONDS * self._rate)
        while self._first + longest < time * self._rate:
            samples = self._read(self._first, self._first + longest)
            cut = breath_in(samples, self._rate)
            end = (self._first + cut) / self._rate
            yield from self._spoken(samples[:cut], end)
            self._first, self._start = self._first + cut, end

    def ended_at(self, time: float) -> Iterator[Utterance]:
        """All the rest."""
        yield from self.up_to(time)
        if time > self._start:
            yield from self._spoken(self._read(self._first, round((time + AFTER_SECONDS) * self._rate)), time)

    def _spoken(self, samples: np.ndarray, end: float) -> list[Utterance]:
        return spoken_part(self._source, self._start, end, samples, self._rate, self._first / self._rate)
