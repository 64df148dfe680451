"""The preset "music" of FastMNMF and regularized FastMNMF."""

import numpy as np
import pytest

import streamsep
from streamsep.configure import configure
from streamsep.methods import new_model
from streamsep.methods.instruments.cues import expected_covariances
from streamsep.pipeline import stft
from tests.methods.test_instruments import DELAYS, duet
from tests.signals import gain_db

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error:The model diverged")

RATE = 16000
each_method = pytest.mark.parametrize("method", ["fastmnmf", "regularized-fastmnmf"])


def streamed(separator, x):
    return np.concatenate([separator.process(x), separator.flush()])


@each_method
def test_a_duet_is_separated_in_full_batch_and_keeps_its_outputs_in_a_stream(method):
    mix, sources = duet(seconds=6)
    assert gain_db(streamsep.separate(mix, RATE, 2, method, preset="music"), sources, mix) > 8
    separated = streamed(streamsep.Separator(2, RATE, 2, method, preset="music"), mix)
    later = slice(3 * RATE // 2, None)  # one order of outputs, across the starts at 2 s and 4 s
    assert gain_db(separated[later], sources[later], mix[later]) > 8


def test_the_start_has_the_instruments_covariances():
    spectra = stft.analyse(duet()[0], stft.symmetric(4096, 1024))
    spectra /= spectra.std()
    model = new_model(configure(2, RATE, 2, "fastmnmf", streaming=False, preset="music"))
    found = model.spatial_covariances(model.first_frames(spectra))[:, 100:1000, 1, 0]
    wanted = expected_covariances(spectra, DELAYS * RATE)[:, 1, 0, 100:1000]
    errors = [np.abs(np.angle(each / wanted)).mean() for each in (found, found[::-1])]
    assert min(errors) < 0.1


@each_method
def test_a_saved_model_separates_from_the_first_second(method, tmp_path):
    mix, sources = duet(seconds=6)
    first, second = (streamsep.Separator(2, RATE, 2, method, preset="music") for _ in range(2))
    first.process(mix)
    first.save_model(tmp_path / "model.npz")
    second.load_model(tmp_path / "model.npz")
    assert gain_db(streamed(second, mix[:RATE]), sources[:RATE], mix[:RATE]) > 8


@each_method
@pytest.mark.filterwarnings("ignore::streamsep.SignalWarning")
def test_a_tone_silence_and_short_input_stay_finite(method):
    tone = 0.3 * np.sin(0.3 * np.arange(2 * RATE)[:, None] + [1, 1.2])
    for x in tone, 0 * tone, tone * [1, 0], tone[:700]:
        assert np.isfinite(streamsep.separate(x, RATE, 2, method, preset="music")).all()
        assert np.isfinite(streamed(streamsep.Separator(2, RATE, 2, method, preset="music"), x)).all()


def test_too_many_microphones_are_refused():
    with pytest.raises(streamsep.UsageError, match="at most 8 microphones"):
        streamsep.Separator(9, RATE, 2, "fastmnmf", preset="music")


def test_a_regularized_stream_is_steered_to_more_sources_than_microphones():
    model = new_model(configure(2, RATE, 3, "regularized-fastmnmf", streaming=True))
    frames = model.admit(100 * stft.analyse(duet(seconds=1)[0], stft.symmetric(4096, 1024)), None)
    envelopes = np.random.default_rng(0).uniform(0.1, 1, (len(frames), 3))
    model.steer(frames, envelopes)
    np.testing.assert_allclose(frames.ilrma_activations.sum(2), envelopes[:, :2], rtol=1e-5)
