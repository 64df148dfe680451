import numpy as np
import pytest

from offline.reference import beamformers as plain
from streamsep.configure import configure
from streamsep.geometry.steering import steering_vectors
from streamsep.methods import load_method
from tests.waves import CIRCLE, RATE, images, run, spectra_of, with_noise


def fitted(method, elevation=0):
    spectra = spectra_of(with_noise(images(CIRCLE, [300, 40], 2, elevation).sum(0) * [1, 0.8, 1.2, 1]), 128)
    model = load_method(method)(configure(4, RATE, 2, method, streaming=True, array=CIRCLE, fft=128, threads=2))
    frames = model.admit(spectra, None)
    model.absorb(frames[:100])
    model.iterate(frames[100:])
    return model, frames, spectra


@pytest.mark.parametrize("method", ["delay-sum", "mvdr"])
def test_a_window_and_its_statistics_agree_with_the_reference_on_all_frames(method):
    model, frames, spectra = fitted(method)
    x, direction = spectra.swapaxes(1, 2).astype(complex), (model.parameters.azimuths, model.parameters.elevations)
    steering = plain.calibrated(steering_vectors(CIRCLE, model.settings.frequencies, *direction).swapaxes(1, 2), x)
    weights = plain.mvdr_weights(x, steering, 0.01) if method == "mvdr" else plain.delay_sum_weights(steering)
    expected = plain.separate(x, steering, weights, post_filter=method == "delay-sum")
    np.testing.assert_allclose(model.separate(frames, spectra, range(4)), expected.transpose(1, 0, 3, 2), atol=1e-4)
    share = plain.beam_share(x, weights)
    assert model.cost(frames) == pytest.approx(share if method == "mvdr" else 1 - share, abs=1e-5)


def test_beams_rise_to_talkers_above_the_array():
    parameters = fitted("delay-sum", elevation=35)[0].parameters
    np.testing.assert_allclose(np.sort(parameters.azimuths), [40, 300], atol=2)
    np.testing.assert_allclose(parameters.elevations, 35, atol=6)


@pytest.mark.parametrize("streaming", [True, False])
@pytest.mark.parametrize("method", ["delay-sum", "mvdr"])
def test_beams_separate_in_a_real_room(scene, method, streaming):
    room = scene("circle4")
    assert room.gain(run(room.mix, room.positions, method, streaming)[0]) > 2.5
