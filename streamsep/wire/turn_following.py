"""The turns of any stream: those that it publishes, or else those that its levels show."""

from typing import Any

from streamsep import limits
from streamsep.turns import LevelTurns, TurnNews
from streamsep.wire.message import LARGEST_INTEGER, UNASSIGNED_TURNS, Message
from streamsep.wire.status import SILENCE_DB

_LONGEST_LABEL = 200


def number_or_none(value: Any) -> float | None:
    return value if type(value) in (int, float) and abs(value) <= LARGEST_INTEGER else None


def numbers_in(message: Message, field: str) -> list[float | None]:
    """A list of status/, with None for each entry that is no number."""
    values = message.header.get(field)
    return list(map(number_or_none, values[: limits.SOURCES])) if isinstance(values, list) else []


def label_or_none(value: Any) -> str | None:
    """A speaker's. Earlier publishers send none."""
    return value[:_LONGEST_LABEL].encode(errors="replace").decode() if isinstance(value, str) and value else None


def speakers_in(message: Message) -> dict[int, str | None]:
    """Who has each output, by status/. Empty if it does not say."""
    labels = message.header.get("speakers")
    return dict(enumerate(map(label_or_none, labels[: limits.SOURCES]), 1)) if isinstance(labels, list) else {}


class TurnFollower:
    """Of one run of a publisher, in seconds from its start. Subscribe to status/, turns/ and, for those of
    the source UNASSIGNED too, unassigned_turns/.

    Every turn is told when it begins and when it ends, also if one of the two messages was missed. A turn has no
    `speaker` if its publisher names none.
    """

    def __init__(self) -> None:
        self.time = 0.0  # that the stream has reached
        self._by_level: LevelTurns | None = LevelTurns()
        self._has_status = False
        self._open: dict[int, TurnNews] = {}

    @property
    def is_estimating(self) -> bool:
        """Whether the turns come from the levels."""
        return self._by_level is not None

    def take(self, message: Message) -> list[TurnNews]:
        if message.kind not in ("status", "turns", "unassigned_turns", "end"):
            return []
        self.time = max(message.start / message.rate, 0)
        if message.kind == "end":
            return self.finish()
        told = self._in_turns(message) if message.topic in ("turns/", UNASSIGNED_TURNS) else self._in_status(message)
        return [news for each in told for news in self._paired(each)]

    def finish(self) -> list[TurnNews]:
        """End every turn."""
        known = self._by_level.finish() if self._by_level else []
        ends = dict.fromkeys(self._open, self.time) | {each.source: each.end or 0 for each in known}
        return [news for source, end in ends.items() for news in self._paired(TurnNews(source, end, end))]

    def _in_turns(self, message: Message) -> list[TurnNews]:
        self._by_level = None
        start, end = message.header["turn_start"], message.header["turn_end"]
        times = start / message.rate, None if end is None else end / message.rate
        return [TurnNews(message.source, *times, label_or_none(message.header.get("speaker")))]

    def _in_status(self, message: Message) -> list[TurnNews]:
        is_first, self._has_status = not self._has_status, True
        if message.header.get("max_sources"):
            self._by_level = None
        if self._by_level:
            levels = [SILENCE_DB if level is None else level for level in numbers_in(message, "levels_db")]
            return self._by_level.update(self.time, levels)
        active = message.header.get("active")
        if not is_first or not isinstance(active, list):
            return []
        speaking = [source for source, is_on in enumerate(active[: limits.SOURCES], 1) if is_on is True]
        speakers = speakers_in(message)
        return [
            TurnNews(source, self.time, None, speakers.get(source)) for source in speaking if source not in self._open
        ]

    def _paired(self, news: TurnNews) -> list[TurnNews]:
        source, start, end, speaker = news
        begun, missed = self._open.pop(source, None), []
        if begun and (end is None or (start > begun.start and speaker not in (None, begun.speaker))):
            missed, begun = [begun._replace(start=min(begun.start, start), end=start)], None
        if end is None:
            self._open[source] = news
            return [*missed, news]
        if begun is None:
            return [*missed, news._replace(end=None), news]
        return [TurnNews(source, min(begun.start, end), end, speaker or begun.speaker)]
