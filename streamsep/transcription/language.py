"""Which language Whisper is told to write."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from streamsep.errors import UsageError
from streamsep.options import suggestion
from streamsep.transcription import ANY_LANGUAGE, DEFAULT_MODEL
from streamsep.transcription.conversion import tokenization

ENGLISH = "en"

Guesses = Iterable[tuple[str, float]]  # each language's code and probability

_CLEAR_PROBABILITY = 0.5
_ODDS_OVER_ENGLISH = 3  # noise and accents make English sound like much else
_LEAST_SECONDS, _MOST_SECONDS = 2.0, 60.0  # of speech: a word or two can sound clearly like any language


class Language:
    """The one that was asked for; or else the first that the speech shows clearly, and English until then."""

    def __init__(self, asked: str | None, known: Sequence[str], model: str, say: Callable[[str], None]) -> None:
        self._held, self._say = language_code(asked, known, model), say
        self._evidence: Counter[str] = Counter()
        self._seconds = 0.0

    @property
    def is_guessed_for_each_turn(self) -> bool:
        return self._held == ANY_LANGUAGE

    def of(self, seconds: float, guess: Callable[[], Guesses]) -> str:
        """For so much more speech, which `guess` listens to."""
        if self.is_guessed_for_each_turn:
            return max(guess(), key=lambda each: each[1])[0]
        if self._held is None:
            self._seconds += seconds
            self._evidence.update({code: seconds * probability for code, probability in guess()})
            ((code, evidence),) = self._evidence.most_common(1)
            rival = 0 if code == ENGLISH else _ODDS_OVER_ENGLISH * self._evidence[ENGLISH]
            if self._seconds >= _LEAST_SECONDS and evidence >= max(_CLEAR_PROBABILITY * self._seconds, rival):
                self._held = code
                self._say(f"The language is {code}, by the first speech. --language sets another.")
            elif self._seconds >= _MOST_SECONDS:
                self.settle()
        return self._held or ENGLISH

    def settle(self) -> None:
        """No more speech is waited for."""
        if self._held is None and self._seconds:
            self._held = ENGLISH
            self._say("The language is unclear, so it is taken for English. --language sets another.")


def language_code(asked: str | None, known: Sequence[str], model: str) -> str | None:
    """One of the codes that the model knows, ANY_LANGUAGE, or None if it is still to be found."""
    if asked is None:
        return None if len(known) > 1 else ENGLISH
    word = asked.strip().lower()
    code = re.split("[-_]", word)[0]
    if code not in (*known, ANY_LANGUAGE):
        code = tokenization().TO_LANGUAGE_CODE.get(word, code)
    if len(known) == 1:
        if code not in (ENGLISH, ANY_LANGUAGE):
            raise UsageError(f"{model} takes no --language: give --model a multilingual one, such as {DEFAULT_MODEL}.")
        return ENGLISH
    if code not in (*known, ANY_LANGUAGE):
        near = known if len(word) < 4 else tokenization().TO_LANGUAGE_CODE
        raise UsageError(f"{model} knows no language {asked!r}: {suggestion(word, [ANY_LANGUAGE, *near])}")
    return code
