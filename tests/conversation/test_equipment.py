"""The bundled meeting's voices through other equipment than a compact array, and with wrong array files."""

import warnings

import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d
from scipy.signal import fftconvolve
from scipy.spatial.distance import pdist

import streamsep
from streamsep import SignalWarning
from streamsep.conversation.config import TUNING
from streamsep.conversation.filters.microphones import talkers_microphone
from streamsep.conversation.tracks.compass import Compass
from streamsep.geometry import load_array
from streamsep.geometry.steering import angle_between, delays
from streamsep.sample import MEETING
from tests.meeting import (
    AZIMUTHS_DEG,
    MIX,
    RATE,
    SPEAKERS,
    TRUE_TURNS,
    VOICES,
    assert_turns_are_true,
    found,
    from_azimuth,
    heard,
    passed_db,
)
from tools.benchmarks.hard_rooms import heard_in

pytestmark = pytest.mark.filterwarnings("error::streamsep.SignalWarning", "error::RuntimeWarning")

POSITIONS = load_array(MEETING.array).positions
ANGLES = np.radians([35, 145, 90])


def recorded(gains, delays_ms=0, tail=0.0, noise=1e-4):
    """Each voice at each channel, (3, channels), with a diffuse tail of this amplitude and sensor noise."""
    gains, rng = np.array(gains, float), np.random.default_rng(0)
    responses = tail * rng.standard_normal((4000, *gains.shape)) * np.logspace(0, -3, 4000)[:, None, None] / 17
    lags = np.broadcast_to(np.array(delays_ms) * RATE // 1000, gains.shape)
    responses[(lags, *np.indices(gains.shape))] += gains
    x = fftconvolve(VOICES[:, :, None], responses, axes=0)[: len(MIX)].sum(1)
    return (x + noise * rng.standard_normal(x.shape)).astype(np.float32)


EQUIPMENT = {
    "call": lambda: recorded(np.eye(3), noise=0) * (maximum_filter1d(np.abs(VOICES), 800, axis=0) > 1e-4),
    "panned": lambda: recorded([[1, 0.3], [0.3, 1], [0.7, 0.7]]),
    "xy": lambda: recorded(0.5 + 0.5 * np.cos(ANGLES[:, None] - np.radians([30, 150])), tail=0.2),
    "ambisonic": lambda: recorded(np.column_stack([[1] * 3, np.sin(ANGLES), [0.3] * 3, np.cos(ANGLES)]), tail=0.2),
    "lapels": lambda: recorded(0.15 + 0.85 * np.eye(3), [[0, 4, 5], [4, 0, 3], [5, 3, 0]], tail=0.1),
    "scattered": lambda: recorded(np.ones((3, 3)), [[0, 3, 6], [5, 0, 2], [4, 7, 0]], tail=0.3),
    "wide, with the first talker in the middle": lambda: recorded(np.ones((3, 2)), [[0, 0], [0, 4], [5, 0]], tail=0.2),
}


def assert_all_is_kept(speech):
    levels = [passed_db(VOICES[:, n - 1], speech, *turn[1:]) for turn, n in zip(TRUE_TURNS, SPEAKERS, strict=True)]
    assert min(levels) > max(levels) - 8


@pytest.mark.parametrize("name", EQUIPMENT)
def test_talkers_are_found_without_a_warning_and_each_is_given_where_they_are_heard(name):
    x = EQUIPMENT[name]()
    run, whole = heard(x), streamsep.separate(x, RATE, "auto")
    assert_turns_are_true(run.turns, within=0.6)  # a turn that ends under a louder voice is cut short
    assert whole.shape[1] == 3
    assert_all_is_kept(run.speech)
    assert_all_is_kept(whole.sum(1))


def test_a_microphone_that_hardly_hears_a_voice_is_not_chosen_although_a_monologue_has_raised_the_others_noise():
    powers, noise, deaf_db = np.array([0.97, 0.03]), np.array([1000, 1]), TUNING.filter.deaf_microphone_db
    heard = np.sqrt(powers)[None], noise, np.ones(len(noise), bool)
    assert [talkers_microphone(*heard, (10 ** (-db / 10), 1.0), 0) for db in (deaf_db, 30)] == [0, 1]


def test_a_newcomer_who_only_speaks_over_a_known_talker_is_one_talker_and_not_a_blend_too():
    voices = np.pad(np.tile(VOICES[RATE : 5 * RATE, :1], (4, 1)), ((2 * RATE, RATE), (0, 1)))
    voices[-5 * RATE : -2 * RATE, 1] = VOICES[6 * RATE : 9 * RATE, 1]
    x = voices @ [[0.9, 0.4], [0.4, 0.9]] + 1e-4 * np.random.default_rng(0).standard_normal(voices.shape)
    assert {turn.source for turn in heard(x.astype(np.float32)).turns} == {1, 2}


@pytest.mark.parametrize("method", ["fastmnmf2", "auxiva"])
def test_a_calls_silent_side_is_no_fault_for_other_methods_either(method):
    x = EQUIPMENT["call"]()[: 9 * RATE, :2]
    for y in found(x, sources=2, method=method)[0], streamsep.separate(x, RATE, 2, method, iterations=5):
        assert np.isfinite(y).all() and y.any()


@pytest.mark.parametrize("gains", [[1], [1, 1], [1, -0.5]], ids=str)
def test_channels_that_are_alike_give_one_source_with_all_the_speech(gains):
    x = MIX[:, :1] * np.float32(gains)
    for separate in lambda: heard(x).sources, lambda: streamsep.separate(x, RATE, "auto"):
        with pytest.warns(SignalWarning) as notes:
            y = separate()
        assert any("cannot be told apart" in str(note.message) for note in notes) and y.any(0).sum() == 1
        assert_all_is_kept(y[:, 0])


@pytest.mark.parametrize(
    ("positions", "said"),
    [
        (0.75 * POSITIONS, r"about 1\.\d+ times"),
        (2 * POSITIONS, r"about 0\.\d+ times"),
        (POSITIONS[[0, 2, 1, 3]], "order"),
    ],
    ids=["too small", "too large", "misordered"],
)
def test_a_wrong_array_is_named_and_does_not_change_the_separation(positions, said):
    with pytest.warns(SignalWarning, match=said):
        np.testing.assert_array_equal(found(array=positions)[0], found()[0])
    azimuths = heard_in(MIX, positions)[1][:, 0]
    assert np.isnan(azimuths).all() if said == "order" else angle_between(azimuths, AZIMUTHS_DEG).max() < 6


def test_a_line_is_not_blamed_for_talkers_who_sit_before_it():
    line = np.outer(np.arange(4), [0.06, 0, 0])
    talkers, spans = [delays(line, azimuth) for azimuth in (75, 90, 110)], pdist(line) / 2
    assert Compass(line, TUNING.array_check).check(talkers, spans) is None


def test_typing_is_no_talker_and_holds_no_turn_open():
    rng, keys = np.random.default_rng(0), np.zeros(len(MIX))
    keys[np.cumsum(rng.integers(1500, 4000, 300)).clip(max=len(MIX) - 1)] = rng.uniform(0.5, 1, 300)
    clicks = fftconvolve(keys, rng.standard_normal(400) * np.exp(-np.arange(400) / 60))[: len(MIX)]
    with warnings.catch_warnings(action="ignore"):
        turns = found(MIX + from_azimuth(clicks, 75, -10))[1]
    assert [turn.source for turn in turns] == SPEAKERS
    np.testing.assert_allclose([turn.end for turn in turns], [turn.end for turn in TRUE_TURNS], atol=0.9)


@pytest.mark.parametrize("faults", [("hiss", "dead"), ("hiss", "idle"), ("hum", "hiss")], ids=" and ".join)
def test_two_broken_microphones_of_five_are_named_in_a_short_clip(faults):
    good, rng = MIX[RATE // 2 : 9 * RATE // 2, :3], np.random.default_rng(0)
    hiss, hum = rng.standard_normal((2, len(good))), 1.4 * np.sin(2 * np.pi * 50 * np.arange(len(good)) / RATE)
    broken = {"hiss": hiss[0], "dead": 0 * hum, "idle": 0.003 * hiss[1], "hum": hum + 0.01 * hiss[1]}
    x = np.column_stack([good.std() * broken[faults[0]], good[:, :2], good.std() * broken[faults[1]], good[:, 2]])
    for separate in lambda: heard(x).sources, lambda: streamsep.separate(x, RATE, "auto"):
        with pytest.warns(SignalWarning) as notes:
            assert separate().any(0).sum() == 1
        assert {str(note.message)[:9] for note in notes} >= {"Channel 0", "Channel 3"}
