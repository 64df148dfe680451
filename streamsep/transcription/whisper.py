"""Speech to timed words by a Whisper model, through faster-whisper."""

from collections.abc import Iterable, Iterator

import numpy as np

from streamsep.outputs.transcript import Line, Word
from streamsep.transcription import DEFAULT_MODEL, lines, windows
from streamsep.transcription.language import Guesses, Language
from streamsep.transcription.models import Say, load_model
from streamsep.transcription.utterances import Utterance, halves, spoken_after

_LEAST_HALVED_SECONDS = 4.0
_LEAST_UNHEARD_SECONDS = 1.5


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
        words, is_cut_short = self._words_in(window)
        if is_cut_short and (len(window) > 1 or window[0].seconds >= _LEAST_HALVED_SECONDS):
            parts = window if len(window) > 1 else halves(window[0])
            yield from self._lines_in(parts[: len(parts) // 2])
            yield from self._lines_in(parts[len(parts) // 2 :])
            return
        for utterance, own in zip(window, lines.words_of_each(window, words), strict=True):
            yield from lines.lines_of(utterance, own)
            # Whisper passes over a turn now and then, or stops before its end.
            heard_until = own[-1].end if own else utterance.start
            if utterance.end - heard_until >= _LEAST_UNHEARD_SECONDS and (
                len(window) > 1 or heard_until > utterance.start
            ):
                for rest in spoken_after(utterance, heard_until):
                    yield from self._lines_in([rest])

    def _words_in(self, window: list[Utterance]) -> tuple[list[Word], bool]:
        """And whether the decoder ran out of tokens, of which some scripts need 30 a second.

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
            return [], False
        words = [Word(word.start, word.end, word.word) for word in segment.words]
        return words, len(segment.tokens) >= self._model.max_length // 2

    def _guesses(self, samples: np.ndarray) -> Guesses:
        """From the same frames as `transcribe` takes, so that they are encoded once."""
        return self._model.detect_language(features=self._model.feature_extractor(samples)[:, :-1])[2]
