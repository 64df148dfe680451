"""When one talker speaks: a quick gate for their audio, and turns, which are surer and bridge their pauses."""

from collections import deque
from math import exp, inf

from streamsep.conversation.config import ActivityTuning

Boundary = tuple[float, float | None]  # a turn's start, and its end or None when it has just begun


class Activity:
    """Voice activity detection with hysteresis, on the talker's evidence in each frame (spatial/weights.py)."""

    def __init__(self, frame_seconds: float, tuning: ActivityTuning) -> None:
        self._frame_seconds, self._tuning = frame_seconds, tuning
        self._step = 1 - exp(-frame_seconds / tuning.smoothing_seconds)
        self._smoothed = self._summed = 0.0  # evidence
        self._start: float | None = None  # of speech that is, or may become, a turn
        self._last = -inf
        self._speech_times: deque[float] = deque(maxlen=round(3 / frame_seconds))  # more than `retract` looks back
        self._is_turn = self.is_open = False

    def update(self, evidence: float, time: float) -> Boundary | None:
        """Take one frame's evidence. Returns the boundary if a turn has begun or ended."""
        tuning = self._tuning
        self._smoothed += self._step * (evidence - self._smoothed)
        if self._smoothed > (tuning.staying_nats if self.is_open else tuning.opening_nats):
            self._start = time - tuning.margin_seconds[0] if self._start is None else self._start
            self._last = time
            self._speech_times.append(time)
            self._summed += self._smoothed * self._frame_seconds
        self.is_open = time - self._last < tuning.hold_seconds
        if self._start is not None and not self._is_turn and self._summed >= tuning.turn_nat_seconds:
            self._is_turn = True
            return max(self._start, 0), None
        longest_silence = tuning.pause_seconds if self._is_turn else tuning.hold_seconds
        return self.end_turn(time) if time - self._last > longest_silence else None

    def force_turn(self, start: float, time: float) -> None:
        """The talker is known to have spoken between these times, so the next `update` begins a turn."""
        self._start = start if self._start is None else self._start
        self._last, self._summed = time, self._tuning.turn_nat_seconds

    def retract(self, since: float, evidence: float) -> None:
        """Drop the speech since then, which was a newcomer's, unless its recomputed mean evidence still holds."""
        earlier = [time for time in self._speech_times if self._start is not None and self._start <= time < since]
        if evidence < self._tuning.staying_nats and (earlier or not self._is_turn):
            self._last, self._smoothed = min(self._last, max(earlier, default=-inf)), 0.0

    def end_turn(self, time: float) -> Boundary | None:
        """End the turn, if there is one, no later than this time."""
        start, was_turn = self._start, self._is_turn
        self._start, self._is_turn, self._summed = None, False, 0.0
        if start is None or not was_turn:
            return None
        return max(start, 0), min(self._last + self._tuning.margin_seconds[1], time)
