"""Times for the words of a text, from those of the words that were heard."""

from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from itertools import accumulate, pairwise

from streamsep.outputs.breaks import is_unspaced, pieces
from streamsep.outputs.spoken import Word


def spread(start: float, end: float, texts: Sequence[str]) -> list[Word]:
    """Each text takes a share of the time by its length."""
    lengths = [0, *accumulate(len(text.strip()) or 1 for text in texts)]
    times = [start + (end - start) * length / lengths[-1] for length in lengths] if texts else []
    return [Word(*span, text) for span, text in zip(pairwise(times), texts, strict=True)]


def fitted(text: str, heard: Sequence[Word]) -> tuple[Word, ...]:
    """Words that join to this text. Where it differs from what was heard, they take the time of what they replace."""
    heard = [word for word in heard if word.text.strip()]
    if not heard:
        return ()
    text = text if is_unspaced(text) else f" {text}"
    return tuple(_respaced(text, heard) if letters_of(heard) == letters(text) else _corrected(text, heard))


def letters(text: str) -> str:
    return text.replace(" ", "")


def letters_of(words: Sequence[Word]) -> str:
    return letters("".join(word.text for word in words))


def _respaced(text: str, heard: Sequence[Word]) -> Iterator[Word]:
    ends = [0, *(index + 1 for index, each in enumerate(text) if each != " ")]
    counts = pairwise([0, *accumulate(len(letters(word.text)) for word in heard)])
    for word, (first, last) in zip(heard, counts, strict=True):
        yield Word(word.start, word.end, text[ends[first] : ends[last]])


def _corrected(text: str, heard: Sequence[Word]) -> list[Word]:
    """What was one word stays one, unless a space now divides it."""
    words: list[Word] = []
    last = None
    for origin, piece in _aligned(pieces(text), heard):
        if origin is not None and origin == last and not piece.text.startswith(" "):
            words[-1] = Word(words[-1].start, piece.end, words[-1].text + piece.text)
        else:
            words.append(piece)
        last = origin
    return words


def _aligned(new: list[str], heard: Sequence[Word]) -> Iterator[tuple[int | None, Word]]:
    """Each piece with its time, and the index of the word that it comes from, if there is one."""
    split = [spread(word.start, word.end, pieces(word.text)) for word in heard]
    old = [piece for parts in split for piece in parts]
    origins = [index for index, parts in enumerate(split) for _ in parts]
    matcher = SequenceMatcher(None, [_bare(piece.text) for piece in old], list(map(_bare, new)), autojunk=False)
    for _, first, last, new_first, new_last in matcher.get_opcodes():
        texts = new[new_first:new_last]
        if last - first == len(texts):
            yield from ((origins[at], old[at]._replace(text=text)) for at, text in enumerate(texts, first))
            continue
        if last > first:
            start, end = old[first].start, old[last - 1].end
        else:  # added words go into the gap between their neighbours
            start = old[first - 1].end if first else old[0].start
            end = old[first].start if first < len(old) else start
        yield from ((None, piece) for piece in spread(start, max(start, end), texts))


def _bare(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))
