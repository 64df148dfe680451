"""How what one person says is cut into subtitles, and each of those into rows. Times are in milliseconds."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, pairwise
from math import inf
from typing import NamedTuple

from rich.cells import cell_len

from streamsep.outputs.breaks import clings, clusters, is_unspaced, pieces
from streamsep.outputs.spoken import Line, Word, milliseconds
from streamsep.outputs.word_times import spread

ROW = 42  # columns; a Chinese character takes two
SHORTEST, LONGEST = 1000, 7000
_PAUSE = 500  # as good a place for a break as a full stop

# What counts against a break, in units of one more cue.
_AT_STOP, _AT_COMMA, _AT_SPACE, _IN_UNSPACED_WORD, _AT_WORST = -0.7, -0.55, 1.3, 2.8, 8.0
_AFTER_SHORT_WORD = 0.4  # more: in many languages it is an article or the like, and leans on the next
_FLASH = 10.0  # against a cue that would be gone at once
_STOP = re.compile(r"[.!?…。！？؟۔।॥։።။។][\"'”’»)」』）]*$")
_TITLE = re.compile(r" (Mrs?|Ms|Dr|Prof|[A-HJ-Z])\.")  # or an initial: its stop ends nothing
_COMMA = re.compile(r"[,;:–—、，；：،؛\u200b][\"'”’»)」』）]*$")


class Piece(NamedTuple):
    """It is never broken."""

    start: int
    end: int
    text: str
    cost: float  # of a break before it


def width(text: str) -> int:
    """A brace is a wide one in SRT."""
    return cell_len(text) + text.count("{") + text.count("}")


@lru_cache(maxsize=256)  # the latest lines are written again with each new one
def cut(lines: tuple[Line, ...], indent: int) -> list[Sequence[Piece]]:
    """The best cues for these lines, each of which fits two rows if the first is indented."""
    said = list(_pieces_of(lines))
    edges, gaps = _columns(said)
    best: list[tuple[float, int]] = [(0, 0)] + [(inf, 0)] * len(said)  # the cost up to a break, and the break before
    for first, opening in enumerate(said):
        left = edges[first] + gaps[first]
        second_row = max(bisect_right(edges, left + ROW - indent) - 1, first)
        room = edges[second_row] + gaps[second_row] + ROW
        cost = best[first][0] + 1 + opening.cost
        for last in range(first + 1, len(said) + 1):
            if last > first + 1:
                if edges[last] > room or said[last - 1].end - opening.start > LONGEST:
                    break
                cost += max(said[last - 1].start - said[last - 2].end - _PAUSE, 0) / _PAUSE
            shown = (said[last].start if last < len(said) else said[-1].end) - opening.start
            unevenness = ((edges[last] - left) / (2 * ROW)) ** 2 + (shown / LONGEST) ** 2 * (shown <= LONGEST)
            total = cost + unevenness + _FLASH * max(1 - shown / SHORTEST, 0)
            best[last] = min(best[last], (total, first))
    breaks = [len(said)]
    while breaks[-1]:
        breaks.append(best[breaks[-1]][1])
    return [said[first:last] for first, last in pairwise(reversed(breaks))]


def rows(said: Sequence[Piece], lead: str = "") -> list[str]:
    """One row, or two of about one length. `lead` begins the first."""
    edges, gaps = _columns(said)
    indent = width(lead) - gaps[0]

    def badness(at: int) -> tuple[int, float]:
        upper, lower = indent + edges[at], edges[-1] - edges[at] - gaps[at]
        return max(upper, lower, ROW), (said[at].cost if at else _AT_WORST) + 4 * abs(upper - lower) / ROW

    at = len(said) if indent + edges[-1] <= ROW else min(range(len(said)), key=badness)
    upper, lower = ("".join(piece.text for piece in part).strip() for part in (said[:at], said[at:]))
    return [row for row in ((lead + upper).strip(), lower) if row]


def _columns(said: Sequence[Piece]) -> tuple[list[int], list[int]]:
    """Where each piece begins, and the space that it loses at the start of a row."""
    edges = [0, *accumulate(width(piece.text) for piece in said)]
    return edges, [*(int(piece.text.startswith(" ")) for piece in said), 0]


def _pieces_of(lines: Sequence[Line]) -> Iterator[Piece]:
    before = None
    for line in lines:
        for start, end, text, is_new_word in _timed_pieces(line):
            if before is None:
                start, cost = max(start, milliseconds(line.start)), 0.0
            else:
                start = max(start, before.start)
                cost = _cost(before.text, text, is_new_word, start - before.end)
            yield (before := Piece(start, max(start, end), text, cost))


def _timed_pieces(line: Line) -> Iterator[tuple[int, int, str, bool]]:
    """Whisper's words are no guide to where text may break: one may be a lone accent, or longer than a row."""
    words = [Word(milliseconds(word.start), milliseconds(word.end), word.text) for word in line.timed]
    words = words or spread(milliseconds(line.start), milliseconds(line.end), pieces(line.words))
    letters = [
        (letter, index == 0)
        for word in words
        for index, letter in enumerate(spread(word.start, word.end, word.text.replace(" ", "")))
    ]
    text = "".join(word.text for word in words).strip()
    at = 0
    for piece in pieces(text if text and width(text[0]) == 2 and is_unspaced(text) else f" {text}"):
        for part in [piece] if width(piece.strip()) <= ROW else _clusters_of(piece):
            (first, is_new_word), at = letters[at], at + len(part.strip(" "))
            yield round(first.start), round(letters[at - 1][0].end), part, is_new_word


def _clusters_of(piece: str) -> list[str]:
    first, *others = clusters(piece.lstrip(" "))
    return [" " * piece.startswith(" ") + first, *others]


def _cost(before: str, after: str, is_new_word: bool, pause: int) -> float:
    if clings(before, after.lstrip(" ")) or _TITLE.fullmatch(before):
        return _AT_WORST
    if not (after.startswith(" ") or is_unspaced(after) or is_unspaced(before.lstrip(" "))):
        return _AT_WORST
    if _STOP.search(before):
        return _AT_STOP
    is_comma = _COMMA.search(before) or (after.startswith(" ") and is_unspaced(after[1:]))  # as Thai marks a clause
    if is_comma:
        cost = _AT_COMMA
    elif after.startswith(" "):
        cost = _AT_SPACE + _AFTER_SHORT_WORD * (width(before) <= len(" the"))
    else:
        cost = _AT_SPACE if is_new_word else _IN_UNSPACED_WORD
    return cost + (_AT_STOP - cost) * min(max(pause, 0) / _PAUSE, 1)
