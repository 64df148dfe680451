"""A transcript's subtitles, in the order of their starts, as WebVTT and SRT. Times are in milliseconds."""

import html
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from streamsep.outputs.breaks import clusters
from streamsep.outputs.cues import LONGEST, SHORTEST, Piece, cut, rows, width
from streamsep.outputs.spoken import Line, clock, milliseconds, restart_notice

_READING = 60  # for each column of text
_USUAL_NAME, _LONGEST_NAME = 14, 26  # columns. Room is left for the first, so that most names change no cue
_UNSEEN = "\u2060"  # the word joiner: it shows as nothing, and markup with it inside is none
_ASS_ESCAPE = re.compile(r"\\(?=[Nnh{}])")  # players turn both formats into ASS
_SRT_MARKUP = re.compile(r"<|--(?=>)|&(?=#?\w+;)")  # SRT has no escapes
_WIDE_BRACES = str.maketrans("{}", "｛｝")  # ASS hides whatever is between plain ones


class _Cue(NamedTuple):
    start: int
    opener: int  # the index of its passage's first line
    line: Line  # that line
    said: Sequence[Piece]


class Subtitles:
    """A line is cut into cues by itself, unless its speaker's next one comes so soon that it would only flash up.
    Such lines make one passage.
    """

    def __init__(self) -> None:
        self._cues: list[_Cue] = []
        self._openers: list[int] = []  # of each line

    def __len__(self) -> int:
        return len(self._cues)

    def update(self, lines: Sequence[Line], first: int) -> int:
        """The lines before `first` are as they were. Returns the first cue that may not be."""
        since = _start(lines[first - 1]) - SHORTEST if first else -LONGEST
        redone = bisect_left(lines, since, key=_start)
        del self._openers[redone:]
        passages = defaultdict(list)
        for index in range(redone, len(lines)):
            self._openers.append(self._opener_of(lines, index))
            passages[self._openers[index]].append(lines[index])
        changed = bisect_left(self._cues, since - LONGEST, key=lambda cue: cue.start)
        cues = [cue for cue in self._cues[changed:] if cue.opener < redone]
        for opener, passage in passages.items():
            if opener >= redone:
                indent = max(width(_lead(passage[0])), _USUAL_NAME + len(": "))
                cues += (_Cue(said[0].start, opener, passage[0], said) for said in cut(tuple(passage), indent))
        self._cues[changed:] = sorted(cues, key=lambda cue: cue[:2])
        return changed

    def as_vtt(self, index: int) -> str:
        """Escaping < > and & also keeps an arrow from starting another cue."""
        cue = self._cues[index]
        notice = index and restart_notice(cue.line.run, self._cues[index - 1].line.run)
        speaker, text = html.escape(cue.line.speaker, False), html.escape("\n".join(rows(cue.said)), False)
        block = f"\n{self._times(index)}\n<v {speaker}>{_broken(_ASS_ESCAPE, text)}</v>\n"
        return f"\nNOTE {notice}\n{block}" if notice else block

    def as_srt(self, index: int) -> str:
        cue = self._cues[index]
        text = _broken(_SRT_MARKUP, "\n".join(rows(cue.said, _lead(cue.line))).translate(_WIDE_BRACES))
        return f"{index + 1}\n{self._times(index).replace('.', ',')}\n{_broken(_ASS_ESCAPE, text)}\n\n"

    def _opener_of(self, lines: Sequence[Line], index: int) -> int:
        line = lines[index]
        for earlier in range(bisect_left(lines, _start(line) - SHORTEST, key=_start), index):
            is_opener = self._openers[earlier] == earlier
            if is_opener and _is_one_voice(lines[earlier], line) and _start(line) - _start(lines[earlier]) < SHORTEST:
                return earlier
        return index

    def _times(self, index: int) -> str:
        """A cue stays until it can have been read, or until its speaker's next."""
        cue = self._cues[index]
        spoken = max(piece.end for piece in cue.said) - cue.start
        reading = _READING * width("".join(piece.text for piece in cue.said).strip())
        end = cue.start + min(max(spoken, reading, SHORTEST), LONGEST)
        for later in (self._cues[each] for each in range(index + 1, len(self._cues))):
            if later.start >= end:
                break
            if _is_one_voice(later.line, cue.line) and later.start > cue.start + spoken / 2:
                end = later.start
        return f"{clock(cue.start / 1000)} --> {clock(end / 1000)}"


def _start(line: Line) -> int:
    return milliseconds(line.start)


def _is_one_voice(one: Line, other: Line) -> bool:
    return (one.unnamed, one.speaker, one.run) == (other.unnamed, other.speaker, other.run)


def _lead(line: Line) -> str:
    """The speaker, as SRT shows them."""
    if width(line.speaker) <= _LONGEST_NAME:
        return f"{line.speaker}: "
    parts = clusters(line.speaker)
    kept = bisect_left(list(accumulate(map(width, parts))), _LONGEST_NAME)
    return f"{''.join(parts[:kept]).rstrip()}…: "


def _broken(markup: re.Pattern[str], text: str) -> str:
    return markup.sub(rf"\g<0>{_UNSEEN}", text)
