"""Speech to timed words by a Whisper model, through faster-whisper."""

from collections.abc import Iterable, Iterator

import numpy as np

from streamsep.outputs.transcript import Line, Word
from streamsep.transcription import DEFAULT_MODEL, lines, windows
from streamsep.transcription.language import Guesses, Language
from streamsep.transcription.models import Say, load_model
from streamsep.transcription.utterances import Utterance, halves

_LEAST_HALVED_SECONDS = 4.0
_LEAST_UNHEARD_SECONDS = 1.5
_LEAST_TOKENS_A_SECOND = 1.5  # English has 3 or 4, and other languages more


class Whisper:
    """For one recording, since it holds the language. `name` is a folder, or a model on the Hugging Face hub."""

    def __init__(
        self, name: str = DEFAULT_MODEL, language: str | None = None, threads: int = 1, say: Say = lambda _: None
    ) -> None:
        self._model = load_model(name, threads, say)
        self.language = Language(language, self._model.supported_languages, name, say)

    def lines_of(self, utterances: Iterable[Utterance]) -> Iterator[Line]:
        """Of one source, in their order. The utterances are read one window ahead."""
        is_single = self.language.is_guessed_for_each_turn
        for window in ([each] for each in utterances) if is_single else windows.packed(utterances):
            yield from self._lines_in(window)

    def _lines_in(self, window: list[Utterance]) -> Iterator[Line]:
        """Text may be missing: the decoder runs out of tokens, of which some scripts need 30 a second, or it passes
        over some of the turns. Then they are heard again, fewer at a time.
        """
        words, tokens = self._words_in(window)
        seconds, is_packed = sum(each.seconds for each in window), len(window) > 1
        is_cut_short = tokens >= self._model.max_length // 2 and (is_packed or seconds >= _LEAST_HALVED_SECONDS)
        if is_cut_short or (is_packed and tokens < _LEAST_TOKENS_A_SECOND * seconds):
            parts = window if is_packed else halves(window[0])
            yield from self._lines_in(parts[: len(parts) // 2])
            yield from self._lines_in(parts[len(parts) // 2 :])
            return
        for utterance, own in zip(window, lines.words_of_each(window, words), strict=True):
            is_passed_over = is_packed and not own and utterance.seconds >= _LEAST_UNHEARD_SECONDS
            yield from self._lines_in([utterance]) if is_passed_over else lines.lines_of(utterance, own)

    def _words_in(self, window: list[Utterance]) -> tuple[list[Word], int]:
        """And how many tokens they took.

        The library decodes again, with sampling, if the text repeats itself or is unlikely, and drops silence.
        """
        samples = windows.samples_of(window)
        seconds = sum(each.seconds for each in window)
        segments, _ = self._model.transcribe(
            samples,
            self.language.of(seconds, lambda: self._guesses(samples)),
            beam_size=1,
            best_of=1,
            without_timestamps=True,
            word_timestamps=True,
        )
        if (segment := next(segments, None)) is None:  # any later one is a second look at the window's silent end
            return [], 0
        words = [Word(word.start, word.end, word.word) for word in segment.words]
        return words, len(segment.tokens)

    def _guesses(self, samples: np.ndarray) -> Guesses:
        """From the same frames as `transcribe` takes, so that they are encoded once."""
        return self._model.detect_language(features=self._model.feature_extractor(samples)[:, :-1])[2]
