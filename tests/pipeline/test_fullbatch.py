import tracemalloc

import numpy as np
import pytest

from streamsep.configure import configure
from streamsep.methods import load_method
from streamsep.pipeline import stft
from streamsep.pipeline.frontend import health as health_module
from streamsep.pipeline.frontend.conditioning import Conditioner
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.fullbatch import separate_recording
from streamsep.pipeline.recording import RecordingSpectra
from tests.signals import mixture

FRAMING = stft.symmetric(256, 64)


def with_gaps(channels):
    x = np.float32(mixture(channels, 2, seconds=3)[0])
    x[:700] = x[5000:5500] = x[9000:21000] = x[-3000:] = 0
    return x


@pytest.mark.parametrize("fault", ["none", "dead", "offset"])
def test_any_slice_agrees_with_conditioning_all_at_once(fault):
    x, health = with_gaps(4), Health(4, 16000)
    x[:, 1] = {"none": x[:, 1], "dead": 0, "offset": x[:, 1] + 30 * x.std()}[fault]
    health.examine(x)
    assert (health.left_out.any(), health.offsets.any()) == (fault == "dead", fault == "offset")
    whole = Conditioner(FRAMING).prepare(stft.analyse(x, FRAMING), health)
    recording = RecordingSpectra(x, FRAMING, health, threads=2)
    assert len(recording) == whole.sounding.sum()
    for span in slice(None), slice(0, 1), slice(60, 200), slice(-40, None):
        np.testing.assert_allclose(recording[span], whole.scaled()[span], atol=1e-4)
    heard = recording.heard(slice(70, 150))
    np.testing.assert_allclose(heard.spectra, whole.spectra[70:150], atol=1e-4)
    np.testing.assert_array_equal(heard.sounding, whole.sounding[70:150])


@pytest.mark.parametrize("hop", [16, 256, 512])  # a frame of the first outlasts two pieces
def test_pieces_join_without_a_seam_and_the_same_on_any_threads(hop):
    x = with_gaps(4)
    x[:, 2] = 0
    options = {"streaming": False, "fft": 1024, "hop": hop, "iterations": 3, "array": "line:4:0.05"}
    one, three = (separate_recording(x, configure(4, 16000, threads=threads, **options)) for threads in (1, 3))
    np.testing.assert_allclose(one.audio.sum(1), x[:, 0], atol=1e-3 * np.abs(x).max())
    np.testing.assert_array_equal(one.audio, three.audio)
    assert one.azimuths_deg == three.azimuths_deg


def test_health_is_judged_alike_in_pieces_and_at_once(monkeypatch):
    x = np.clip(with_gaps(4), -0.05, 0.05) + np.float32([0, 0.3, 0, 0])
    wide = x.astype(float)
    monkeypatch.setattr(health_module, "_SAMPLES_AT_ONCE", 1001)
    peaks, means, at_peak, *covariances = health_module._statistics(x)
    np.testing.assert_array_equal(peaks, np.abs(wide).max(0))
    np.testing.assert_allclose(means, wide.mean(0))
    np.testing.assert_allclose(covariances, np.cov(wide.T, bias=True))
    np.testing.assert_allclose(at_peak, (np.abs(wide) >= 0.9999 * peaks).mean(0))


@pytest.mark.parametrize(
    ("method", "channels", "sources", "fft"),
    [
        ("fastmnmf2", 2, 2, 128),
        ("fastmnmf2", 4, 3, 1024),
        ("fastmnmf2", 2, 3, 1024),
        ("ilrma", 2, 2, 1024),
        ("fastmnmf", 2, 2, 1024),
    ],
)
def test_bytes_needed_covers_the_peak(method, channels, sources, fft):
    x = np.tile(np.float32(mixture(channels, sources, seconds=4)[0]), (5, 1))
    settings = configure(channels, 16000, sources, method, streaming=False, fft=fft, iterations=1)
    separate_recording(x[:8000], settings)  # compiling allocates too
    tracemalloc.start()
    separate_recording(x, settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < load_method(method).bytes_needed(settings, len(x) // settings.hop) < 3 * peak
