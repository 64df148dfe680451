"""A talker's gate and turns, on made-up evidence."""

import numpy as np
import pytest

from streamsep.conversation.config import TUNING
from streamsep.conversation.speech.activity import Activity

STEP = 0.016


def new(pause=1.2):
    return Activity(STEP, pause, TUNING.activity)


def follow(*spans, start=0, until=10, activity=None, weight=0.5, voiced_until=99, has_arrival=False):
    """Each span is (start, end, evidence). Returns the boundaries, and the times at which the gate was open."""
    activity, boundaries, is_open = activity or new(), [], []
    for time in np.arange(start, until, STEP).tolist():
        evidence = sum(nats for a, b, nats in spans if a <= time < b)
        boundary = activity.update(evidence, weight * bool(evidence), time < voiced_until, time, has_arrival)
        boundaries += filter(None, [boundary])
        is_open += [time] * activity.is_open
    return boundaries, is_open


def near(*times):
    return tuple(time and pytest.approx(time, abs=0.2) for time in times)


def test_speech_opens_the_gate_at_once_and_gives_one_turn():
    boundaries, is_open = follow((2, 4, 10))
    assert boundaries == [near(2, None), near(2, 4.1)]
    assert 2 <= is_open[0] < 2.05 and is_open[-1] == pytest.approx(4.6, abs=0.1)


@pytest.mark.parametrize(("silence", "pause", "turns"), [(1.0, 1.2, 1), (1.6, 1.2, 2), (1.0, 0.6, 2), (1.6, 2, 1)])
def test_only_a_silence_longer_than_the_pause_ends_a_turn(silence, pause, turns):
    assert len(follow((1, 2, 10), (2 + silence, 5, 10), activity=new(pause))[0]) == 2 * turns


def test_a_sound_without_a_pitch_keeps_the_gate_open_but_not_the_turn():
    boundaries, is_open = follow((1, 8, 10), voiced_until=2)
    assert boundaries[-1] == near(1, 2.8) and is_open[-1] > 8


def test_a_small_share_of_the_sound_is_a_turn_only_with_an_arrival_from_the_talkers_place():
    assert not follow((1, 3, 10), weight=0.2)[0]
    assert follow((1, 3, 10), weight=0.2, has_arrival=True)[0][-1] == near(1, 3)


def test_weak_evidence_opens_nothing_but_keeps_an_open_gate():
    assert follow((1, 5, 2)) == ([], [])
    assert follow((1, 2, 10), (2, 5, 2))[0][-1] == near(1, 5)


def test_a_blip_opens_the_gate_and_makes_no_turn():
    boundaries, is_open = follow((1, 1.04, 10))
    assert is_open and not boundaries


def test_a_forced_turn_begins_in_the_past():
    activity = new()
    activity.force_turn(0.4, 1)
    assert follow(start=1, activity=activity)[0] == [(0.4, None), near(0.4, 1)]


@pytest.mark.parametrize(("still_holds", "end"), [(0, 2), (5, 3)])
def test_speech_that_was_a_newcomers_is_taken_out_of_the_turn(still_holds, end):
    activity = new()
    follow((1, 3, 10), until=3, activity=activity)
    activity.retract(2, still_holds)
    assert activity.end_turn(3) == near(1, end) and activity.end_turn(3) is None
