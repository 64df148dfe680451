"""Which outputs are free, and the turns on each. They count from 1, as users see them; `Talker.output` has one."""

from streamsep.conversation.speech.activity import Boundary
from streamsep.turns import TurnLog, TurnNews


class Outputs:
    def __init__(self, most: int) -> None:
        self.free = set(range(1, 1 + most))
        self.count = 0  # that have ever had a talker; a released one goes on, silent
        self.turns = TurnLog()
        self._news: list[TurnNews] = []

    def assign(self, wanted: int | None = None) -> int:
        """Take the wanted output, or else the lowest that is free."""
        self.free.remove(output := wanted or min(self.free))
        self.count = max(self.count, output)
        return output

    def release(self, output: int) -> None:
        self.free.add(output)

    def record(self, output: int, boundary: Boundary | None) -> None:
        if boundary:
            self._news.append(news := TurnNews(output, *boundary))
            self.turns.add(news)

    def take_news(self) -> list[TurnNews]:
        news, self._news = self._news, []
        return news
