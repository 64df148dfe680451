"""The preset "music"."""

import tracemalloc

import numpy as np
import pytest

import streamsep
from offline.reference import instruments as plain
from streamsep.configure import configure
from streamsep.localization.delays.onsets import onset_delays
from streamsep.methods import new_model
from streamsep.pipeline import stft
from streamsep.simd.tiles import complex_from_tiles
from tests.signals import complex_noise, gain_db

DELAYS = np.array([[0, 2.5], [0, -1.75]]) / 16000


def duet(rate=16000, seconds=4):
    """Two instruments that never pause, a fifth or more apart: the mixture, and the sources at microphone 0."""
    rng, time = np.random.default_rng(0), np.arange(seconds * rate) / rate
    sounds = []
    for lowest, length in (150, 0.4), (620, 0.27):
        notes = (time / length).astype(int)
        phase = 2 * np.pi * np.cumsum(lowest * rng.uniform(1, 1.3, notes[-1] + 1)[notes]) / rate
        partials = sum(np.sin(number * phase) / number**2 for number in range(1, 10))
        sounds.append(0.1 * partials * np.exp(-3 * (time - notes * length)))
    turns = np.exp(-2j * np.pi * DELAYS[..., None] * np.fft.rfftfreq(len(time), 1 / rate))
    images = np.fft.irfft(np.fft.rfft(sounds)[:, None] * turns)
    return images.sum(0).T + 1e-4 * rng.standard_normal((len(time), 2)), images[:, 0].T


def test_onsets_give_the_delays_of_instruments_that_never_pause():
    found = onset_delays(stft.analyse(duet()[0], stft.symmetric(512, 128)), 16000, 2)
    np.testing.assert_allclose(found[np.argsort(-found[:, 1])], DELAYS * 16000, atol=0.13)


def test_the_masks_agree_with_the_reference():
    model = new_model(configure(2, 16000, 3, streaming=False, preset="music", fft=1024, iterations=6))
    spectra = complex_noise(np.random.default_rng(0), 60, 2, 513)
    spectra = np.complex64(spectra / np.abs(spectra) * (0.2 + np.abs(spectra)))  # so that no bin counts as empty
    frames = model.fit(spectra, lambda *_: None)
    expected = np.moveaxis(complex_from_tiles(model.parameters.expected, 513), -1, 1)
    masks = plain.masks(spectra.swapaxes(1, 2).astype(complex), expected, (45, 7), held=4, free=2)
    np.testing.assert_allclose(
        model.separate(frames, spectra, [1])[:, :, 0], (masks * spectra[:, 1]).swapaxes(0, 1), atol=1e-3
    )


@pytest.mark.parametrize(("rate", "second_gain"), [(16000, 1), (44100, 1), (16000, 0.4)])
def test_a_duet_is_separated_and_sums_to_every_microphone(rate, second_gain):
    mix, sources = duet(rate)
    mix[:, 1] *= second_gain
    images = streamsep.separate(mix, rate, preset="music", images=True)
    np.testing.assert_allclose(images.sum(1), mix, atol=1e-5)
    assert gain_db(images[..., 0], sources, mix) > 8


@pytest.mark.parametrize("length", [0, 1, 700, 16000])
@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::streamsep.SignalWarning", "error:The model diverged")
def test_a_tone_silence_and_short_input_come_back_whole(length):
    tone = 0.3 * np.sin(0.3 * np.arange(length)[:, None] + [1, 1.2])
    for x in tone, 0 * tone, tone * [1, 0]:
        np.testing.assert_allclose(streamsep.separate(x, 16000, 3, preset="music").sum(1), x[:, 0], atol=1e-4)


def test_bytes_needed_covers_the_peak_of_a_recording_that_is_sampled():
    x, settings = np.tile(duet(8000)[0], (18, 1)), configure(2, 8000, 2, streaming=False, preset="music", iterations=1)
    spectra, model = stft.analyse(x, stft.symmetric(settings.fft, settings.hop)), new_model(settings)
    tracemalloc.start()
    model.fit(spectra, lambda *_: None)
    peak = tracemalloc.get_traced_memory()[1] + spectra.nbytes
    tracemalloc.stop()
    assert peak < model.bytes_needed(settings, len(spectra))
