"""A transcript's lines: who said which words, and when."""

import re
from typing import NamedTuple

from streamsep.errors import printable
from streamsep.turns import UNASSIGNED, speaker_of

UNKNOWN = "unknown"
_RESTARTED = "The stream restarted, so a number may now be someone else's."
_EMBEDDINGS = re.compile("[\u202a-\u202c\u2066-\u2069]")  # they spell nothing, and would reach past the words


class Run(NamedTuple):
    """Of a publisher, which numbers its talkers and counts its time afresh in each."""

    stream: str
    start: float  # on the transcript's clock


class Labels:
    """What a transcript calls the speakers of one run. Whoever begins on the source of their own number is named
    after it, like the audio file, and keeps that label wherever they go.
    """

    def __init__(self) -> None:
        self._labels: dict[str, str] = {}

    def of(self, source: int, speaker: str | None) -> str | None:
        """None for the source's own label."""
        if speaker is None:
            return None
        return self._labels.setdefault(speaker, f"source_{source}" if speaker == speaker_of(source) else speaker)


class Word(NamedTuple):
    """Its text has its punctuation, and begins with a space unless its script has none between words."""

    start: float
    end: float
    text: str


class Line(NamedTuple):
    """What one talker said between two times, in seconds."""

    start: float
    end: float
    source: int
    words: str
    run: Run | None = None  # only a live stream has one
    label: str | None = None  # of `Labels`
    name: str | None = None  # that the user gives to that label
    timed: tuple[Word, ...] = ()  # `words` one by one; an earlier release's transcript has none

    @property
    def speaker(self) -> str:
        return one_line(self.name) if self.name else self.unnamed

    @property
    def unnamed(self) -> str:
        return UNKNOWN if self.source == UNASSIGNED else one_line(self.label or f"source_{self.source}")

    def as_text(self) -> str:
        return f"[{clock(self.start)[:-2]} - {clock(self.end)[:-2]}] {self.speaker}: {self.words}"


def restart_notice(run: Run | None, before: Run | None) -> str | None:
    return f"[{clock(run.start)[:-2]}] {_RESTARTED}" if run and run != before else None


def one_line(text: str) -> str:
    return printable(" ".join(_EMBEDDINGS.sub("", text).split()))


def milliseconds(seconds: float) -> int:
    """As the files hold a time, so that a transcript that is read back gives the same subtitles."""
    return round(1000 * seconds)


def clock(seconds: float) -> str:
    whole, rest = divmod(milliseconds(seconds), 1000)
    return f"{whole // 3600:02d}:{whole // 60 % 60:02d}:{whole % 60:02d}.{rest:03d}"
