"""The utterances of a live stream, as its turns end."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from streamsep.errors import UsageError
from streamsep.outputs.transcript import Run
from streamsep.transcription.utterances import LONGEST_SECONDS, TurnCutter, Utterance, is_opening, with_opening
from streamsep.turns import UNASSIGNED, TurnNews
from streamsep.wire.message import UNASSIGNED_TURNS, Message
from streamsep.wire.turn_following import TurnFollower

TOPICS = ("audio/", "unassigned/", "mics/", "status/", "turns/", UNASSIGNED_TURNS)
_KEPT_SECONDS = LONGEST_SECONDS + 10


class StreamUtterances:
    """Times count from the start of the publisher's run. After a restart they go on from where they were."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._run: _Run | None = None
        self._has_lost = False

    def take(self, message: Message) -> list[Utterance]:
        if message.kind == "mics":
            raise UsageError("That endpoint carries raw microphones: separate them with `streamsep live` first.")
        if message.lost and not self._has_lost:
            self._has_lost = True
            self._warn("Messages were lost on the way, so some words may be missing.")
        earlier = []
        if self._run is None or (self._run.name.stream, self._run.rate) != (message.stream, message.rate):
            if self._run:
                self._warn("The publisher restarted, and may number the talkers differently from here on.")
            earlier = self.finish()
            self._run = _Run(Run(message.stream, self._run.end if self._run else 0), message.rate)
        return earlier + self._run.take(message)

    def finish(self) -> list[Utterance]:
        """Those of the turns that are going on."""
        return self._run.finish() if self._run else []


class _Run:
    def __init__(self, name: Run, rate: int) -> None:
        self.name, self.rate = name, rate
        self._turns = TurnFollower()
        self._audio: dict[int, deque[tuple[int, np.ndarray]]] = {}  # each source's latest pieces, with their starts
        self._cutters: dict[int, TurnCutter] = {}
        self._ends: dict[int, float] = {}  # of each source's latest turn, so that nothing is written twice
        self._first_starts: dict[int, float] = {}  # of each talker

    @property
    def end(self) -> float:
        return self.name.start + self._turns.time

    def take(self, message: Message) -> list[Utterance]:
        if message.kind not in ("audio", "unassigned"):
            return self._placed(self._follow(self._turns.take(message)))
        if not message.samples:
            return []
        pieces = self._audio.setdefault(message.source, deque())
        cutter, reached = self._cutters.get(message.source), (message.start + message.samples) / self.rate
        jumps = bool(pieces) and not 0 <= message.start - pieces[-1][0] < _KEPT_SECONDS * self.rate
        found: list[Utterance] = []
        if jumps and cutter:  # what was said before a long gap would be forgotten
            found += cutter.ended_at(self._heard_until(message.source))
            cutter = self._cutters[message.source] = self._cutter(message.source, message.start / self.rate)
        if jumps:
            pieces.clear()
        pieces.append((message.start, message.data.reshape(message.samples, -1)[:, 0].copy()))
        found += cutter.up_to(reached) if cutter and len(pieces) > 1 else ()
        while pieces[0][0] + len(pieces[0][1]) < message.start - _KEPT_SECONDS * self.rate:
            pieces.popleft()
        return self._placed(found)

    def finish(self) -> list[Utterance]:
        return self._placed(self._follow(self._turns.finish()))

    def _follow(self, news: list[TurnNews]) -> Iterator[Utterance]:
        for source, start, end, _ in news:
            if source != UNASSIGNED:
                self._first_starts.setdefault(source, start)
            if end is None:
                earliest = max(self._ends.get(source, 0), self._turns.time - _KEPT_SECONDS)
                self._cutters[source] = self._cutter(source, max(start, earliest))
            elif (cutter := self._cutters.pop(source, None)) and self._audio.get(source):
                self._ends[source] = min(end, self._turns.time, self._heard_until(source))
                if source != UNASSIGNED or not is_opening(start, end, self._first_starts.values()):
                    yield from cutter.ended_at(self._ends[source])

    def _heard_until(self, source: int) -> float:
        start, piece = self._audio[source][-1]
        return (start + len(piece)) / self.rate

    def _cutter(self, source: int, start: float) -> TurnCutter:
        return TurnCutter(source, start, self.rate, partial(self._read, source))

    def _read(self, source: int, first: int, last: int) -> np.ndarray:
        own = self._received(source, first, last)
        return own if source == UNASSIGNED else with_opening(own, self._received(UNASSIGNED, first, last), self.rate)

    def _received(self, source: int, first: int, last: int) -> np.ndarray:
        """With silence for what did not come."""
        samples = np.zeros(last - first, np.float32)
        for start, piece in self._audio.get(source, ()):
            if start < last and start + len(piece) > first:
                part = piece[max(first - start, 0) : last - start]
                samples[max(start - first, 0) :][: len(part)] = part
        return samples

    def _placed(self, utterances: Iterable[Utterance]) -> list[Utterance]:
        at = self.name.start
        return [each._replace(start=at + each.start, end=at + each.end, run=self.name) for each in utterances]
