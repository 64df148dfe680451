"""What the page shows of a conversation. It is kept here, so that a page that is opened late has it too."""

from collections import deque
from typing import Any

from streamsep.turns import TurnLog
from streamsep.wire.message import Message
from streamsep.wire.turn_following import TurnFollower, numbers_in

TIMELINE_SECONDS = 300
PATH_SECONDS = 60
_PATH_STEP_SECONDS = 0.5
_MOST_TURNS = 1000


class Conversation:
    """Of one run of a publisher, since this monitor first heard it. Times are seconds into the stream."""

    def __init__(self) -> None:
        self._follower = TurnFollower()
        self._since: float | None = None
        self._turns = TurnLog(_MOST_TURNS)
        self._spoken: dict[int, float] = {}  # seconds, in the turns that have ended
        self._paths: dict[int, deque[tuple[float, float]]] = {}  # (time, azimuth) while each talker speaks

    def take(self, message: Message) -> bool:
        """Returns whether a turn began or ended."""
        news = self._follower.take(message)
        for each in news:
            self._turns.add(each)
            self._spoken[each.source] = self._spoken.get(each.source, 0) + (each.end or each.start) - each.start
        if message.kind == "status":
            if self._since is None or self._follower.time < self._since:
                self._since = self._follower.time
            self._follow_directions(message)
        return bool(news)

    def to_json(self) -> dict[str, Any]:
        """`talkers` has each one's number, seconds of speech, turns as (start, end), and path as (age, azimuth).

        An age is a share of PATH_SECONDS.
        """
        now = self._follower.time
        shown = [turn for turn in self._turns.until(now) if turn.end > now - TIMELINE_SECONDS]
        talkers = [
            {
                "source": source,
                "seconds": self._spoken.get(source, 0) + max(now - self._turns.begun.get(source, now), 0),
                "turns": [(round(turn.start, 2), round(turn.end, 2)) for turn in shown if turn.source == source],
                "path": [
                    (round((now - time) / PATH_SECONDS, 3), round(azimuth, 1))
                    for time, azimuth in self._paths.get(source, ())
                    if 0 <= now - time < PATH_SECONDS
                ],
            }
            for source in sorted(self._spoken)
        ]
        first = min([self._since or 0, *(turn.start for turn in shown)])
        return {"from": max(first, now - TIMELINE_SECONDS), "now": now, "talkers": talkers}

    def _follow_directions(self, message: Message) -> None:
        now = self._follower.time
        for source, azimuth in enumerate(numbers_in(message, "azimuths_deg"), 1):
            path = self._paths.setdefault(source, deque(maxlen=round(PATH_SECONDS / _PATH_STEP_SECONDS)))
            is_due = not path or now >= path[-1][0] + _PATH_STEP_SECONDS
            if azimuth is not None and source in self._turns.begun and is_due:
                path.append((now, azimuth))
