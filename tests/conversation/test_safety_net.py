"""Doubt about who spoke costs the label, never the words."""

from functools import cache

import numpy as np
import pytest

import streamsep
from streamsep import SignalWarning
from streamsep.configure import configure
from streamsep.conversation.config import TUNING
from streamsep.conversation.filters.unassigned import UnassignedFilter
from streamsep.conversation.frames import FrameMaker
from streamsep.conversation.parts import Parts
from tests.meeting import MIX, RATE, SPEAKERS, TRUE_TURNS, VOICES, from_azimuth, heard, passed_db, with_loudspeaker

usual = cache(heard)


def test_speech_is_the_sum_and_matches_each_chunk():
    separator = streamsep.Separator(4, RATE, "auto", latency=32, images=True)
    assert separator.speech.shape == separator.unassigned.shape == (0, 4)
    for chunk in np.split(MIX[: 2 * RATE], [100, 100, 17000]):
        sources = separator.process(chunk)
        np.testing.assert_allclose(separator.speech, sources.sum(1) + separator.unassigned, atol=1e-6)
    assert separator.unassigned.any() and len(separator.flush()) == len(separator.speech) > 0


def test_other_methods_leave_nothing_unassigned():
    separator = streamsep.Separator(4, RATE, 2, latency=32)
    sources = separator.process(MIX[:RATE])
    np.testing.assert_array_equal(separator.speech, sources.sum(1))
    assert separator.unassigned.shape == (len(sources),) and not separator.unassigned.any()


def test_a_newcomers_first_syllable_is_kept():
    for voice, turn in zip(VOICES.T, TRUE_TURNS[:3], strict=False):
        opening = turn.start, turn.start + 0.25
        whole = passed_db(voice, usual().speech, turn.start, turn.end)
        assert passed_db(voice, usual().speech, *opening) > whole - 6


def test_little_is_unassigned_once_all_are_known():
    later = slice(int(TRUE_TURNS[3].start * RATE), None)
    assert usual().unassigned[later].std() < 0.1 * usual().speech[later].std()


def test_a_single_syllable_from_a_stranger_is_kept():
    word, start = np.zeros(len(MIX)), len(MIX) + RATE
    word[:2400] = VOICES[int(TRUE_TURNS[1].start * RATE) + 4000 :, 1][:2400]
    x = np.concatenate([MIX, MIX[: RATE // 2], MIX[: RATE // 2], from_azimuth(word, 330, -22)[:RATE]])
    x[start:] += np.tile(MIX[: RATE // 2], (2, 1))
    voice = np.pad(word[:RATE], (start + 32, 0))[: len(x)]
    span = start / RATE, start / RATE + 0.15
    assert passed_db(voice, heard(x).speech, *span) > passed_db(voice, x[:, 0], *span) - 10


def test_the_devices_own_voice_stays_out_while_the_canceller_learns_and_after():
    x = with_loudspeaker()
    until_the_second_talker = slice(RATE // 2, 5 * RATE)
    assert heard(x, echo_channels=4).unassigned[until_the_second_talker].std() < 0.02 * x[:, 0].std()


def test_a_talker_beyond_the_limit_is_kept_and_credited_to_nobody():
    with pytest.warns(SignalWarning, match="raise --max-sources|could not be given to a talker"):
        run = heard(max_sources=2)
    for turn in (turn for turn, speaker in zip(TRUE_TURNS, SPEAKERS, strict=True) if speaker == 3):
        span = turn.start + 0.6, turn.end - 0.6
        kept = passed_db(VOICES[:, 2], run.unassigned, *span)
        assert kept > passed_db(VOICES[:, 2], usual().speech, *span) - 1
        assert all(passed_db(VOICES[:, 2], source, *span) < kept - 15 for source in run.sources.T)
    assert [turn.source for turn in run.turns] == [speaker for speaker in SPEAKERS if speaker < 3]


def test_the_net_does_not_fade_while_a_talkers_filter_lets_nothing_through():
    settings = configure(2, RATE, "auto", streaming=True, latency=32)
    parts, seconds, rng = Parts.usual(settings, settings.hop), settings.hop / RATE, np.random.default_rng(0)
    net, silent = (
        UnassignedFilter(settings, seconds, TUNING, parts.new_post_filter),
        np.zeros((1, 1, settings.bins), "F"),
    )
    maker = FrameMaker(settings, 16, 2, parts.floor)
    for number in range(2000):  # 32 s of syllables, which end with the last frame
        spectra = rng.standard_normal((1, 2, 2 * settings.bins), np.float32).view("F") * (
            100 if number % 20 > 14 else 1
        )
        frame = maker.new_frame(spectra, number * seconds, None)
        gains = net.gains(frame, 0, silent, np.array([0]), 0 * frame.snr)
    assert np.median(gains) > 0.15
