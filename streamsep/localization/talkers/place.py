"""Where one source is and how it moves: a Kalman filter on its delays, with a velocity that fades."""

from dataclasses import dataclass, field
from math import exp, isnan, radians, sqrt

import numpy as np

from streamsep.localization.talkers.direct_sound import Arrival

# Angles are converted to delays by the aperture's `radian`.
SCATTER = radians(3.0)  # of an arrival of strength 1
OUTLIER = radians(6.0)  # beyond which an arrival counts ever less, since it may blend two talkers
PACE = radians(5.0)  # a second: the spread of the velocity
PACE_SECONDS = 2.0  # over which a velocity fades
GLIDE_SECONDS = 1.0  # of silence, after which the filter stops moving on
NEW_TURN_SECONDS = 2.0
LEAST_WALK = radians(7.0)  # within one turn; a seated talker's head moves less
RESTLESS = radians(12.0)  # moved while speaking, after which a talker may jump
STRIDE = radians(40.0)  # the longest such jump between two arrivals
ROAMING = radians(30.0)  # a talker who has walked this far may also turn round unheard
FARTHEST_UNHEARD = radians(100.0)
SETTLED_ARRIVALS = 8  # in a turn, after which its place is known


def or_zero(delays: np.ndarray) -> np.ndarray:
    """With zeros for those that are unknown."""
    return np.where(delays == delays, delays, 0)


def difference(delays: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The difference of two sets of delays, less its mean; zero where either is unknown."""
    offsets = delays - others
    if not isnan(total := sum(offsets.tolist())):
        return offsets - total / len(offsets)
    known = offsets == offsets
    return np.where(known, offsets - offsets[known].mean(), 0) if known.sum() > 1 else np.ones(len(offsets))


def size(offsets: np.ndarray) -> float:
    """The RMS of such a difference."""
    return sqrt(offsets @ offsets / len(offsets))


@dataclass
class Place:
    """One source's track."""

    delays: np.ndarray  # (channels,) seconds; NaN for a microphone that has not heard it
    first: float  # when it was first heard, in seconds
    last: float
    arrivals: int = 0
    _velocity: np.ndarray | float = 0.0
    _spread: np.ndarray = field(default_factory=lambda: np.diag([radians(15) ** 2, PACE**2]))  # of angle and velocity
    _turn_arrivals: int = 0
    _turn_origin: tuple[np.ndarray, float] | None = None  # delays and time, early in the latest turn
    _walk: np.ndarray | None = None  # delays a second, in the latest turn in which it walked
    _walked: float = 0.0  # radians, before this turn
    _walked_now: float = 0.0

    def expected(self, time: float) -> np.ndarray:
        """The delays that the filter predicts for this time."""
        return self.delays + self._velocity * (PACE_SECONDS * (1 - exp(-self._glide(time) / PACE_SECONDS)))

    def distance(self, arrival: Arrival, time: float) -> float:
        """How far an arrival is from the prediction, in seconds of delay."""
        return size(difference(arrival.delays, self.expected(time)))

    def take(self, arrival: Arrival, time: float, radian: float) -> None:
        """The Kalman update with one arrival."""
        kept = exp(-self._glide(time) / PACE_SECONDS)
        step = np.array([[1, PACE_SECONDS * (1 - kept)], [0, kept]])
        spread = step @ self._spread @ step.T
        spread[1, 1] += PACE**2 * (1 - kept**2)
        expected = self.expected(time)
        if time - self.last > NEW_TURN_SECONDS:
            spread, kept = np.diag([radians(5) ** 2, PACE**2]), 0
            self._begin_turn()
        offsets = difference(arrival.delays, expected)
        scatter = (SCATTER / arrival.strength) ** 2 * (1 + (size(offsets) / radian / OUTLIER) ** 2)
        gains = spread[0] / (spread[0, 0] + scatter)
        self._spread = spread - gains[:, None] * spread[0]
        self.delays, self._velocity = expected + gains[0] * offsets, kept * self._velocity + gains[1] * offsets
        if np.isnan(self.delays).any():  # a microphone that was left out may be back
            shift = np.nanmean(self.delays - arrival.delays)
            self.delays = np.where(np.isnan(self.delays), arrival.delays + shift, self.delays)
        self.last, self.arrivals = time, self.arrivals + 1
        self._note_walk(time, radian)

    def detour(self, other: "Place", radian: float) -> float | None:
        """If this talker could have walked to the `other` place unheard, how far that is from their course."""
        way, unheard = difference(other.delays, self.delays), other.last - self.last
        if self._walked + self._walked_now > RESTLESS and unheard < NEW_TURN_SECONDS and size(way) < STRIDE * radian:
            return size(way)
        if self._walk is None or self.last > other.first:
            return None
        course = self._walk * unheard
        if size(way) > min(STRIDE * radian / 2 + 2 * size(course), FARTHEST_UNHEARD * radian):
            return None
        is_ahead = way @ course > 0.5 * sqrt((way @ way) * (course @ course))
        return size(way - course) if is_ahead or self._walked + self._walked_now > ROAMING else None

    def move_to(self, other: "Place", radian: float) -> None:
        """Carry on from the `other` place, to which this talker has walked."""
        self._begin_turn()
        self._walked += size(difference(other.delays, self.delays)) / radian
        self.delays, self._velocity, self._spread, self.last = other.delays, other._velocity, other._spread, other.last

    def _glide(self, time: float) -> float:
        return min(max(time - self.last, 0), GLIDE_SECONDS)

    def _begin_turn(self) -> None:
        self._walked += self._walked_now
        self._turn_arrivals, self._turn_origin, self._walked_now = 0, None, 0.0

    def _note_walk(self, time: float, radian: float) -> None:
        self._turn_arrivals += 1
        if self._turn_arrivals == SETTLED_ARRIVALS:
            self._turn_origin = self.delays, time
        elif self._turn_origin and (seconds := time - self._turn_origin[1]) > 1:
            way = difference(self.delays, self._turn_origin[0])
            if size(way) > LEAST_WALK * radian:
                self._walk, self._walked_now = way / seconds, max(self._walked_now, size(way) / radian)
            elif seconds > 4:  # they have sat down, or it was only scatter
                self._walk = None
