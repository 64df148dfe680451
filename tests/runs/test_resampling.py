import numpy as np
import pytest

from streamsep.runs.resampling import Resampler


@pytest.mark.parametrize("rates", [(48000, 16000), (44100, 16000), (16000, 44100), (8000, 16000)])
def test_a_stream_equals_the_whole_and_is_never_later_than_stated(rates):
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((10 * rates[0], 2), np.float32)
    resampler, pieces, given, returned = Resampler(*rates, (2,)), [], 0, 0
    stated = resampler.delay_ms()
    for piece in np.split(samples, np.sort(rng.integers(0, len(samples), 3000))):
        pieces.append(resampler.process(piece))
        given, returned = given + len(piece), returned + len(pieces[-1])
        assert 1000 * (given / rates[0] - returned / rates[1]) <= stated
    assert np.array_equal(
        np.concatenate([*pieces, resampler.flush()]),
        Resampler(*rates, samples.shape[1:]).process(samples, is_last=True),
    )
