"""When one source sounds: a quick gate for its audio, and turns, which follow its speech alone."""

from collections import deque
from math import exp, inf

from streamsep.conversation.config import ActivityTuning

Boundary = tuple[float, float | None]  # a turn's start, and its end or None when it has just begun


class Activity:
    """Voice activity detection with hysteresis, on a source's evidence and weight in each frame (spatial/weights.py).

    Any evidence opens the gate, so that no word is cut. A turn needs more: frames in which the source holds a good
    share of the sound, and has a pitch. Weaker frames count only near those. For a source that is always faint, an
    arrival from its place stands in for the share.
    """

    def __init__(self, frame_seconds: float, pause: float, tuning: ActivityTuning) -> None:
        """`pause` is the longest silence within a turn, in seconds."""
        self._frame_seconds, self._pause, self._tuning = frame_seconds, pause, tuning
        self._step = 1 - exp(-frame_seconds / tuning.smoothing_seconds)
        self._evidence = self._weight = 0.0  # both smoothed
        self._last_sound = self._last_share = self._last_sure = self.last_speech = -inf
        self._share_start = 0.0  # of the latest run of frames in which the source had a share
        self._start: float | None = None  # of speech that is, or may become, a turn
        self._sure_seconds = 0.0  # since then
        self._speech_times: deque[float] = deque(maxlen=round(3 / frame_seconds))  # more than `retract` looks back
        self._is_turn = self.is_open = False
        self._is_faint = True  # it has never had a good share

    @property
    def is_speaking(self) -> bool:
        """The gate alone may open on another talker's sound."""
        return self.is_open and self._is_turn

    def update(
        self, evidence: float, weight: float, may_be_voiced: bool, time: float, has_arrival: bool = False
    ) -> Boundary | None:
        """Take one frame. Returns the boundary if a turn has begun or ended."""
        tuning = self._tuning
        self._evidence += self._step * (evidence - self._evidence)
        self._weight += self._step * (weight - self._weight)
        if self._evidence > (tuning.staying_nats if self.is_open else tuning.opening_nats):
            self._last_sound = time
            if self._weight > tuning.least_weight:
                is_strong = self._weight > tuning.sure_weight
                self._is_faint &= not is_strong
                self._take_share((is_strong or (self._is_faint and has_arrival)) and may_be_voiced, time)
        self.is_open = time - self._last_sound < tuning.hold_seconds
        if self._start is not None and not self._is_turn and self._sure_seconds >= tuning.least_turn_seconds:
            self._is_turn = True
            return max(self._start, 0), None
        longest_silence = self._pause if self._is_turn else tuning.hold_seconds
        return self.end_turn(time) if time - self.last_speech > longest_silence else None

    def force_turn(self, start: float, time: float) -> None:
        """The source is known to have spoken between these times, so the next `update` begins a turn."""
        self._start = start if self._start is None else self._start
        self._last_sound = self._last_sure = self.last_speech = time
        self._sure_seconds = self._tuning.least_turn_seconds

    def retract(self, since: float, evidence: float) -> None:
        """Drop the speech since then, which was a newcomer's, unless its recomputed mean evidence still holds."""
        earlier = [time for time in self._speech_times if self._start is not None and self._start <= time < since]
        if evidence < self._tuning.staying_nats and (earlier or not self._is_turn):
            self._last_sound = self._last_sure = self.last_speech = min(self.last_speech, max(earlier, default=-inf))
            self._evidence = self._weight = 0.0

    def end_turn(self, time: float) -> Boundary | None:
        """End the turn, if there is one, no later than this time."""
        start, was_turn = self._start, self._is_turn
        self._start, self._is_turn, self._sure_seconds = None, False, 0.0
        if start is None or not was_turn:
            return None
        start = max(start, 0)
        end = max(self.last_speech - self._tuning.lag_seconds, start + self._frame_seconds)
        return start, max(start, min(end, time))

    def _take_share(self, is_sure: bool, time: float) -> None:
        tuning = self._tuning
        if time - self._last_share > tuning.gap_seconds:
            self._share_start = time
        self._last_share = time
        if is_sure:
            self._last_sure, self._sure_seconds = time, self._sure_seconds + self._frame_seconds
        if time - self._last_sure < tuning.reach_seconds:
            if self._start is None:  # but not within the turn before
                self._start = max(self._share_start - tuning.lag_seconds, time - tuning.reach_seconds, self.last_speech)
            self.last_speech = time
            self._speech_times.append(time)
