"""Which outputs are free, and the turns on each. They count from 1, as users see them; `Source.output` has one."""

from streamsep.conversation.speech.activity import Boundary
from streamsep.turns import UNASSIGNED, TurnLog, TurnNews


class Outputs:
    def __init__(self, most: int) -> None:
        self.free = set(range(1, 1 + most))
        self.count = 0  # that have ever had a talker; a released one goes on, silent
        self.turns = TurnLog()  # those of unassigned speech too, as source UNASSIGNED
        self._news: list[TurnNews] = []

    def assign(self, wanted: int | None = None) -> int:
        """Take the wanted output, or else the lowest that is free, or else UNASSIGNED."""
        self.free.discard(output := min(self.free, default=UNASSIGNED) if wanted is None else wanted)
        self.count = max(self.count, output)
        return output

    def release(self, output: int) -> None:
        if output > UNASSIGNED:
            self.free.add(output)

    def record(self, output: int, boundary: Boundary | None) -> None:
        """Of a source's turn. One without an output has no turns of its own."""
        if output > UNASSIGNED:
            self._add(output, boundary)

    def record_unassigned(self, boundary: Boundary | None) -> None:
        self._add(UNASSIGNED, boundary)

    def take_news(self) -> list[TurnNews]:
        news, self._news = self._news, []
        return news

    def _add(self, output: int, boundary: Boundary | None) -> None:
        if boundary:
            self._news.append(news := TurnNews(output, *boundary))
            self.turns.add(news)
