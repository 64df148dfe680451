"""Where one source is and how it moves: a Kalman filter on its delays, and a running mean of its gains."""

from collections.abc import Callable
from math import acos, degrees, exp, isnan, radians, sqrt

import numpy as np

from streamsep.conversation.config import MotionTuning
from streamsep.conversation.tracks.arrivals import Arrival

Turned = Callable[[np.ndarray, bool, float], tuple[np.ndarray, bool]]  # as `Compass.turned`


def or_zero(delays: np.ndarray) -> np.ndarray:
    """With zeros for those that are unknown."""
    return np.where(delays == delays, delays, 0) if isnan(sum(delays.tolist())) else delays


def difference(delays: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The difference of two sets of delays, less its mean; zero where either is unknown."""
    offsets = delays - others
    if not isnan(total := sum(offsets.tolist())):
        return offsets - total / len(offsets)
    known = offsets == offsets
    return np.where(known, offsets - offsets[known].mean(), 0) if known.sum() > 1 else np.ones(len(offsets))


def rms(offsets: np.ndarray) -> float:
    return sqrt(offsets @ offsets / len(offsets))


def gain_angle_deg(gains: np.ndarray, others: np.ndarray) -> float:
    """Between two vectors of gains, over the microphones that both have. Their overall signs do not matter."""
    if isnan(product := float(gains @ others)):
        gains, others = or_zero(gains + 0 * others), or_zero(others + 0 * gains)
        product = float(gains @ others) / sqrt((gains @ gains) * (others @ others) + 1e-30)
    return degrees(acos(min(abs(product), 1)))


class Track:
    """Times are in seconds. So are the delays (channels,), with NaN for a microphone that has not heard the source."""

    def __init__(self, delays: np.ndarray, gains: np.ndarray, time: float, tuning: MotionTuning) -> None:
        self.gains = gains  # as an `Arrival` has them
        self.delays, self.first, self.last, self.arrivals, self._tuning = delays, time, time, 0, tuning
        self.is_behind = False  # a line of microphones, which shows only once that has turned
        self._gain_arrivals = 0  # that `gains` is the mean of
        self._velocity: np.ndarray | float = 0.0
        self._covariance = self._uncertain_by(tuning.initial_error_deg)  # of the angle and its velocity
        self._turn_arrivals = 0
        self._turn_origin: tuple[np.ndarray, float] | None = None  # delays and time, early in the latest turn
        self._course: np.ndarray | None = None  # delays a second, in the latest turn in which it walked
        self._walked = self._walked_in_turn = 0.0  # radians: before the latest turn, and in it

    def delays_at(self, time: float) -> np.ndarray:
        """The delays to steer by. A live track has only its latest estimate."""
        return self.delays

    def has_arrival_near(self, time: float) -> bool:
        return time - self.last < self._tuning.heard_seconds

    def distance(self, arrival: Arrival, time: float) -> float:
        """How far an arrival is from the prediction, in seconds of delay."""
        return rms(difference(arrival.delays, self._predict(time)[0]))

    def update(self, arrival: Arrival, time: float) -> None:
        """The Kalman update with one arrival."""
        if self.arrivals < self._tuning.settled_arrivals and not self.delays.any():  # it was placed by level alone
            self.delays = arrival.delays
        tuning, (predicted, kept) = self._tuning, self._predict(time)
        step = np.array([[1, tuning.velocity_memory_seconds * (1 - kept)], [0, kept]])
        covariance = step @ self._covariance @ step.T
        covariance[1, 1] += radians(tuning.speed_deg_per_second) ** 2 * (1 - kept**2)
        if time - self.last > tuning.new_turn_seconds:
            covariance, kept = self._uncertain_by(tuning.turn_error_deg), 0
            self._begin_turn()
        innovation = difference(arrival.delays, predicted)
        surprise = rms(innovation) / min(arrival.delay_per_radian * radians(tuning.outlier_deg), tuning.outlier_seconds)
        variance = (radians(tuning.measurement_error_deg) / arrival.strength) ** 2 * (1 + surprise**2)
        gains = covariance[0] / (covariance[0, 0] + variance)
        self._covariance = covariance - gains[:, None] * covariance[0]
        self.delays, self._velocity = predicted + gains[0] * innovation, kept * self._velocity + gains[1] * innovation
        if np.isnan(self.delays).any():  # a microphone that was left out may be back
            shift = np.nanmean(self.delays - arrival.delays)
            self.delays = np.where(np.isnan(self.delays), arrival.delays + shift, self.delays)
        self.last, self.arrivals = time, self.arrivals + 1
        self._average_gains(arrival.gains)
        self._measure_walk(time, arrival.delay_per_radian)

    def turn(self, turned: Turned, angle_deg: float) -> None:
        """The array has turned so far. No walk is measured across that."""
        self.delays, self.is_behind = turned(self.delays, self.is_behind, angle_deg)
        self._velocity, self._course = 0.0, None
        self._begin_turn()

    def doubt_gains(self) -> None:
        """Let the next arrival replace them."""
        self._gain_arrivals = 0

    def detour(self, other: "Track", delay_per_radian: float) -> float | None:
        """If this talker could have walked to the `other` track unheard, how far that is from their course."""
        way, unheard, tuning = difference(other.delays, self.delays), other.last - self.last, self._tuning
        walked, jump = self._walked + self._walked_in_turn, radians(tuning.longest_jump_deg) * delay_per_radian
        if walked > radians(tuning.restless_deg) and unheard < tuning.new_turn_seconds and rms(way) < jump:
            return rms(way)
        if self._course is None or self.last > other.first:
            return None
        course = self._course * unheard
        if rms(way) > min(jump / 2 + 2 * rms(course), radians(tuning.farthest_unheard_deg) * delay_per_radian):
            return None
        is_ahead = way @ course > 0.5 * sqrt((way @ way) * (course @ course))
        return rms(way - course) if is_ahead or walked > radians(tuning.roaming_deg) else None

    def walk_to(self, other: "Track", delay_per_radian: float) -> None:
        """Carry on from the `other` track, to which this talker has walked."""
        self._begin_turn()
        self._walked += rms(difference(other.delays, self.delays)) / delay_per_radian
        self.delays, self.gains, self.last, self.is_behind = other.delays, other.gains, other.last, other.is_behind
        self._velocity, self._covariance = other._velocity, other._covariance

    def restart_as(self, other: "Track") -> None:
        """Take over the `other` track's whole state, since this one's was wrong."""
        vars(self).update(vars(other))

    def _predict(self, time: float) -> tuple[np.ndarray, float]:
        """The delays at this time, and the share of the velocity that is left by then."""
        memory = self._tuning.velocity_memory_seconds
        kept = exp(-min(max(time - self.last, 0), self._tuning.coasting_seconds) / memory)
        return self.delays + self._velocity * (memory * (1 - kept)), kept

    def _average_gains(self, gains: np.ndarray) -> None:
        known, given = or_zero(self.gains), or_zero(gains)
        self._gain_arrivals = min(self._gain_arrivals + 1, self._tuning.gain_arrivals)
        if (self.gains != self.gains).any() or self._gain_arrivals == 1:
            self.gains = gains
        else:  # a microphone that is left out keeps its gain
            scale = sqrt(known @ (known * (gains == gains))) * np.sign(known @ given)
            given = np.where(gains == gains, scale * given, known)
            mean = known + (given - known) / self._gain_arrivals
            self.gains = mean / sqrt(mean @ mean)

    def _uncertain_by(self, error_deg: float) -> np.ndarray:
        return np.diag([radians(error_deg) ** 2, radians(self._tuning.speed_deg_per_second) ** 2])

    def _begin_turn(self) -> None:
        self._walked += self._walked_in_turn
        self._turn_arrivals, self._turn_origin, self._walked_in_turn = 0, None, 0.0

    def _measure_walk(self, time: float, delay_per_radian: float) -> None:
        self._turn_arrivals += 1
        if self._turn_arrivals == self._tuning.settled_arrivals:
            self._turn_origin = self.delays, time
        elif self._turn_origin and (seconds := time - self._turn_origin[1]) > self._tuning.walk_seconds[0]:
            way = difference(self.delays, self._turn_origin[0])
            if (angle := rms(way) / delay_per_radian) > radians(self._tuning.least_walk_deg):
                self._course, self._walked_in_turn = way / seconds, max(self._walked_in_turn, angle)
            elif seconds > self._tuning.walk_seconds[1]:  # they have sat down, or it was only scatter
                self._course = None
