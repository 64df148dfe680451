"""Admitting, refusing and following talkers, on made-up arrivals."""

import numpy as np
import pytest

from streamsep.conversation.config import TUNING
from streamsep.conversation.tracks.arrivals import Arrival
from streamsep.conversation.tracks.compass import Compass
from streamsep.conversation.tracks.tracker import Change, Tracker
from streamsep.geometry import load_array
from streamsep.geometry.steering import angle_between, delays

POSITIONS = load_array("respeaker-6").positions
RADIAN = 0.0463 / np.sqrt(2) / 343
COMPASS = Compass(POSITIONS, TUNING.array_check)


class Verdicts:
    """Tests of a candidate that always give the same answers."""

    def __init__(self, novelty=1, penalty=0, is_wide=False):
        self.answers, self.penalties_so_far, self.is_wide = (novelty, penalty), [], is_wide

    def novelty(self, arrival, track):
        return self.answers[0]

    def speech_penalty(self, track, so_far, is_alone):
        self.penalties_so_far.append(so_far)
        return 0 if is_alone else self.answers[1]


def observe(tracker, azimuth, time, tests=None, strength=1.0):
    arrival = Arrival(delays(POSITIONS, azimuth, 15), np.full(6, 6**-0.5), strength, RADIAN)
    event = tracker.observe(arrival, time, tests or Verdicts())
    if event and event.change is Change.BORN:
        tracker.add(event.track)
    return event


def changes(tracker, azimuth, times, *arguments):
    return [(event := observe(tracker, azimuth, time, *arguments)) and event.change for time in times]


def azimuths_after(*turns):
    """Each turn is (start, end, azimuth at the start, degrees a second)."""
    tracker, rng = Tracker(TUNING), np.random.default_rng(0)
    for start, end, azimuth, pace in turns:
        for time in np.arange(start, end, 0.128):
            observe(tracker, azimuth + pace * (time - start) + rng.normal(0, 2), time)
    return [COMPASS.direction(track.delays)[0] for track in tracker.tracks]


def test_two_clear_arrivals_make_a_talker():
    assert changes(Tracker(TUNING), 40, [0, 0.1, 0.2], Verdicts(novelty=9)) == [Change.PENDING, Change.BORN, None]


def test_weak_arrivals_and_those_that_known_talkers_explain_make_no_candidate():
    assert not any(changes(Tracker(TUNING), 40, np.arange(0, 3, 0.1), Verdicts(), 0.25))
    assert not any(changes(Tracker(TUNING), 40, np.arange(0, 3, 0.1), Verdicts(novelty=-0.1, penalty=1)))


def test_a_voice_that_keeps_coming_from_one_place_is_a_talker_although_others_have_absorbed_it():
    tracker = Tracker(TUNING)
    events = [observe(tracker, 40, time, Verdicts(novelty=-0.1)) for time in np.arange(0, 3, 0.1)]
    assert [(each.change, each.was_absorbed) for each in events if each] == [(Change.BORN, True)]


@pytest.mark.parametrize(
    ("is_wide", "azimuths", "count"), [(True, [140], 2), (True, [140, 140, 40], 1), (False, [140], 1)]
)
def test_in_a_wide_array_a_voice_heard_alone_is_a_talker_and_a_reflection_is_not(is_wide, azimuths, count):
    tracker, absorbed = Tracker(TUNING), Verdicts(novelty=-1, penalty=0.2, is_wide=is_wide)
    changes(tracker, 40, [0, 0.1])
    for step, azimuth in enumerate(np.resize(azimuths, 30)):
        observe(tracker, azimuth, 1 + step / 10, absorbed)
    assert len(tracker.tracks) == count


def test_talkers_without_delays_are_told_apart_by_their_gains():
    tracker = Tracker(TUNING)
    for time, angle in enumerate(np.radians([20, 21, 45, 44, 19, 70, 71, 46])):
        arrival = Arrival(np.zeros(2), np.array([np.cos(angle), np.sin(angle)]), 1.0, RADIAN)
        if (event := tracker.observe(arrival, time / 10, Verdicts())) and event.change is Change.BORN:
            tracker.add(event.track)
    assert [track.arrivals for track in tracker.tracks] == [3, 3, 2]


def test_rare_or_scattered_arrivals_never_add_up():
    tracker = Tracker(TUNING)
    assert set(changes(tracker, 40, range(0, 100, 5))) == {Change.PENDING}
    assert {observe(tracker, 30 * n, 200 + n / 10).change for n in range(12)} == {Change.PENDING}


@pytest.mark.parametrize(("with_talker", "talkers"), [(True, 1), (False, 2)])
def test_a_faint_source_that_comes_only_with_a_talker_is_their_reflection_and_no_noise_source(with_talker, talkers):
    tracker = Tracker(TUNING)
    changes(tracker, 40, [0, 0.1])
    for time in np.arange(1, 9, 0.4):
        changes(tracker, 40, time + np.array([0, 0.1, 0.2] * with_talker), Verdicts(), 2)
        observe(tracker, 200, time + 0.3, Verdicts(novelty=0.25, penalty=with_talker))
    assert len(tracker.tracks) == talkers and not tracker.noise_sources


def test_a_source_that_is_no_speech_is_tested_ever_more_strictly_and_then_left_to_the_noise():
    tracker, tests = Tracker(TUNING), Verdicts(penalty=1)
    assert changes(tracker, 40, np.arange(8) / 10, tests) == [Change.PENDING] * 4 + [Change.REFUSED] + [None] * 3
    assert tests.penalties_so_far == pytest.approx(range(7), abs=0.05)
    assert len(tracker.noise_sources) == 1 and not tracker.tracks
    changes(tracker, 40, [10])
    event = observe(tracker, 40, 10.1)
    assert event.change is Change.BORN and event.was_absorbed and not tracker.noise_sources


@pytest.mark.parametrize(("heard_again", "change"), [(0, Change.MOVED), (5, Change.BORN)])
def test_a_suspect_track_moves_to_the_next_newcomer_unless_it_is_heard_again(heard_again, change):
    tracker = Tracker(TUNING)
    changes(tracker, 40, [0, 0.1])
    tracker.mark_suspect(tracker.tracks[0])
    changes(tracker, 40, 1 + np.arange(heard_again) / 10)
    assert changes(tracker, 200, [3, 3.1])[-1] is change
    assert angle_between(COMPASS.direction(tracker.tracks[-1].delays)[0], 200) < 2


@pytest.mark.parametrize(
    ("turns", "expected"),
    [
        ([(0, 10, 0, 20)], [200]),
        ([(0, 6, 0, 4), (6, 14, 200, 0), (14, 18, 56, 4)], [72, 200]),
        ([(0, 6, 0, 0), (6, 14, 200, 0), (14, 18, 30, 0)], [0, 200, 30]),
        ([(0, 6, 0, 3), (7, 10, 180, 0)], [18, 180]),
        ([(0, 5, 0, 3), (12, 15, 335, 0)], [15, 335]),
    ],
    ids=["brisk walk", "walk unheard", "neighbour of a seated talker", "too far", "against the course"],
)
def test_a_walker_keeps_their_place_and_nobody_elses(turns, expected):
    found = azimuths_after(*turns)
    assert len(found) == len(expected) and angle_between(found, expected).max() < 6


@pytest.mark.parametrize(
    ("positions", "true", "reported"),
    [
        (POSITIONS, 35, 35),
        (POSITIONS, -35, 35),
        (np.vstack([POSITIONS, [0, 0, 0.04]]), -20, -20),
        (POSITIONS[:, [0, 2, 1]], 25, 25),
        (np.outer(np.arange(4), [0.03, 0, 0]), 35, None),
    ],
    ids=["level", "below a level array", "solid", "upright panel", "line"],
)
def test_elevation_is_given_where_the_array_can_tell(positions, true, reported):
    azimuth, elevation = Compass(positions, TUNING.array_check).direction(delays(positions, 70, true))
    assert elevation == (reported and pytest.approx(reported, abs=0.2))
    assert reported is None or angle_between(azimuth, 70) < 4
