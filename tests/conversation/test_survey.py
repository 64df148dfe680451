import numpy as np

from streamsep.conversation.config import TUNING
from streamsep.conversation.tracks.survey import Survey
from streamsep.conversation.tracks.track import Track


def surveyed(*arrivals):
    """A track for each count, heard ten times a second in turn, whose first delay is the time."""
    survey, tracks, time = Survey(TUNING), [], 0
    for count in arrivals:
        tracks.append(track := Track(np.zeros(2), np.ones(2), time, TUNING.motion))
        for track.arrivals in range(1, count + 1):
            time += 0.1
            track.last, track.delays = time, np.array([time, np.nan])
            survey.record(track)
    return survey, tracks


def test_those_heard_most_come_first_in_the_order_of_their_first_words():
    survey, (first, brief, least, most) = surveyed(20, 5, 10, 40)
    assert list(survey.most_heard(2)) == [first, most, least]
    assert list(survey.most_heard(8)) == [first, least, most] and brief.arrivals < TUNING.hindsight.least_arrivals


def test_a_trajectory_gives_the_next_waypoint_and_holds_its_ends():
    survey, (_, walker) = surveyed(10, 40)
    trajectory = survey.most_heard(2)[walker]
    assert trajectory.first == walker.first
    np.testing.assert_allclose(trajectory.delays_at(0), [1.1, np.nan])
    assert 3 < trajectory.delays_at(3)[0] < 3.7 and 4.4 < trajectory.delays_at(99)[0] <= 5.01
