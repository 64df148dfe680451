"""The separator counts the samples that it was given; the outputs count the input's, with its gaps."""

from collections import deque
from dataclasses import dataclass

from streamsep.inputs.base import Chunk

_GAPS_REMEMBERED = 8192  # more than there are chunks in the longest block


@dataclass
class _Stretch:
    """Input with no gap in it. Indices count the samples given, at the input's rate."""

    first: int
    lost_before: int
    anchor: int  # the newest sample whose time is known
    time: float


class Timeline:
    def __init__(self, rate: int, speed: float) -> None:
        self.rate, self._speed = rate, speed
        self._given = 0
        self._stretches: deque[_Stretch] = deque(maxlen=_GAPS_REMEMBERED)

    def add(self, chunk: Chunk) -> None:
        lost = chunk.start - self._given
        if self._stretches and self._stretches[-1].lost_before == lost:
            self._stretches[-1].anchor, self._stretches[-1].time = self._given, chunk.time
        else:
            self._stretches.append(_Stretch(self._given, lost, self._given, chunk.time))
        self._given += len(chunk.samples)

    def sample_at(self, seconds: float, rate: int) -> int:
        """The `start`, at `rate`, of what was given after so many seconds."""
        return self.place(round(seconds * rate), 1, rate)[0][1]

    def place(self, first: int, count: int, rate: int) -> list[tuple[slice, int, float]]:
        """Cut `count` samples at the gaps. Gives each part, its `start` and its time, for indices at `rate`."""
        if len(self._stretches) == 1 and not (only := self._stretches[0]).lost_before:  # as in nearly every stream
            time = only.time + (first / rate - only.anchor / self.rate) / self._speed
            return [(slice(count), first, time)] if count else []
        scale, parts, end = rate / self.rate, [], first + count
        for stretch in reversed(self._stretches):
            begin = first if stretch is self._stretches[0] else max(first, round(stretch.first * scale))
            if begin < end:
                time = stretch.time + (begin / rate - stretch.anchor / self.rate) / self._speed
                parts.append((slice(begin - first, end - first), begin + round(stretch.lost_before * scale), time))
                end = begin
            if begin == first:
                break
        return parts[::-1]
