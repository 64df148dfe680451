"""From the words of a window to lines on the recording's clock.

Whisper's alignment lets a word take in the pause beside it. A separated talker's level shows the pauses well, so each
word is put into one phrase, a stretch of sound between pauses, and the first begins where that does.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from streamsep.outputs.transcript import Line, Word
from streamsep.transcription.utterances import FRAME_SECONDS, Utterance, loud_moments
from streamsep.transcription.windows import bounds

_UNDER_PEAK_DB = 30  # what is fainter may be the room's tail, or another talker
_PHRASE_PAUSE_SECONDS = 0.2
_LINE_PAUSE_SECONDS = 0.7  # time enough for someone else's answer; after a sentence, any pause ends a line
_LEAST_REPEAT_WORDS = 4
_SENTENCE_ENDS = tuple(".?!…。？！؟।։")


def line_of(utterance: Utterance) -> Line:
    """Without its words."""
    return Line(utterance.start, utterance.end, utterance.source, "", utterance.run, utterance.label)


def words_of_each(window: list[Utterance], words: Sequence[Word]) -> list[list[Word]]:
    """For each utterance, those of the window's words that are its own."""
    firsts = bounds(window)
    phrases = [
        (index, firsts[index] + start, firsts[index] + end)
        for index, utterance in enumerate(window)
        for start, end in _phrases(utterance)
    ]
    owners, starts, ends = map(np.array, zip(*phrases, strict=True))
    placed: list[list[Word]] = [[] for _ in window]
    at, previous = 0, None
    for word in words:
        shared = np.minimum(ends[at:], word.end) - np.maximum(starts[at:], word.start)  # below 0, the distance
        at += int(shared.argmax())
        opens = at != previous and word.start < starts[at] + _PHRASE_PAUSE_SECONDS
        utterance, previous = window[owners[at]], at
        times = np.clip((starts[at] if opens else word.start, word.end), starts[at], ends[at])
        times += utterance.start - utterance.lead - firsts[owners[at]]
        start, end = np.clip(times, utterance.start, utterance.end).tolist()
        placed[owners[at]].append(Word(start, end, word.text))
    said = _letters(words)
    return [_without_repeat(own, said) for own in placed]


def _without_repeat(words: list[Word], said: str) -> list[Word]:
    """Whisper may say a sentence again when the sound is over. Those words get no time."""
    timed = max((index for index, word in enumerate(words, 1) if word.end > word.start), default=0)
    is_repeat = len(words) - timed >= _LEAST_REPEAT_WORDS and said.count(_letters(words[timed:])) > 1
    return words[:timed] if is_repeat else words


def _letters(words: Sequence[Word]) -> str:
    return "".join(filter(str.isalnum, "".join(word.text for word in words))).lower()


def lines_of(utterance: Utterance, words: list[Word]) -> Iterator[Line]:
    """A turn lasts through short answers of others, so it is cut wherever one may lie."""
    cuts = [index for index, pair in enumerate(pairwise(words), 1) if _is_break(*pair)]
    for first, last in pairwise([0, *cuts, len(words)]):
        timed = tuple(words[first:last])
        text = "".join(word.text for word in timed).strip()
        if any(map(str.isalnum, text)):
            yield line_of(utterance)._replace(start=timed[0].start, end=timed[-1].end, words=text, timed=timed)


def _is_break(word: Word, following: Word) -> bool:
    is_last = word.text.rstrip("\"'”’»)").endswith(_SENTENCE_ENDS)
    return following.start - word.end >= (_PHRASE_PAUSE_SECONDS if is_last else _LINE_PAUSE_SECONDS)


def _phrases(utterance: Utterance) -> list[tuple[float, float]]:
    """In seconds from its first sample."""
    loud = loud_moments(utterance.samples, utterance.rate, _UNDER_PEAK_DB)
    if not len(loud):
        return [(0, len(utterance.samples) / utterance.rate)]
    runs = np.split(loud, np.flatnonzero(np.diff(loud) > _PHRASE_PAUSE_SECONDS + FRAME_SECONDS) + 1)
    return [(run[0], run[-1] + FRAME_SECONDS) for run in runs]
