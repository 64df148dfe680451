"""Who spoke when and where, as far back as the page shows it."""

from collections import deque
from typing import Any

from streamsep.turns import UNASSIGNED, TurnLog, TurnNews
from streamsep.wire.message import Message
from streamsep.wire.turn_following import TurnFollower, numbers_in

TIMELINE_SECONDS = 300
PATH_SECONDS = 60
_PATH_STEP_SECONDS = 0.5
_MOST_TURNS = 1000
_FAINT_DB = 10


class Conversation:
    """Of one run of a publisher, since this monitor first heard it. Times are seconds into the stream."""

    def __init__(self) -> None:
        self._follower = TurnFollower()
        self._since: float | None = None
        self._turns = TurnLog(_MOST_TURNS)
        self._spoken: dict[int, float] = {}  # seconds, in the turns that have ended
        self._peaks: dict[int, float] = {}  # in dB
        self._faint: set[int] = set()  # the sources that are well under their own peak
        self._paths: dict[int, deque[tuple[float, float]]] = {}  # (time, azimuth) while each talker speaks

    def take(self, message: Message) -> None:
        for each in self._follower.take(message):
            self._turns.add(each)
            self._spoken[each.source] = self._spoken.get(each.source, 0) + (each.end or each.start) - each.start
        if message.kind == "status":
            if self._since is None or self._follower.time < self._since:
                self._since = self._follower.time
            self._follow_levels(message)
            self._follow_directions(message)

    def is_speaking(self, source: int) -> bool:
        return source in self._turns.begun

    def is_only_noise(self, source: int) -> bool:
        """With a given count, the noise stays in a talker's output and sounds between their turns."""
        return self._follower.is_estimating and source in self._faint and not self.is_speaking(source)

    def to_json(self) -> dict[str, Any]:
        """`talkers` has each one's track, seconds of speech, turns as (start, end), and path as (age, azimuth).

        An age is a share of PATH_SECONDS.
        """
        now = self._follower.time
        shown = [turn for turn in self._turns.until(now) if turn.end > now - TIMELINE_SECONDS]
        talkers = [
            {
                "track": "unassigned" if source == UNASSIGNED else str(source),
                "seconds": self._spoken.get(source, 0)
                + max(now - self._turns.begun.get(source, TurnNews(0, now, None)).start, 0),
                "turns": [(round(turn.start, 2), round(turn.end, 2)) for turn in shown if turn.source == source],
                "path": [
                    (round((now - time) / PATH_SECONDS, 3), round(azimuth, 1))
                    for time, azimuth in self._paths.get(source, ())
                    if 0 <= now - time < PATH_SECONDS
                ],
            }
            for source in sorted(self._spoken, key=lambda source: (source == UNASSIGNED, source))
        ]
        first = min([self._since or 0, *(turn.start for turn in shown)])
        since = max(first, now - TIMELINE_SECONDS)
        return {"from": since, "now": now, "talkers": talkers, "isEstimated": self._follower.is_estimating}

    def _follow_levels(self, message: Message) -> None:
        self._faint = set()
        for source, level in enumerate(numbers_in(message, "levels_db"), 1):
            if level is not None:
                self._peaks[source] = max(self._peaks.get(source, level), level)
                if level < self._peaks[source] - _FAINT_DB:
                    self._faint.add(source)

    def _follow_directions(self, message: Message) -> None:
        now = self._follower.time
        for source, azimuth in enumerate(numbers_in(message, "azimuths_deg"), 1):
            path = self._paths.setdefault(source, deque(maxlen=round(PATH_SECONDS / _PATH_STEP_SECONDS)))
            is_due = not path or now >= path[-1][0] + _PATH_STEP_SECONDS
            if azimuth is not None and self.is_speaking(source) and is_due:
                path.append((now, azimuth))
