"""Following talkers, on made-up arrivals."""

import numpy as np
import pytest

from streamsep.geometry import load_array
from streamsep.geometry.steering import angle_between, delays
from streamsep.localization.talkers.compass import Compass
from streamsep.localization.talkers.direct_sound import Arrival
from streamsep.localization.talkers.roster import Roster

POSITIONS = load_array("respeaker-6").positions
RADIAN = 0.0463 / np.sqrt(2) / 343


class Credulous:
    def novelty(self, delays):
        return 1

    def objection(self, delays, since, doubt):
        return 0


def azimuths_after(*turns):
    """Each turn is (start, end, azimuth at the start, degrees a second)."""
    roster, rng = Roster(8), np.random.default_rng(0)
    for start, end, azimuth, pace in turns:
        for time in np.arange(start, end, 0.128):
            heard = delays(POSITIONS, azimuth + pace * (time - start) + rng.normal(0, 2), 15)
            roster.hear(Arrival(heard, 1.0), time, RADIAN, Credulous())
    return [Compass(POSITIONS).direction(talker.delays).azimuth for talker in roster.talkers]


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
    direction = Compass(positions).direction(delays(positions, 70, true))
    assert direction.elevation == (reported and pytest.approx(reported, abs=0.2))
    assert reported is None or angle_between(direction.azimuth, 70) < 4
