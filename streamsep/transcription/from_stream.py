"""The utterances of a live stream, as its turns end."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from math import inf

import numpy as np

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.outputs.transcript import Labels, Run
from streamsep.transcription.utterances import (
    AFTER_SECONDS,
    LONGEST_SECONDS,
    TurnCutter,
    Utterance,
    is_opening,
    owned_span,
    silent_outside,
    with_opening,
)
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
        self._owners: dict[int, str | None] = {}  # the speakers of those turns
        self._current: dict[int, TurnNews] = {}  # the latest news of each source
        self._next_starts: dict[int, float] = {}  # from when a source may be someone else's, as its turn ends
        self._first_starts: deque[float] = deque(maxlen=limits.SOURCES)  # of the latest talkers to take an output
        self._labels = Labels()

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
            found += self._placed(cutter.ended_at(self._heard_until(message.source)))
            cutter = self._cutters[message.source] = self._cutter(message.source, message.start / self.rate)
        if jumps:
            pieces.clear()
        pieces.append((message.start, message.data.reshape(message.samples, -1)[:, 0].copy()))
        found += self._placed(cutter.up_to(reached)) if cutter and len(pieces) > 1 else ()
        while pieces[0][0] + len(pieces[0][1]) < message.start - _KEPT_SECONDS * self.rate:
            pieces.popleft()
        return found

    def finish(self) -> list[Utterance]:
        return self._placed(self._follow(self._turns.finish()))

    def _follow(self, news: list[TurnNews]) -> Iterator[Utterance]:
        for turn in news:
            source, start, end, speaker = turn
            begun, self._current[source] = self._current.get(source, turn), turn
            if end is None:
                if source != UNASSIGNED and self._owners.get(source, "") != speaker:
                    self._first_starts.append(start)
                earliest = max(self._ends.get(source, 0), self._turns.time - _KEPT_SECONDS)
                self._cutters[source] = self._cutter(source, max(start, earliest))
                self._next_starts.pop(source, None)
            elif (cutter := self._cutters.pop(source, None)) and self._audio.get(source):
                # Whoever is told to have ended at once, without a pause, may have lost the output.
                is_cut_off = speaker is not None and self._turns.time < end + AFTER_SECONDS
                if is_cut_off or (news[-1].source == source and news[-1].speaker != speaker):
                    self._next_starts[source] = end
                heard = min(end, self._turns.time, self._heard_until(source))
                if speaker != begun.speaker:
                    yield Utterance(source, start, heard, np.zeros(0, np.float32), self.rate)
                if source != UNASSIGNED or not is_opening(start, end, self._first_starts):
                    yield from cutter.ended_at(heard)
                self._ends[source], self._owners[source] = heard, speaker

    def _heard_until(self, source: int) -> float:
        start, piece = self._audio[source][-1]
        return (start + len(piece)) / self.rate

    def _cutter(self, source: int, start: float) -> TurnCutter:
        return TurnCutter(source, start, self.rate, partial(self._read, source))

    def _read(self, source: int, first: int, last: int) -> np.ndarray:
        turn = self._current[source]
        previous_end = self._ends.get(source, -inf) if self._owners.get(source) != turn.speaker else -inf
        span = owned_span(turn.start, turn.end or inf, previous_end, self._next_starts.get(source, inf))
        own = silent_outside(span, self._received(source, first, last), first, self.rate)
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
        """Each is labelled as it is made, since `_follow` goes on to other speakers."""
        at, placed = self.name.start, []
        for each in utterances:
            label = self._labels.of(each.source, self._current[each.source].speaker)
            placed.append(each._replace(start=at + each.start, end=at + each.end, run=self.name, label=label))
        return placed
