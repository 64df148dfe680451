"""What all methods that are steered by directions must do."""

import numpy as np
import pytest

import streamsep
from streamsep import UsageError
from streamsep.geometry.steering import angle_between
from tests.signals import gain_db
from tests.waves import CIRCLE, RATE, images, owners, run, with_noise

METHODS = ["level-time-is", "level-time-euc", "delay-sum", "mvdr"]
QUICK = {"fft": 512, "hop": 256}


@pytest.mark.parametrize("streaming", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_given_azimuths_set_the_order_of_the_outputs(method, streaming):
    sources = images(CIRCLE, [300, 40], elevation=30)
    mix, references = with_noise(sources.sum(0)), sources[..., 0].T
    options = QUICK | ({} if streaming else {"iterations": 5})
    for given, order in ("-60,40", [0, 1]), ((40, 300), [1, 0]):
        separated, _ = run(mix, CIRCLE, method, streaming, azimuths=given, **options)
        assert owners(separated, references).tolist() == order
        assert gain_db(separated, references, mix) > 4
        np.testing.assert_allclose(separated.sum(1), mix[:, 0], atol=1e-5)


@pytest.mark.parametrize("method", ["level-time-is", "mvdr"])
def test_a_stream_keeps_each_talker_on_their_output_through_silence_and_a_move(method):
    before, after = images(CIRCLE, [300, 40]), images(CIRCLE, [200, 40], 12)
    solo = np.tile(before * [[[0]], [[1]]], (1, 2, 1))
    sources = np.concatenate([before, solo, 0 * solo, after], axis=1)
    mix, references = with_noise(sources.sum(0)), sources[..., 0].T
    separated, azimuths = run(mix, CIRCLE, method, True, **QUICK)
    early, late = slice(2 * RATE, 4 * RATE), slice(-4 * RATE, None)
    talkers = owners(separated[early], references[early])
    assert sorted(talkers) == [0, 1]
    assert owners(separated[late], references[late]).tolist() == talkers.tolist()
    assert gain_db(separated[late], references[late], mix[late]) > 4
    assert angle_between(azimuths, np.take([200, 40], talkers)).max() <= 4


@pytest.mark.parametrize("method", METHODS)
def test_a_dead_microphone_leaves_the_rest_to_separate(method):
    sources = images(CIRCLE, [300, 40])
    mix = with_noise(sources.sum(0)) * np.float32([1, 1, 0, 1])
    separated, _ = run(mix, CIRCLE, method, True, **QUICK)
    assert gain_db(separated[RATE:], sources[:, RATE:, 0].T, mix[RATE:]) > 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"array": None}, "give --array"),
        ({"azimuths": "10,20,30"}, "2 sources but 3 azimuths"),
        ({"array": [[0, 0, 0.1 * n] for n in range(4)]}, "upright line"),
    ],
)
@pytest.mark.parametrize("method", METHODS)
def test_what_cannot_be_steered_is_refused(method, options, message):
    with pytest.raises(UsageError, match=message):
        streamsep.Separator(4, RATE, method=method, **{"array": CIRCLE} | options)
