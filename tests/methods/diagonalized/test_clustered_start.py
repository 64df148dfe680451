import numpy as np
import pytest

import streamsep
from streamsep.configure import configure
from streamsep.methods.diagonalized.fastmnmf2 import FastMnmf2
from streamsep.pipeline import stft
from streamsep.starts.restarts import restart_is_due
from tests.signals import gain_db, mixture, stream


def test_the_start_separates_three_sources_and_a_restart_keeps_their_outputs():
    mix, references = mixture(2, 3, 6)
    settings, framing = configure(2, 16000, 3, streaming=False, fft=512, hop=256), stft.symmetric(512, 256)
    spectra, model = stft.analyse(mix, framing), FastMnmf2(settings)
    frames = model.blank_frames(spectra)
    outputs = []
    for keep_order in False, True:
        model.start_from_clusters(frames, keep_order)
        outputs.append(stft.Synthesis(framing).push(model.separate(frames, spectra, [0])[:, :, 0])[: len(mix)])
        assert gain_db(outputs[-1], references, mix) > 5
        if not keep_order:  # shuffle the outputs, as an earlier start might have left them
            order = [1, 2, 0]
            for values, axis in (
                (model.parameters.bases, 1),
                (model.parameters.gains, 0),
                (frames.activations, 1),
            ):
                values[:] = values.take(order, axis)
    assert np.argmax(outputs[1].T @ outputs[0], 1).tolist() == order


def test_a_stream_restarts_three_times_and_then_never():
    starts = [0.0]
    for heard in 0.256 * np.arange(4, 200):
        if restart_is_due(starts[-1], heard):
            starts.append(heard)
    np.testing.assert_allclose(starts[1:], [1.024, 2.048, 4.096])


@pytest.mark.parametrize(("name", "least"), [("sisec_speech", 3), ("sisec_music", 1.5)])
@pytest.mark.filterwarnings("ignore::streamsep.SignalWarning")
def test_the_default_method_separates_the_sisec_scenes(scene, name, least):
    scene = scene(name)
    assert scene.gain(streamsep.separate(scene.mix, scene.rate, 3), 0) > least
    assert scene.gain(stream(scene.mix, sources=3)) > least
