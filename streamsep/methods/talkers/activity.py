"""When one talker speaks: a quick gate for their audio, and turns, which are surer and bridge their pauses."""

from collections import deque
from math import exp, inf

from streamsep.turns import TurnNews

SMOOTHING_SECONDS = 0.06
OPENING_EVIDENCE, STAYING_EVIDENCE = 2.5, 1.2  # smoothed, in the units of `shares`
HOLD_SECONDS = 0.5  # for which the gate stays open after the last speech
TURN_EVIDENCE = 1.5  # summed over seconds
PAUSE_SECONDS = 1.2  # a shorter silence does not end a turn
BEFORE_SECONDS, AFTER_SECONDS = 0.1, 0.05  # of speech too faint to be noticed, at the two ends of a turn


class Activity:
    """Voice activity detection with hysteresis, on the evidence of shares.py."""

    def __init__(self, source: int, frame_seconds: float) -> None:
        self._source, self._frame_seconds = source, frame_seconds
        self._step = 1 - exp(-frame_seconds / SMOOTHING_SECONDS)
        self._level = self._evidence = 0.0
        self._start: float | None = None  # of speech that is, or may become, a turn
        self._last = -inf
        self._spoken: deque[float] = deque(maxlen=round(3 / frame_seconds))  # the latest times of speech
        self._is_turn = False
        self.is_open = False

    def confirm(self, start: float, time: float) -> None:
        """The talker is known to have spoken between these times."""
        self._start = start if self._start is None else self._start
        self._last, self._evidence = time, TURN_EVIDENCE

    def reconsider(self, since: float, evidence: float) -> None:
        """Take back what was heard since then, unless this mean evidence still holds: it was a newcomer's."""
        earlier = [time for time in self._spoken if time < since and self._start is not None and time >= self._start]
        if evidence < STAYING_EVIDENCE and (earlier or not self._is_turn):
            self._last, self._level = min(self._last, max(earlier, default=-inf)), 0.0

    def hear(self, evidence: float, time: float) -> TurnNews | None:
        """Take one frame's evidence. Returns the news if a turn has begun or ended."""
        self._level += self._step * (evidence - self._level)
        if self._level > (STAYING_EVIDENCE if self.is_open else OPENING_EVIDENCE):
            self._start = time - BEFORE_SECONDS if self._start is None else self._start
            self._last = time
            self._spoken.append(time)
            self._evidence += self._level * self._frame_seconds
        self.is_open = time - self._last < HOLD_SECONDS
        if self._start is not None and not self._is_turn and self._evidence >= TURN_EVIDENCE:
            self._is_turn = True
            return TurnNews(self._source, max(self._start, 0), None)
        return self.end(time) if time - self._last > (PAUSE_SECONDS if self._is_turn else HOLD_SECONDS) else None

    def end(self, time: float) -> TurnNews | None:
        """End the turn, if there is one, by this time."""
        start, was_turn = self._start, self._is_turn
        self._start, self._is_turn, self._evidence = None, False, 0.0
        if start is None or not was_turn:
            return None
        return TurnNews(self._source, max(start, 0), min(self._last + AFTER_SECONDS, time))
