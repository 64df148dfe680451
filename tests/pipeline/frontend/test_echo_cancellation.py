import numpy as np
import pytest
from scipy.signal import fftconvolve, lfilter

import streamsep
from offline.reference import echo as plain
from streamsep import UsageError
from streamsep.configure import configure
from streamsep.pipeline.frontend.echo_cancellation import EchoCanceller
from streamsep.pipeline.frontend.extrapolation import extrapolate
from streamsep.pipeline.frontend.stages import Stages
from tests.meeting import MIX, with_loudspeaker
from tests.signals import mixture, stream
from tools.benchmarks.hard_rooms import decibels

RATE = 8000


def bursts(seconds, seed, channels=1):
    return np.hstack([mixture(1, 1, seconds, RATE, seed + channel)[0] for channel in range(channels)])


def echo_of(played, delay, seed=0):
    """At two microphones, through paths that ring for 0.15 s."""
    rng, taps = np.random.default_rng(seed), 1200
    paths = 0.1 * rng.standard_normal((played.shape[1], taps, 2)) * np.logspace(0, -3, taps)[:, None]
    paths[:, 0] += rng.choice([-1, 1], (len(paths), 2))
    echo = sum(fftconvolve(sent[:, None], path, axes=0) for sent, path in zip(played.T, paths, strict=True))
    return np.pad(echo, ((max(delay, 0), 0), (0, 0)))[max(-delay, 0) :][: len(played)].astype(np.float32)


def cancelled(heard, played, step=128):
    canceller, edges = EchoCanceller(2, played.shape[1], RATE), range(step, len(heard), step)
    steps = zip(np.split(heard, edges), np.split(played, edges), strict=True)
    return np.concatenate([canceller.process(*each) for each in steps])


def test_extrapolation_matches_the_reference_and_continues_a_chord():
    time, future = np.arange(532), np.zeros(20, np.float32)
    chord = np.sin(0.1 * time) + np.sin(0.37 * time) + 1e-3 * np.random.default_rng(0).standard_normal(532)
    extrapolate(chord[:512].astype(np.float32), 16, future)
    np.testing.assert_allclose(future, plain.extrapolated(chord[:512], 16, 20), atol=1e-3)
    np.testing.assert_allclose(future, chord[512:], atol=0.05)


def test_the_partitioned_filter_is_the_plain_convolution():
    played, canceller, learned = bursts(3.072, 1, 2), EchoCanceller(2, 2, RATE), 16384
    heard = echo_of(played, 40)
    canceller.process(heard[:learned], played[:learned])
    left = canceller.process(heard[learned:], played[learned:], shed=True)
    expected = plain.echo(played.astype(float), canceller._learner.responses(16).astype(float), 16)[learned:]
    np.testing.assert_allclose((heard[learned:] - left)[:-16], expected[:-16], atol=1e-5)


@pytest.mark.parametrize(("loopbacks", "delay_ms", "step"), [(1, 0, 128), (1, 250, 100), (2, 37, 64), (2, 250, 2048)])
def test_an_echo_goes_under_double_talk_whatever_its_delay(loopbacks, delay_ms, step):
    played, near = bursts(10, 1, loopbacks), 0.3 * mixture(2, 1, 10, RATE, 7)[0]
    echo, late = echo_of(played, delay_ms * RATE // 1000), slice(6 * RATE, None)
    assert decibels(echo[late], (cancelled(echo + near, played, step) - near)[late]) > 20


def test_an_echo_that_leads_the_loopback_goes_too():
    played = lfilter([0.1], [1, -1.8, 0.9], bursts(6, 1), axis=0).astype(np.float32)
    echo = echo_of(played, -8)
    assert decibels(echo[4 * RATE :], cancelled(echo, played)[4 * RATE :]) > 18


def test_a_new_path_is_learned_within_seconds_and_never_makes_it_louder():
    played = bursts(14, 1)
    echo = np.r_[echo_of(played, 100)[: 8 * RATE], echo_of(played, 900, seed=1)[8 * RATE :]]
    left = cancelled(echo, played)
    assert min(map(decibels, np.split(echo, 14), np.split(left, 14))) > -1
    assert decibels(echo[11 * RATE :], left[11 * RATE :]) > 20


@pytest.mark.parametrize("level", [0, 1], ids=["silent", "unheard"])
def test_a_loopback_without_an_echo_does_no_harm(level):
    near = mixture(2, 1, 6, RATE, 7)[0]
    assert decibels(near, cancelled(near, level * bursts(6, 1)) - near + 1e-9) > 20


@pytest.mark.parametrize("latency", [None, 32, "full batch"])
def test_any_method_takes_loopback_channels_wherever_they_are(latency):
    played, near = bursts(8, 1), 0.3 * mixture(2, 2, 8, RATE, 7)[0]
    echo, late = echo_of(played, 50), slice(5 * RATE, None)
    x = np.insert(echo + near, 1, played[:, 0], axis=1)
    if latency == "full batch":
        y = streamsep.separate(x, RATE, echo_channels=1, iterations=2)
    else:
        y = stream(x, RATE, echo_channels=[1], latency=latency)
        assert streamsep.Separator(3, RATE, echo_channels="1", latency=latency).latency_ms == (latency or 448)
        np.testing.assert_array_equal(stream(x, RATE, 1234, echo_channels=[1], latency=latency), y)
    assert decibels(echo[late, 0], (y.sum(1) - near[:, 0])[late]) > 20


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        (3, "no channel 3"),
        ("1-2", "fewer than 2 microphones"),
        ("0-2", "one channel or two"),
        (-1, "one channel or two"),
    ],
)
def test_mistakes_are_named(channels, message):
    with pytest.raises(UsageError, match=message):
        streamsep.Separator(3, RATE, echo_channels=channels)


def test_a_recording_is_cancelled_from_its_first_second():
    x = with_loudspeaker()
    stages = Stages(configure(5, 16000, "auto", streaming=False, echo_channels=4, dereverb=False))
    stages.learn_echo_path(np.array_split(x, 7))
    echo, left = x[:16000, :4] - MIX[:16000], stages.process(x[:16000], np.zeros(4, bool)).samples - MIX[:16000]
    assert left.var() < 0.02 * echo.var()
