"""In place of Whisper, for tests of what becomes of its lines."""

from types import SimpleNamespace

from streamsep.transcription import run
from streamsep.transcription.language import Language


def script_whisper(monkeypatch, texts):
    """Each utterance becomes one line, with the next of the texts."""

    def lines_of(utterances):
        return (run.line_of(each)._replace(words=next(texts)) for each in utterances)

    english = Language("en", ["en"], "scripted", print)
    monkeypatch.setattr(run, "Whisper", lambda *_: SimpleNamespace(lines_of=lines_of, language=english))
