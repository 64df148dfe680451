"""What `talkers` promises beyond the contract of all methods, on the bundled meeting."""

from functools import cache, partial

import numpy as np
import pytest
import soxr
from scipy.signal import lfilter

import streamsep
from streamsep import SignalWarning, UsageError
from streamsep.evaluation import metrics
from streamsep.sample import MEETING
from tests.meeting import (
    MIX,
    RATE,
    TRUE_TURNS,
    VOICES,
    assert_turns_are_true,
    found,
    from_azimuth,
    heard,
    with_loudspeaker,
)
from tests.simd.kernels import assert_warm_up_covers

pytestmark = pytest.mark.filterwarnings("error::streamsep.SignalWarning", "error::RuntimeWarning")

usual = cache(found)


def gains(y):
    scores = metrics.score(VOICES, y[:, :3], MIX[:, 0])
    assert [each.source for each in scores] == [1, 2, 3]
    return np.array([each.sdr_gain for each in scores])


def with_speech(x, **options):
    run = heard(x, **options)
    return np.column_stack([run.sources, run.speech, run.unassigned])


def hum(seconds):
    noise = np.random.default_rng(0).standard_normal((seconds * RATE, 5))
    return 0.001 * lfilter([1], [1, -0.95], noise[:, :4] + noise[:, 4:], axis=0)


@pytest.mark.parametrize("options", [{}, {"array": MEETING.array, "echo_channels": 4, "reference": "best"}], ids=str)
def test_nothing_compiles_mid_stream_with_or_without_an_array(options):
    x = with_loudspeaker() if options else MIX
    make = partial(streamsep.Separator, x.shape[1], RATE, "auto", latency=32, **options)
    assert assert_warm_up_covers(make, lambda separator: separator.process(x[: 7 * RATE])).any()


@pytest.mark.parametrize("array", [None, MEETING.array], ids=["no array", "array"])
def test_it_finds_three_talkers_and_their_turns(array):
    y, turns = usual(array=array)
    assert y.shape == (len(MIX), 8) and y.any(0).tolist() == [True] * 3 + [False] * 5
    assert gains(y).min() > 12
    assert_turns_are_true(turns)
    assert turns[0]._fields == ("source", "start", "end")


def test_a_talker_is_heard_within_half_a_second_and_is_silent_between_turns():
    y = usual(array=None)[0]
    for column, turn in enumerate(TRUE_TURNS[:3]):
        assert 0 < np.flatnonzero(y[:, column])[0] / RATE - turn.start < 0.5
    assert not y[int((TRUE_TURNS[0].end + 1) * RATE) : int((TRUE_TURNS[3].start - 0.1) * RATE), 0].any()


def test_more_latency_and_hindsight_each_gain_more():
    whole = streamsep.separate(MIX, RATE, "auto")
    assert whole.shape == (len(MIX), 3)
    quick, patient = gains(usual(array=None)[0]).mean(), gains(found(latency=None)[0]).mean()
    assert quick + 0.5 < patient < gains(whole).mean() - 1


@pytest.mark.parametrize("latency", [16, 32, 100])
def test_no_output_sample_depends_on_input_later_than_the_latency(latency):
    """With dereverberation, at moments when a talker has just been found, two overlap, and filters are renewed."""
    x = MIX[: 10 * RATE]
    whole = with_speech(x, latency=latency)
    for change in (int(1.5 * RATE), 6 * 16384, int(9.5 * RATE) + 1):
        other = np.concatenate([x[:change], MIX[-RATE:] * 20])
        y, settled = with_speech(other, latency=latency), change - latency * RATE // 1000
        np.testing.assert_array_equal(y[:settled], whole[:settled])
    assert not np.array_equal(y[:change], whole[:change])


@pytest.mark.parametrize("rate", [8000, 44100])
def test_other_rates(rate):
    y, turns = found(soxr.resample(MIX, RATE, rate), rate)
    assert_turns_are_true(turns)
    assert gains(np.resize(soxr.resample(y, rate, RATE), (len(MIX), 8))).min() > 10


def test_a_turn_that_is_going_on_ends_at_the_present():
    separator = streamsep.Separator(4, RATE, "auto", latency=32)
    separator.process(MIX[: 3 * RATE])
    ((source, start, end),) = separator.turns
    assert (source, start, end) == (1, pytest.approx(1, abs=0.2), pytest.approx(3, abs=0.02))
    separator.flush()
    assert len(separator.turns) == 1 and separator.turns[0].end <= 3


@pytest.mark.parametrize("sources", [2, 5])
def test_a_count_gives_that_many_columns_and_says_when_it_is_too_low(sources, recwarn):
    y, turns = found(sources=sources, method="talkers")
    assert y.shape[1] == sources and {turn.source for turn in turns} == set(range(1, min(sources, 3) + 1))
    assert any("raise --sources" in str(each.message) for each in recwarn) == (sources == 2) == bool(recwarn.list)


def test_hindsight_keeps_those_who_speak_most_when_there_is_no_room_for_all():
    x = MIX[int(4.3 * RATE) : int(12.6 * RATE)]  # the end of the first talker's turn, then the others' whole turns
    with pytest.warns(SignalWarning, match="raise --max-sources|could not be given to a talker"):
        y = streamsep.separate(x, RATE, "auto", max_sources=2)
    voices = VOICES[int(4.3 * RATE) : int(12.6 * RATE)]
    assert [(each.reference, each.source) for each in metrics.score(voices, y)] == [(2, 1), (3, 2)]


def test_noise_gives_no_talker_and_a_note():
    with pytest.warns(SignalWarning, match="No talker was found"):
        run = heard(hum(30))
    assert not run.sources.any() and not run.turns and not run.speech[RATE:].any()
    with pytest.warns(SignalWarning, match="No talker was found"):
        assert streamsep.separate(hum(5), RATE, "auto").shape == (5 * RATE, 0)


@pytest.mark.parametrize("start", [0, 6.5], ids=["from the start", "switched on"])
def test_a_fan_is_no_talker_and_is_steered_against(start):
    fan = hum(len(MIX) // RATE + 1)[: len(MIX), 0] * (np.arange(len(MIX)) >= start * RATE)
    x = MIX + from_azimuth(fan, 330, -3)
    y, turns = found(x)
    assert y.any(0).sum() == 3 and [turn.source for turn in turns if turn.start > 12] == [1, 2, 3, 1]
    assert metrics.means(metrics.score(VOICES, y[:, :3], x[:, 0]))["sdr_gain"] > 10


def test_knocks_are_no_talker(recwarn):
    knocks = np.random.default_rng(0).standard_normal(len(MIX)) * np.exp(-(np.arange(len(MIX)) % 9000) / 150)
    assert found(MIX + from_azimuth(knocks, 330, -5))[0].any(0).sum() == 3


def test_what_is_left_of_the_echo_is_no_talker():
    x = with_loudspeaker()
    for y in found(x, echo_channels=4)[0], streamsep.separate(x, RATE, "auto", echo_channels=4):
        assert y.any(0).sum() == 3
        assert metrics.means(metrics.score(VOICES, y[:, :3], x[:, 0]))["sdr_gain"] > 20


def test_no_output_sample_depends_on_later_input_with_echo_cancellation():
    x = with_loudspeaker()[: 8 * RATE]
    whole = with_speech(x, echo_channels=4)
    for change in 5 * 16384, int(7.5 * RATE) + 1:
        y = with_speech(np.concatenate([x[:change], -2 * x[:RATE]]), echo_channels=4)
        np.testing.assert_array_equal(y[: change - 512], whole[: change - 512])
    assert not np.array_equal(y[:change], whole[:change])


def test_a_loaded_model_knows_the_talkers_by_their_numbers(tmp_path):
    saved, loaded = (streamsep.Separator(4, RATE, "auto", latency=32) for _ in range(2))
    saved.process(MIX)
    saved.save_model(tmp_path / "model")
    loaded.load_model(tmp_path / "model")
    y = loaded.process(MIX[int(19.3 * RATE) :])
    assert [turn.source for turn in loaded.turns] == [3, 1]
    assert np.flatnonzero(y[:, 2])[0] / RATE < TRUE_TURNS[5].start - 19.3 + 0.15


def test_a_talker_first_heard_without_a_microphone_keeps_their_output_when_it_is_back():
    x = MIX.copy()
    x[: 7 * RATE, 1] = 0
    with pytest.warns(SignalWarning, match="Channel 1 is dead"):
        assert_turns_are_true(found(x)[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sources": "auto", "method": "fastmnmf2"}, "fastmnmf2 cannot count"),
        ({"sources": 2, "max_sources": 4}, "goes with --sources auto"),
        ({"sources": "auto", "max_sources": 0}, "max_sources must be"),
        ({"sources": "auto", "pause": 0}, "pause must be"),
        ({"sources": "many"}, "or auto, not 'many'"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(UsageError, match=message):
        streamsep.Separator(4, RATE, **options)


@pytest.mark.parametrize(
    ("channels", "rate", "scale", "options"),
    [
        (1, RATE, 1, {}),
        (2, RATE, 1, {"echo_channels": 1, "images": True}),
        (2, 1000, 1, {}),
        (2, 96000, 1, {}),
        (16, RATE, 1, {}),
        (4, RATE, 1e11, {"echo_channels": 3}),
        (4, 44100, 1e-6, {"echo_channels": "2-3", "images": True}),
        (4, RATE, 1, {"fft": 16}),
        (4, RATE, 1, {"fft": 8192, "hop": 4096, "threads": 2}),
        (4, RATE, 1, {"iterations": 0}),
        (3, RATE, [1, 0, 0], {}),
        (2, RATE, 1, {"array": [[0, 0, 0], [0, 0, 0.1]]}),
        (4, RATE, 1, {"array": "line:4:0.5"}),
    ],
    ids=str,
)
def test_unusual_settings_give_finite_output_of_the_right_length(channels, rate, scale, options, recwarn):
    x = soxr.resample(MIX[RATE // 2 : 3 * RATE], RATE, rate)
    x = np.column_stack([np.roll(x[:, m % 4], m // 4) for m in range(channels)]) * scale
    streams = (found(x, rate, **options, **timing)[0] for timing in ({"latency": 16, "block": 20}, {"latency": 5000}))
    for y in *streams, streamsep.separate(x, rate, "auto", **options):
        assert len(y) == len(x) and np.isfinite(y).all() and np.abs(y).max(initial=0) < 2 * np.abs(x).max()
    assert all(each.category is SignalWarning and "diverged" not in str(each.message) for each in recwarn)
