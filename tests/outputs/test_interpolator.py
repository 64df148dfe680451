"""The virtual microphone's change of rate."""

import numpy as np
import pytest

from streamsep.outputs.playback.interpolator import Interpolator


@pytest.mark.parametrize("rate", [8000, 16000, 22050, 44100, 47999, 96000])
def test_a_tone_comes_out_clean_and_evenly(rate):
    hertz, interpolator = 0.4 * min(rate, 48000), Interpolator(rate, 48000)
    pieces = np.array_split(np.sin(2 * np.pi * hertz * np.arange(rate) / rate).astype(np.float32), 125)
    out = [interpolator.process(piece) for piece in pieces]
    assert sum(map(len, out)) == 48000 and all(abs(len(each) - 384) < 4 for each in out)
    delay = 32 / min(rate, 48000)
    expected = np.sin(2 * np.pi * hertz * (np.arange(48000) / 48000 - delay))
    np.testing.assert_allclose(np.concatenate(out)[1000:], expected[1000:], atol=3e-3)


def test_what_the_lower_rate_cannot_hold_is_removed():
    tone = np.sin(2 * np.pi * 30000 * np.arange(9600) / 96000).astype(np.float32)
    assert abs(Interpolator(96000, 48000).process(tone)[100:]).max() < 1e-3
