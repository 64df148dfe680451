"""Who spoke when: turns, their log, and their detection from levels for the methods that report none."""

import re
import unicodedata
from collections import deque
from collections.abc import Iterable, Sequence
from math import inf
from statistics import median
from typing import NamedTuple

import numpy as np

from streamsep.errors import UsageError
from streamsep.limits import NAME_CHARACTERS

STEP_SECONDS = 0.125  # for each level of a recording
UNDER_LOUDEST_DB = 15  # a silent talker's output leaks less of the others than this
UNDER_PEAK_DB = 30
PEAK_FALL_DB = 0.07  # a second
ABOVE_FLOOR_DB = 6  # so that steady noise is no turn
FLOOR_SECONDS = 15
NOISE_UNDER_PEAK_DB = 20  # a usual level above this is of someone who speaks on and on
PAUSE_SECONDS = 1.2  # a shorter silence does not end a turn
LEAD_SECONDS = 0.1
UNASSIGNED = 0  # in place of a source's number, for speech that is on no talker's output

_OUR_LABELS = re.compile(r"(speaker|source)[ _]?\d+|unknown|unassigned|<na>", re.IGNORECASE)
# Controls, ends of lines, what reverses the text that follows, and what is no character.
_NOT_IN_NAMES = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


class Turn(NamedTuple):
    """A stretch in which one talker speaks. Sources count from 1, and times are in seconds."""

    source: int
    start: float
    end: float


class TurnNews(NamedTuple):
    """Told once when a turn begins, with `end` None, and again when it is over."""

    source: int
    start: float
    end: float | None
    speaker: str | None = None  # the person's label, such as "speaker_3"; the news of the turn's end has the last word


class SpeakerTurn(NamedTuple):
    """A `Turn` with its person's label. An output may have several people, one after another."""

    speaker: str
    source: int
    start: float
    end: float


class Bearing(NamedTuple):
    """Where a talker is at some time while they speak, in degrees."""

    time: float
    source: int
    azimuth: float
    elevation: float | None


def speaker_of(source: int, label: str | None = None) -> str:
    """Without a label, a speaker has their source's number."""
    return label or f"speaker_{source}"


def checked_name(text: str) -> str:
    """A person's name in any script, composed (NFC), trimmed, and with one plain space between its words."""
    name = unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b")
    if _NOT_IN_NAMES.search(name):
        raise UsageError(f"The name {name[:NAME_CHARACTERS]!r} has a control character, or is not UTF-8: retype it.")
    name = " ".join(name.split())
    if all(unicodedata.category(each) in ("Cf", "Zs") for each in name):
        raise UsageError("A name is empty: give one, such as Ada.")
    if len(name) > NAME_CHARACTERS:
        raise UsageError(f"The name {name[:20]!r}... has over {NAME_CHARACTERS} characters: shorten it.")
    if _OUR_LABELS.fullmatch(name):
        raise UsageError(f"The name {name!r} looks like one of streamsep's own labels: choose another.")
    return name


def seconds_in(turns: Iterable[Turn]) -> float:
    return sum(turn.end - turn.start for turn in turns)


class TurnLog:
    """The turns that some `TurnNews` told of. Each list is by start, and a turn that is going on ends `now`."""

    def __init__(self, most: int | None = None) -> None:
        self._ended: deque[TurnNews] = deque(maxlen=most)
        self.begun: dict[int, TurnNews] = {}  # each source's turn that has not ended

    def add(self, news: TurnNews) -> None:
        self.begun[news.source] = news
        if news.end is not None:
            self._ended.append(self.begun.pop(news.source))

    def forget_before(self, time: float) -> None:
        while self._ended and (self._ended[0].end or 0) < time:
            self._ended.popleft()

    def by_speaker(self, now: float) -> list[SpeakerTurn]:
        """The talkers' turns."""
        return [turn for turn in self._all(now) if turn.source != UNASSIGNED]

    def until(self, now: float) -> list[Turn]:
        return [Turn(*turn[1:]) for turn in self.by_speaker(now)]

    def unassigned(self, now: float) -> list[Turn]:
        return [Turn(*turn[1:]) for turn in self._all(now) if turn.source == UNASSIGNED]

    def _all(self, now: float) -> list[SpeakerTurn]:
        turns = [
            SpeakerTurn(speaker_of(source, speaker), source, start, max(start, now) if end is None else end)
            for source, start, end, speaker in (*self._ended, *self.begun.values())
        ]
        return sorted(turns, key=lambda turn: (turn.start, turn.source))


class LevelTurns:
    """A source is `active` if it is near the loudest and the recent peak, and above its floor.

    That is its usual recent level, as far as the room's noise can explain it, and at least its lowest. The lowest alone
    would not do, since the noise moves from one output to another while a model learns.
    """

    def __init__(self, above_floor_db: float = ABOVE_FLOOR_DB) -> None:
        self._above_floor_db = above_floor_db
        self.active: list[bool] = []
        self._recent: deque[tuple[float, list[float]]] = deque()
        self._peak = -inf
        self._open: dict[int, tuple[float, float]] = {}  # each source's start, and when it last sounded

    def update(self, time: float, levels_db: Sequence[float]) -> list[TurnNews]:
        """Take the levels since the last call, of the audio up to this time in seconds."""
        previous = self._recent[-1][0] if self._recent else time - STEP_SECONDS
        if time <= previous or not len(levels_db):
            return []
        self._recent.append((time, list(levels_db)))
        while self._recent[0][0] < time - FLOOR_SECONDS:
            self._recent.popleft()
        self._peak = max(self._peak - PEAK_FALL_DB * (time - previous), *levels_db)
        least = max(max(levels_db) - UNDER_LOUDEST_DB, self._peak - UNDER_PEAK_DB)
        loudest = sorted(max(levels) for _, levels in self._recent)
        noise = min(loudest[len(loudest) // 20] + 3, self._peak - NOISE_UNDER_PEAK_DB)  # outputs share it, hence 3 dB
        news, self.active = [], [False] * len(levels_db)
        for index, level in enumerate(levels_db):
            source, past = index + 1, [(at, levels[index]) for at, levels in self._recent if index < len(levels)]
            own = [earlier for _, earlier in past]
            threshold = max(least, max(min(own), min(median(own), noise)) + self._above_floor_db)
            if level > threshold:
                self.active[index] = True
                if source not in self._open:
                    # Speech that was there from the first moment shows as such only after its first dip.
                    first = next(at for at, earlier in past if at >= time - PAUSE_SECONDS / 2 and earlier > threshold)
                    self._open[source] = max(min(first - STEP_SECONDS, previous) - LEAD_SECONDS, 0), time
                    news.append(TurnNews(source, self._open[source][0], None))
                self._open[source] = self._open[source][0], time
            elif source in self._open and time - self._open[source][1] > PAUSE_SECONDS:
                news.append(TurnNews(source, *self._open.pop(source)))
        return news

    def finish(self) -> list[TurnNews]:
        """End every turn."""
        ended, self._open = self._open, {}
        return [TurnNews(source, *span) for source, span in ended.items()]


def turns_by_level(steps: Iterable[np.ndarray], rate: int) -> list[Turn]:
    """Of a recording's sources, in pieces (samples, sources) of about STEP_SECONDS."""
    finder, news, samples = LevelTurns(), [], 0
    for step in steps:
        samples += len(step)
        news += finder.update(samples / rate, 10 * np.log10(np.square(step, dtype=float).mean(0) + 1e-30))
    ended = [Turn(source, start, end) for source, start, end, _ in (*news, *finder.finish()) if end is not None]
    return sorted(ended, key=lambda turn: turn.start)
