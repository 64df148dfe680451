"""Which talker is on which output, under which speaker's label, and the turns there. Outputs count from 1."""

from streamsep.conversation.sources import EXCLUDED, Source
from streamsep.conversation.speech.activity import Boundary
from streamsep.turns import UNASSIGNED, TurnNews


class Outputs:
    def __init__(self, most: int) -> None:
        self.free = set(range(1, 1 + most))
        self.count = 0  # that have ever had a talker; a released one goes on, silent
        self.is_overfull = False  # a talker has found no free output
        self.spoken_seconds = self.unassigned_seconds = 0.0  # of the turns that have ended
        self._speakers = 0
        self._news: list[TurnNews] = []

    def seat(self, talker: Source, is_wanted: bool, time: float) -> None:
        """Give a wanted talker an output, if they lack one: their former one, or else the lowest that is free."""
        if not is_wanted:
            self.unseat(talker, time)
        elif talker.output <= UNASSIGNED and not self.free:
            talker.output, self.is_overfull = UNASSIGNED, True
        elif talker.output <= UNASSIGNED:
            talker.activity.end_turn(time)  # whose beginning nobody was told of
            talker.output = talker.former_output if talker.former_output in self.free else min(self.free)
            self.free.remove(talker.output)
            self.count = max(self.count, talker.output)
            if talker.speaker is None:
                self._speakers += 1
                talker.speaker = f"speaker_{self._speakers}"

    def unseat(self, talker: Source, time: float) -> None:
        if talker.output > UNASSIGNED:
            self.record(talker, talker.activity.end_turn(time))
            self.free.add(talker.output)
            talker.former_output = talker.output
        talker.output = EXCLUDED

    def mute(self, talker: Source, is_muted: bool, time: float) -> None:
        if is_muted != talker.is_muted:
            self.record(talker, talker.activity.end_turn(time))
            talker.is_muted = is_muted

    def record(self, source: Source, boundary: Boundary | None) -> None:
        """Of a source's turn. One without an output, or muted, has no turns of its own."""
        if boundary and source.output > UNASSIGNED and not source.is_muted:
            self._news.append(TurnNews(source.output, *boundary, source.speaker))
            self.spoken_seconds += _seconds(boundary)

    def record_unassigned(self, boundary: Boundary | None) -> None:
        if boundary:
            self._news.append(TurnNews(UNASSIGNED, *boundary))
            self.unassigned_seconds += _seconds(boundary)

    def take_news(self) -> list[TurnNews]:
        news, self._news = self._news, []
        return news


def _seconds(boundary: Boundary) -> float:
    start, end = boundary
    return 0 if end is None else end - start
