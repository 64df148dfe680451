"""People who come and go, zones, and an array that turns: the bundled meeting's voices, as plane waves."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import istft, stft

import streamsep
from streamsep.conversation.config import TUNING
from streamsep.conversation.spatial.turning import Turning
from streamsep.conversation.tracks.aperture import diffuse_coherence
from streamsep.conversation.tracks.compass import Compass
from streamsep.geometry import load_array, steering
from streamsep.geometry.zones import in_zones, parse_zones
from streamsep.sample import MEETING
from streamsep.simd.tiles import complex_from_tiles, to_tiles
from tests.meeting import AZIMUTHS_DEG, MIX, RATE, SPEAKERS, TRUE_TURNS, VOICES, heard, passed_db

pytestmark = pytest.mark.filterwarnings("error::streamsep.SignalWarning", "error::RuntimeWarning")

RING = load_array(MEETING.array).positions
LINE = np.outer([-0.06, -0.02, 0.02, 0.06], [1, 0, 0])
HEADINGS = np.array([[0, 0], [6.5, 0], [7.5, 60], [13.5, 60], [15, -50], [20, -50], [21, 10]])


@cache
def turning_meeting(is_line=False):
    """The array turns as HEADINGS say. A line has all three talkers in front of it at first, and not later."""
    positions, azimuths = (LINE, (40, 90, 140)) if is_line else (RING, AZIMUTHS_DEG)
    frequencies, times, voices = stft(VOICES.T, RATE, nperseg=512, noverlap=384)
    headings = np.interp(times - 6 * is_line, *HEADINGS.T)  # so that all have spoken by then
    waves = steering.steering_vectors(positions, frequencies, np.subtract.outer(azimuths, headings))
    mix = istft(np.einsum("nft,ntmf->mft", voices, waves), nperseg=512, noverlap=384)[1].T[: len(VOICES)]
    return mix + 3e-4 * np.random.default_rng(0).standard_normal(mix.shape)


def owners(turns):
    """For each true turn, the first field of the found turn that overlaps it most; None if none does much."""

    def overlap(found, true):
        return min(found.end, true.end) - max(found.start, true.start)

    best = [
        max(turns, key=lambda found: overlap(found, true) - 0.1 * abs(found.start - true.start)) for true in TRUE_TURNS
    ]
    return [found[0] if overlap(found, true) > 2 else None for found, true in zip(best, TRUE_TURNS, strict=True)]


def level_db(signal, start, end):
    return 10 * np.log10(np.mean(signal[int(start * RATE) : int(end * RATE)] ** 2) + 1e-20)


def test_a_silent_talker_is_retired_and_their_output_goes_to_a_new_speaker():
    separator = streamsep.Separator(4, RATE, "auto", max_sources=2, forget_after=2, latency=32)
    separator.process(MIX[: 15 * RATE])
    assert owners(separator.speaker_turns)[:4] == ["speaker_1", "speaker_2", "speaker_3", "speaker_4"]
    assert owners(separator.turns)[:4] == [1, 2, 1, 2]


def test_a_talker_who_speaks_again_in_time_is_kept():
    assert owners(heard(forget_after=10).turns) == SPEAKERS


@pytest.mark.parametrize("zones", [{"listen_to": "300-200"}, {"ignore": "240-290"}], ids=str)
def test_a_talker_outside_the_zones_is_nowhere_and_the_others_lose_nothing(zones):
    usual, zoned = heard(array=RING), heard(array=RING, **zones)
    assert owners(zoned.turns) == [speaker if speaker < 3 else None for speaker in SPEAKERS]
    np.testing.assert_allclose(zoned.sources[:, :2], usual.sources[:, :2], atol=1e-6)
    assert not zoned.sources[:, 2:].any()
    for alone in (10.3, 12.4), (19.6, 21.6):
        assert level_db(zoned.speech, *alone) < level_db(usual.speech, *alone) - 20


def test_the_first_words_from_outside_stay_out_of_the_safety_net_and_those_from_inside_are_kept():
    usual, inside = (heard(MIX[: 3 * RATE], array=RING, listen_to=each) for each in (None, "0-60"))
    with pytest.warns(streamsep.SignalWarning, match="No talker was found within the zones"):
        outside = heard(MIX[: 3 * RATE], array=RING, listen_to="90-330")
    assert level_db(outside.speech, 0, 3) < level_db(usual.speech, 0, 3) - 25
    assert passed_db(VOICES[:, 0], inside.speech, 1, 1.5) > passed_db(VOICES[:, 0], usual.speech, 1, 1.5) - 2


def test_full_batch_gives_the_outputs_to_those_in_the_zones():
    result = streamsep.analyze(MIX, RATE, "auto", array=RING, ignore="0-60")
    assert owners(result.turns) == [speaker - 1 or None for speaker in SPEAKERS]
    np.testing.assert_allclose(result.azimuths_deg, AZIMUTHS_DEG[1:], atol=6)


def test_a_wrong_array_lets_everyone_in_and_says_so():
    with pytest.warns(streamsep.SignalWarning) as caught:
        turns = heard(MIX[:, [0, 2, 1, 3]], array=RING, listen_to="100-110").turns
    assert any("zones cannot be kept" in str(each.message) for each in caught)
    assert None not in owners(turns)[2:]  # the check needs two talkers


@pytest.mark.parametrize("late_seconds", [0, 0.1])
def test_talkers_keep_their_outputs_and_azimuths_while_the_array_turns(late_seconds):
    separator, x = streamsep.Separator(4, RATE, "auto", array=RING, latency=32), turning_meeting()
    for start in range(0, len(x), 800):
        separator.heading(np.interp(start / RATE - late_seconds, *HEADINGS.T))
        separator.process(x[start : start + 800])
    assert owners(separator.turns) == SPEAKERS and max(turn.source for turn in separator.turns) == 3
    np.testing.assert_allclose(separator.azimuths_deg[:3], AZIMUTHS_DEG, atol=4)


def test_without_headings_those_talkers_are_mixed_up():
    with pytest.warns(streamsep.SignalWarning):  # of too many talkers
        assert owners(heard(turning_meeting(), array=RING, max_sources=3).turns) != SPEAKERS


def test_zones_are_the_rooms():
    turns = heard(turning_meeting(), array=RING, heading=HEADINGS, listen_to="130-170", latency=None).turns
    assert owners(turns) == [1 if speaker == 2 else None for speaker in SPEAKERS]


def test_full_batch_follows_the_headings():
    result = streamsep.analyze(turning_meeting(), RATE, "auto", array=RING, heading=HEADINGS)
    assert owners(result.turns) == SPEAKERS
    np.testing.assert_allclose(result.azimuths_deg, AZIMUTHS_DEG, atol=4)
    for source, start, end in (1, 13.2, 15.5), (3, 19.6, 21.5):  # while it turns
        assert passed_db(VOICES[:, source - 1], result.audio[:, source - 1], start, end) > -6


def test_a_line_keeps_a_talker_who_comes_to_be_behind_it():
    separator = streamsep.Separator(4, RATE, "auto", array=LINE, heading=HEADINGS + np.array([6, 0]), latency=32)
    separator.process(turning_meeting(True)[: 18 * RATE])
    assert owners(separator.turns)[:4] == SPEAKERS[:4]
    np.testing.assert_allclose(separator.azimuths_deg[:3], [40, 90, 140], atol=8)


def test_a_saved_model_turns_to_the_next_runs_heading(tmp_path):
    saved, loaded = (
        streamsep.Separator(4, RATE, "auto", array=RING, latency=32, heading=each) for each in (HEADINGS, [[0, 10]])
    )
    saved.process(turning_meeting()[: 13 * RATE])
    saved.save_model(tmp_path / "room.npz")
    loaded.load_model(tmp_path / "room.npz")
    loaded.process(turning_meeting()[23 * RATE :])
    assert [turn.source for turn in loaded.turns] == [1]


@pytest.mark.parametrize("positions", [RING, LINE], ids=["ring", "line"])
def test_turned_delays_are_those_of_the_turned_array(positions):
    delays, is_behind, compass = steering.delays(positions, 50), False, Compass(positions, TUNING.array_check)
    for heading in range(40, 400, 40):
        delays, is_behind = compass.turned(delays, is_behind, 40)
        np.testing.assert_allclose(delays, steering.delays(steering.turned(positions, heading), 50), atol=1e-9)


def test_a_turned_covariance_is_that_of_the_turned_array():
    """A talker, a reflection of which the prior knows nothing, and a diffuse field."""
    frequencies, lower = np.linspace(100, 1200, 16), np.tril_indices(6)
    ring = 0.045 * steering.unit_vectors(np.arange(0, 360, 60))

    def covariance(positions):
        direct, reflection = steering.steering_vectors(positions, frequencies, [70, 200])
        diffuse = diffuse_coherence(np.linalg.norm(positions[:, None] - positions, axis=2), frequencies)
        return (direct[:, None] * direct.conj() + 0.5 * reflection[:, None] * reflection.conj() + 0.3 * diffuse)[lower]

    after, packed = steering.turned(ring, 30), to_tiles(covariance(ring))
    delays = np.array([steering.delays(each, 70) for each in (ring, after)])
    Turning(ring, 30, frequencies, 1e-3).apply([packed], delays, 0.7, np.ones(6), np.ones(6, bool))
    error = np.linalg.norm(complex_from_tiles(packed, 16) - covariance(after))
    assert error < 0.15 * np.linalg.norm(covariance(ring) - covariance(after))


@pytest.mark.parametrize(
    ("given", "zones"),
    [
        ("300-60, 170 – 190", ((300, 60), (170, 190))),
        ("-30-30", ((330, 30),)),
        ("-90--45", ((270, 315),)),
        ("-180-180", ((0, 360),)),
        ("270-360", ((270, 360),)),
        (["0-12.5", "20-30"], ((0, 12.5), (20, 30))),
        ((10, 20), ((10, 20),)),
        ("None", ()),
        ([], ()),
    ],
)
def test_zones_are_read(given, zones):
    assert parse_zones(given, "ignore") == zones


@pytest.mark.parametrize(
    "given", ["front", "30", "10-10", "0-400", "0-10;20-30", 5, [1, 2, 3], [[0, np.nan]], {"a": 1}]
)
def test_other_zones_are_refused(given):
    with pytest.raises(streamsep.UsageError, match="ignore"):
        parse_zones(given, "ignore")


def test_a_zone_runs_counter_clockwise_and_has_a_margin():
    assert [in_zones(((300, 60),), each) for each in (299, 300, 0, 60, 61, 180)] == [
        False,
        True,
        True,
        True,
        False,
        False,
    ]
    assert in_zones(((300, 60),), 62, 3) and not in_zones(((300, 60),), 58, -3) and in_zones(((0, 360),), 1, -3)
