from dataclasses import replace
from threading import Event

import numpy as np
import pytest

import streamsep
from streamsep.configure import configure
from streamsep.methods.diagonalized.fastmnmf2 import FastMnmf2
from streamsep.pipeline import stft
from streamsep.pipeline.hop_filter import HopFilter, _unpack_if_tame
from streamsep.pipeline.learning.background import Background
from streamsep.pipeline.learning.learner import Learner
from streamsep.pipeline.stream import Pipeline
from streamsep.simd.tiles import to_tiles
from tests.signals import gain_db, mixture, stream

MIX, REFERENCES = mixture(2, 2, seconds=6)


@pytest.mark.parametrize("latency", [16, 32, 100, None])
@pytest.mark.parametrize("change", [4096 * 16 - 1, 4096 * 16 + 300])
def test_no_output_depends_on_input_later_than_the_latency(latency, change):
    stated = streamsep.Separator(2, 16000, latency=latency).latency_ms
    assert stated == (latency or 448)
    other = MIX.copy()
    other[change:] = MIX[: len(MIX) - change, ::-1]
    first_difference = np.flatnonzero((stream(MIX, latency=latency) != stream(other, latency=latency)).any(1))[0]
    assert change - stated * 16 <= first_difference <= change


@pytest.mark.parametrize("rate", [8000, 22050, 44100, 48000])
def test_the_latency_is_never_more_than_asked(rate):
    for latency in 16, 32, 33.3, 300, 447, 1000:
        assert Pipeline(configure(2, rate, streaming=True, latency=latency)).latency_ms <= latency


def test_32_ms_separates_reproducibly_in_any_chunks():
    y = stream(MIX, latency=32)
    np.testing.assert_array_equal(y, stream(MIX, latency=32, chunk=777))
    np.testing.assert_allclose(y.sum(1), MIX[:, 0], atol=1e-4)
    assert gain_db(y[64000:], REFERENCES[64000:], MIX[64000:]) > 10


@pytest.mark.parametrize("microphone", [0, 1])
def test_the_compiled_hop_is_the_models_own_and_declines_a_wild_result(microphone):
    settings = configure(2, 16000, streaming=True, latency=32, fft=1000, hop=250)
    spectra, model = stft.analyse(MIX[:16000], stft.symmetric(1000, 250)), FastMnmf2(settings)
    model.run_iterations(model.admit(spectra, None))
    hop_filter, snapshot = HopFilter(settings), model.snapshot()
    for frame, gain in (spectra[20:21], 0.5), (spectra[30:31], 3.0):
        expected = model.separate(model.admit(gain * frame, None), frame, [microphone])
        separated = hop_filter.apply(snapshot, frame, gain, microphone)
        np.testing.assert_allclose(separated, expected, atol=1e-4 * np.abs(expected).max())
    model.parameters.bases[0] = np.nan
    assert hop_filter.apply(model.snapshot(), frame, gain, microphone) is None
    opposed = to_tiles(np.array([10, -9 + 0j])[None, :, None, None].repeat(settings.bins, 3), 1)
    assert not _unpack_if_tame(opposed, 1.0, separated)


def test_a_stuck_learner_delays_no_audio(monkeypatch):
    released, hear = Event(), Learner.hear
    monkeypatch.setattr(Learner, "hear", lambda *arguments: released.wait(60) and hear(*arguments))
    pipeline = Pipeline(configure(2, 16000, streaming=True, latency=32), realtime=True)
    try:
        audio = np.concatenate([piece.audio for piece in pipeline.process(MIX)])
        assert len(audio) == len(MIX) - 256
        assert pipeline.path.status().cost is None
        assert pipeline.path.status().unlearned_blocks >= len(MIX) // 4096 - 5
    finally:
        released.set()
        pipeline.path.close()
    assert pipeline.path.status().cost is not None


def test_a_failure_on_the_learners_thread_reaches_the_caller():
    background = Background()
    background.submit(lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        background.close()


def test_a_block_method_shortens_its_block_or_states_its_least_latency(monkeypatch):
    monkeypatch.setattr(FastMnmf2, "about", replace(FastMnmf2.about, frame_by_frame=False))
    settings = configure(2, 16000, streaming=True, fft=1024, hop=256, latency=100)
    assert Pipeline(settings).latency_ms == 96
    with pytest.raises(streamsep.UsageError, match="least latency of fastmnmf2 is 64 ms"):
        configure(2, 16000, streaming=True, fft=1024, latency=32)
