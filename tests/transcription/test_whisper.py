"""Synthesised speech through the smallest real Whisper."""

import re
import subprocess

import numpy as np
import pytest
import soundfile
import soxr

from streamsep.outputs.transcript import Word
from streamsep.outputs.view import View
from streamsep.transcription import lines
from streamsep.transcription.language import Language
from streamsep.transcription.models import load_model
from streamsep.transcription.run import Transcribing, transcribe_folder
from streamsep.transcription.utterances import Utterance
from streamsep.transcription.whisper import Whisper
from streamsep.transcription.windows import packed
from tests import meeting

MODEL, RATE = "openai/whisper-tiny", meeting.RATE
GERMAN = (
    "Guten Morgen, meine Damen und Herren. Wir sprechen heute über das Wetter und die Arbeit im Garten. "
    "Wir müssen in der nächsten Woche neues Glas kaufen."
)


@pytest.fixture
def speak(tmp_path):
    def spoken(text, voice="en-us"):
        subprocess.run(["espeak-ng", "-v", voice, "-s", "150", "-w", tmp_path / "said.wav", text], check=True)
        return np.trim_zeros(soxr.resample(*soundfile.read(tmp_path / "said.wav", dtype="float32"), RATE).round(3))

    return spoken


def utterance(samples, start=0.0, **more):
    return Utterance(1, start, start + len(samples) / RATE, samples, RATE, **more)


def turn(index):
    who, start, end = meeting.TRUE_TURNS[index]
    return utterance(meeting.VOICES[int(start * RATE) : int(end * RATE), int(who[-1]) - 1], start)


def text_of(heard):
    return " ".join(line.words for line in heard)


def test_quick_questions_and_answers_come_in_the_order_in_which_they_were_said(tmp_path, speak):
    said = "Good morning, what is your name?", "My name is Peter.", "And where do you live?", "I live in London."
    said += "How old are you?", "I am forty years old."
    sources, starts, at = np.zeros((2, 12 * RATE), np.float32), [], RATE // 2
    for index, text in enumerate(said):
        sound = speak(text, "en-gb")  # which the smallest model understands best
        sources[index % 2, at : at + len(sound)] = sound
        starts.append(at / RATE)
        at += len(sound) + RATE // 20
    turns = ""
    for number, source in enumerate(sources, 1):  # no pause is long enough to end either's one turn
        soundfile.write(tmp_path / f"source_{number}.wav", source, RATE)
        first, last = np.flatnonzero(source)[[0, -1]] / RATE
        turns += f"SPEAKER mix 1 {first:.3f} {last - first:.3f} <NA> <NA> source_{number} <NA> <NA>\n"
    (tmp_path / "turns.rttm").write_text(turns)
    heard = transcribe_folder(tmp_path, Transcribing(tmp_path, model=MODEL, threads=1), View())
    assert [line.source for line in heard] == [1, 2] * 3
    assert re.search("your name.*Peter.*you live.*London.*old are you", text_of(heard))
    np.testing.assert_allclose([line.start for line in heard], starts, atol=0.2)


def test_german_comes_out_as_german_and_is_said_once_and_held(speak):
    told = []
    whisper = Whisper(MODEL, say=told.append)
    assert re.search("Damen und.* sprechen heute.* müssen.* nächsten", heard(whisper, speak(GERMAN, "de")))
    assert "ist nicht gut" in heard(whisper, speak("Das ist nicht gut.", "de"))  # alone, it would come out in English
    assert [each for each in told if "language" in each] == [
        "The language is de, by the first speech. --language sets another."
    ]


def heard(whisper, samples):
    return text_of(whisper.lines_of([utterance(samples)]))


@pytest.mark.parametrize(
    ("windows", "expected", "message"),
    [
        ([(0.6, {"ko": 0.9}), (5, {"en": 0.9})], ["en", "en"], "is en"),
        ([(1, {"de": 0.9}), (3, {"de": 0.8}), (30, {"en": 1})], ["en", "de", "de"], "is de"),
        ([(20, {"cy": 0.55, "en": 0.4})], ["en"], "unclear"),
        ([(30, {"de": 0.4, "nl": 0.3})] * 2 + [(30, {"de": 1})], ["en"] * 3, "unclear"),
    ],
)
def test_unclear_cases_stay_english(windows, expected, message):
    told = []
    language = Language(None, ["en", "de", "ko", "cy", "nl"], MODEL, told.append)
    assert [language.of(seconds, guesses.items) for seconds, guesses in windows] == expected
    language.settle()
    assert len(told) == 1 and message in told[0]


def test_text_is_whole_when_a_window_has_more_than_the_decoder_can_write(monkeypatch):
    """As in Bengali or Georgian, which need 30 tokens a second. Here the decoder is given less room instead."""
    whisper, turns = Whisper(MODEL, "en"), [turn(0), turn(3)]
    whole = list(whisper.lines_of(turns))
    monkeypatch.setattr(load_model(MODEL, 1, print), "max_length", 2 * 14)
    pieces = list(whisper.lines_of(turns))
    assert re.search("Good morning.*greenhouse.*again.*expensive.*for the new pu", text_of(pieces), re.IGNORECASE)
    assert abs(len(text_of(pieces).split()) - len(text_of(whole).split())) <= 2
    np.testing.assert_allclose(pieces[-1].end, whole[-1].end, atol=0.2)


def test_repeated_words_are_kept(speak):
    text = heard(Whisper(MODEL, "en"), speak("The number is five, five, five, five, five, two."))
    assert re.search(r"((5|five)\W*){5}(2|two)", text)
    (line,) = lines.lines_of(turn(0), [Word(1, 2, " A1A1A1A1A1")])
    assert line.words == "A1A1A1A1A1"


@pytest.mark.parametrize("tokens", [3, 40], ids=["far too little text", "a turn without words"])
def test_what_whisper_passes_over_is_heard_again(monkeypatch, tokens):
    whisper = Whisper(MODEL, "en")
    words_in = whisper._words_in

    def only_the_first_of_several(window):
        if len(window) == 1:
            return words_in(window)
        return words_in(window[:1])[0][: tokens - 1], tokens

    monkeypatch.setattr(whisper, "_words_in", only_the_first_of_several)
    text = text_of(whisper.lines_of([turn(0), turn(3)]))
    assert re.search("^Good morning.*greenhouse.*expensive", text) and text.count("morning") == 1


def test_a_windows_empty_end_is_silence(monkeypatch):
    seen = []
    monkeypatch.setattr("faster_whisper.WhisperModel.encode", lambda _, features: seen.append(features))
    model = load_model(MODEL, 1, print)
    monkeypatch.setattr(model, "_latest", model._latest)
    model.encode(np.pad(np.tile([0.8, -0.5], (80, 100)), ((0, 0), (0, 2800))))
    assert seen[0].shape == (80, 1200) and (seen[0][:, 200:] == -0.5).all()


def test_a_window_is_one_persons_and_under_30_s():
    sound = np.ones(9 * RATE)
    spoken = [utterance(sound, 10 * n, label="Ada" if n < 4 else "Grace") for n in range(6)]
    assert list(map(len, packed(spoken))) == [3, 1, 2]


def test_a_word_does_not_take_in_the_pause_before_it():
    sound = np.random.default_rng(0).normal(0, 1, 4 * RATE) * np.repeat([1e-3, 1, 1, 1e-3, 1e-3, 1, 1, 1e-3], RATE // 2)
    window = [utterance(sound, 10), utterance(sound, 50)._replace(start=50.2, lead=0.2)]
    aligned = [Word(0, 1.6, " One,"), Word(1.6, 3.6, " two."), Word(3.6, 5.7, " Three")]
    first, second = lines.words_of_each(window, aligned)
    times = [word[:2] for word in first + second]
    np.testing.assert_allclose(times, [(10.5, 11.5), (12.5, 13.5), (50.5, 51.4)], atol=0.03)
    assert [line.words for line in lines.lines_of(window[0], first)] == ["One,", "two."]


@pytest.mark.parametrize(("more", "kept"), [("Bring the van, please.", 4), ("And a ladder too.", 8)])
def test_a_repeat_after_the_sound_is_dropped_but_new_words_stay(more, kept):
    words = [Word(0.5 * n, 0.5 * n + 0.5, f" {text}") for n, text in enumerate(["bring", "the", "van", "please"])]
    words += [Word(9, 9, f" {text}") for text in more.split()]
    (placed,) = lines.words_of_each([utterance(np.full(2 * RATE, 0.1, np.float32))], words)
    assert len(placed) == kept
