import doctest
import inspect
import re

import numpy as np
import pytest

import streamsep
from streamsep import api
from streamsep.configure import COMMON_OPTIONS, STREAM_OPTIONS, configure
from streamsep.pipeline.fullbatch import check_length
from tests.signals import gain_db, mixture, stream


def test_the_public_names():
    assert all(getattr(streamsep, name).__name__ == name for name in streamsep.__all__)
    with pytest.raises(AttributeError):
        streamsep.Pipeline  # noqa: B018


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"channels": 1}, "one channel"),
        ({"channels": 10**6}, "channels must be a whole number from 1 to 128"),
        ({"rate": 16}, "rate must be"),
        ({"sources": 0}, "sources must be"),
        ({"sources": 2.5}, "whole number"),
        ({"method": "fastmnfm2"}, "did you mean fastmnmf2"),
        ({"iteratons": 3}, "did you mean iterations"),
        ({"fft": 1001}, "even"),
        ({"fft": 2**30}, "fft must be"),
        ({"hop": 4000}, "hop must be from 64 to 2048"),
        ({"latency": 5}, "at least 16"),
        ({"memory": float("nan")}, "must be a number"),
        ({"images": "perhaps"}, "true or false"),
        ({"seed": True}, "whole number"),
        ({"array": "line:3:0.05"}, "3 microphones but the input has 2"),
        ({"channels": 128, "rate": 384000}, "would need about"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(streamsep.UsageError, match=message):
        streamsep.Separator(**{"channels": 2, "rate": 16000} | arguments)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.zeros(99), "shape"),
        (np.zeros((2, 999)), "transpose"),
        (np.zeros((99, 2), complex), "complex128"),
        (3, "shape"),
    ],
)
def test_audio_of_the_wrong_kind_is_refused(x, message):
    with pytest.raises(streamsep.UsageError, match=message):
        streamsep.separate(x, 16000)


def test_stream_options_are_refused_in_full_batch():
    with pytest.raises(streamsep.UsageError, match="latency applies to streams only"):
        streamsep.separate(np.zeros((99, 2)), 16000, latency=32)


def test_a_recording_too_long_for_memory_is_refused():
    with pytest.raises(streamsep.UsageError, match="stream it with replay"):
        check_length(configure(8, 48000, streaming=False), 48000 * 3600 * 1000)


def test_integers_are_scaled_to_full_scale():
    pcm = np.int16(mixture(seconds=1)[0] * 20000)
    np.testing.assert_array_equal(stream(pcm), stream(pcm / 32768))


def test_a_flushed_stream_takes_no_more():
    separator = streamsep.Separator(2, 16000)
    assert separator.process(np.zeros((0, 2))).shape == separator.flush().shape == separator.flush().shape == (0, 2)
    with pytest.raises(streamsep.UsageError, match="flushed"):
        separator.process(np.zeros((1, 2)))


def test_images_of_unusable_channels_are_what_those_channels_hold():
    a, b = mixture(seconds=3)[0].T
    x = np.stack([0 * a, a, b, b], 1)
    with pytest.warns(streamsep.SignalWarning):
        images = stream(x, images=True)
    np.testing.assert_allclose(images.sum(1), x, atol=1e-4)


@pytest.mark.parametrize("latency", [None, 32])
def test_a_large_offset_under_a_faint_signal_costs_no_separation(latency):
    mix, references = mixture(seconds=7)
    x = mix / 100 + np.float32([0.2, -0.1])
    with pytest.warns(streamsep.SignalWarning, match="DC offset"):
        y = stream(x, latency=latency)
    np.testing.assert_allclose(y.sum(1), x[:, 0], atol=1e-5)
    late = slice(4 * 16000, 6 * 16000)
    assert gain_db(y[late] - 0.1, references[late], mix[late]) > 10


@pytest.mark.filterwarnings("error")
def test_rumble_is_no_offset():
    mix = mixture(seconds=3)[0]
    assert np.isfinite(stream(mix / 10 + 0.2 * np.sin(2 * np.pi * 1.3 * np.arange(len(mix)) / 16000)[:, None])).all()


@pytest.mark.parametrize("module", [api.separator, api.recording, api.spectra])
def test_the_examples_in_the_docstrings_run(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


@pytest.mark.parametrize(
    ("function", "options"),
    [(streamsep.Separator, COMMON_OPTIONS + STREAM_OPTIONS), (streamsep.separate, COMMON_OPTIONS)],
)
def test_every_common_option_is_a_documented_keyword_with_its_default(function, options):
    parameters = inspect.signature(function).parameters
    assert {option.name: parameters[option.name].default for option in options} == {
        option.name: option.default for option in options
    }
    assert all(re.search(rf"(?m)^ *([\w*]+, )*\**{name}(, [\w*]+)*$", function.__doc__) for name in parameters)


def two_images():
    """(samples, sources, microphones): from opposite sides, with channel 1 wired the wrong way round."""
    return np.stack([mixture(2, 1, 2, seed=0)[0], mixture(2, 1, 2, seed=1)[0][:, ::-1]], 1) * [1, -1]


@pytest.mark.parametrize("method", ["fastmnmf2", "mnmf", "ntf2d", "regularized-fastmnmf"])
@pytest.mark.filterwarnings("ignore:Channel 1 is inverted")
def test_each_output_is_the_source_that_it_starts_from(method):
    images = two_images()
    options = {"weight": 1e3, "iterations": 30} if "regularized" in method else {"iterations": 2}
    for given in images, images[:, ::-1]:
        separated = streamsep.separate(images.sum(1), 16000, 2, method, fft=512, start_from=given, **options)
        assert np.sum((separated - given[..., 0]) ** 2) < 0.1 * np.sum(given[..., 0] ** 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start_from": np.zeros((100, 2))}, r"\(samples, sources, microphones\), \(100, 2, 2\), not \(100, 2\)"),
        ({"start_from": np.full((100, 2, 2), np.nan)}, "not finite"),
        ({"start_from": np.zeros((100, 2, 2)), "method": "auxiva"}, "goes with fastmnmf2"),
        ({"start_from": np.zeros((100, 2, 2)), "preset": "music"}, "goes with fastmnmf2"),
        ({"start_from": np.zeros((100, 3, 2)), "sources": 3, "method": "regularized-fastmnmf"}, "as many sources"),
        ({"callback": print, "sources": "auto"}, "no cost"),
    ],
)
def test_a_start_or_a_callback_that_cannot_work_is_refused(options, message):
    with pytest.raises(streamsep.UsageError, match=message):
        streamsep.separate(mixture()[0][:100], 16000, **options)
