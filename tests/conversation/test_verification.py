"""The test for speech, on single sounds over a flat noise floor."""

import numpy as np
import pytest

from streamsep.conversation.config import TUNING
from streamsep.conversation.speech.verification import Excerpt, PitchAndSyllables
from streamsep.pipeline import stft

RATE, FRAMING = 16000, stft.low_delay(768, 256)
TIME = np.arange(2 * RATE) / RATE
TEST = PitchAndSyllables(np.fft.rfftfreq(768, 1 / RATE), 256 / RATE, TUNING.speech)
HISS, FLOOR = np.random.default_rng(0).standard_normal((2, len(TIME)))
PHASES = 2 * np.pi * np.cumsum(140 + 15 * np.sin(9 * TIME)) / RATE
VOWEL = sum(np.sin(harmonic * PHASES) for harmonic in range(1, 20))


def powers(signal):
    return np.abs(stft.analyse(signal[:, None].astype("f"), FRAMING)[4 : len(TIME) // 256, 0]) ** 2


def excerpt(sound, own=1, loopback=None):
    snr = powers(sound + FLOOR) / powers(FLOOR).mean()
    return Excerpt(snr, own * (snr > 4) * 1.0, (1 - own) * (snr > 4), loopback, 0)


def test_a_vowel_passes_by_its_pitch_and_a_whisper_by_its_syllable():
    vowel, whisper = excerpt(3 * VOWEL), excerpt(10 * HISS * (np.abs(TIME - 1) < 0.15))
    assert TEST.penalty(vowel, 0) == TEST.penalty(whisper, 0) == 0
    assert TEST.features(vowel).voicing > 6 > 3 > TEST.features(vowel).syllable_db
    assert TEST.features(whisper).syllable_db > 12 > 3 > TEST.features(whisper).voicing


@pytest.mark.parametrize(
    ("sound", "penalty"),
    [
        (10 * HISS, TUNING.speech.unvoiced_penalty),
        (0.5 * HISS, 1),
        (0.22 * VOWEL, 1),
        (100 * HISS * (np.abs(TIME - 1.8) < 0.004), 1),
    ],
    ids=["fan", "part of the floor", "distant voice", "knock"],
)
def test_other_sounds_fail(sound, penalty):
    assert TEST.penalty(excerpt(sound), 0) == penalty


def test_the_loudspeakers_own_voice_fails_however_late_it_comes_back():
    assert TEST.penalty(excerpt(3 * np.roll(VOWEL, 3000), loopback=powers(VOWEL)), 0) == 1
    assert TEST.penalty(excerpt(3 * VOWEL, loopback=powers(HISS)), 0) == 0


def test_a_known_talkers_pitch_is_no_credit():
    theirs = excerpt(VOWEL, own=0.1)
    assert TEST.features(theirs).voicing < 3.6 < 8 < TEST.features(theirs._replace(known=0 * theirs.known)).voicing


def test_earlier_failures_tighten_the_thresholds():
    soft = excerpt(4 * HISS * (np.abs(TIME - 1) < 0.15))
    assert TEST.penalty(soft, 0) == 0 < TEST.penalty(soft, 30)
