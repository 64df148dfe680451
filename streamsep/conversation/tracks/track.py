"""Where one source is and how it moves: a Kalman filter on its delays, and a running mean of its gains.

There are so few microphones that lists are quicker than NumPy. An array that is handed out is never changed.
"""

from collections.abc import Callable
from math import acos, degrees, dist, exp, hypot, isnan, radians, sqrt
from operator import mul, sub

import numpy as np

from streamsep.conversation.config import MotionTuning
from streamsep.conversation.tracks.arrivals import Arrival

Turned = Callable[[np.ndarray, bool, float], tuple[np.ndarray, bool]]  # as `Compass.turned`


def or_zero(delays: np.ndarray) -> np.ndarray:
    """With zeros for those that are unknown."""
    return np.where(delays == delays, delays, 0) if isnan(sum(delays.tolist())) else delays


def difference(delays: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The difference of two sets of delays, less its mean; zero where either is unknown."""
    return np.array(_offsets(delays.tolist(), others.tolist()))


def _offsets(delays: list[float], others: list[float]) -> list[float]:
    offsets = list(map(sub, delays, others))
    if not isnan(mean := sum(offsets) / len(offsets)):
        return [each - mean for each in offsets]
    if len(known := [each for each in offsets if each == each]) < 2:
        return [1.0] * len(offsets)
    mean = sum(known) / len(known)
    return [each - mean if each == each else 0.0 for each in offsets]


def rms(offsets: np.ndarray) -> float:
    return _rms(offsets.tolist())


def _rms(offsets: list[float]) -> float:
    return hypot(*offsets) / sqrt(len(offsets))


def gain_angle_deg(gains: np.ndarray, others: np.ndarray) -> float:
    """Between two vectors of gains, over the microphones that both have. Their overall signs do not matter."""
    if isnan(product := sum(map(mul, gains.tolist(), others.tolist()))):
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
        self._velocity = [0.0] * len(delays)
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
        given, predicted = arrival.delays.tolist(), self._predict(time)[0]
        if isnan(mean := (sum(given) - sum(predicted)) / len(given)):
            return _rms(_offsets(given, predicted))
        return sqrt(abs(dist(given, predicted) ** 2 / len(given) - mean**2))

    def update(self, arrival: Arrival, time: float) -> None:
        """The Kalman update with one arrival."""
        if self.arrivals < self._tuning.settled_arrivals and not self.delays.any():  # it was placed by level alone
            self.delays = arrival.delays
        tuning, (predicted, kept) = self._tuning, self._predict(time)
        (of_angle, joint, of_speed), reach = self._covariance, tuning.velocity_memory_seconds * (1 - kept)
        of_angle += reach * (2 * joint + reach * of_speed)
        joint = kept * (joint + reach * of_speed)
        of_speed = kept**2 * of_speed + radians(tuning.speed_deg_per_second) ** 2 * (1 - kept**2)
        if time - self.last > tuning.new_turn_seconds:
            (of_angle, joint, of_speed), kept = self._uncertain_by(tuning.turn_error_deg), 0
            self._begin_turn()
        innovation = _offsets(arrival.delays.tolist(), predicted)
        surprise = _rms(innovation) / min(
            arrival.delay_per_radian * radians(tuning.outlier_deg), tuning.outlier_seconds
        )
        variance = (radians(tuning.measurement_error_deg) / arrival.strength) ** 2 * (1 + surprise**2)
        gain, speed_gain = of_angle / (of_angle + variance), joint / (of_angle + variance)
        self._covariance = (1 - gain) * of_angle, (1 - gain) * joint, of_speed - speed_gain * joint
        self.delays = np.array([each + gain * new for each, new in zip(predicted, innovation, strict=True)])
        self._velocity = [kept * each + speed_gain * new for each, new in zip(self._velocity, innovation, strict=True)]
        if isnan(sum(predicted)):  # a microphone that was left out may be back
            shift = np.nanmean(self.delays - arrival.delays)
            self.delays = np.where(np.isnan(self.delays), arrival.delays + shift, self.delays)
        self.last, self.arrivals = time, self.arrivals + 1
        self._average_gains(arrival.gains)
        self._measure_walk(time, arrival.delay_per_radian)

    def turn(self, turned: Turned, angle_deg: float) -> None:
        """The array has turned so far. No walk is measured across that."""
        self.delays, self.is_behind = turned(self.delays, self.is_behind, angle_deg)
        self._velocity, self._course = [0.0] * len(self.delays), None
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

    def _predict(self, time: float) -> tuple[list[float], float]:
        """The delays at this time, and the share of the velocity that is left by then."""
        memory = self._tuning.velocity_memory_seconds
        kept = exp(-min(max(time - self.last, 0), self._tuning.coasting_seconds) / memory)
        reach = memory * (1 - kept)
        return [each + reach * speed for each, speed in zip(self.delays.tolist(), self._velocity, strict=True)], kept

    def _average_gains(self, gains: np.ndarray) -> None:
        count = self._gain_arrivals = min(self._gain_arrivals + 1, self._tuning.gain_arrivals)
        if count == 1 or isnan(sum(known := self.gains.tolist())):
            self.gains = gains
            return
        both = list(zip(known, gains.tolist(), strict=True))
        power = product = 0.0
        for old, new in both:
            if new == new:
                power, product = power + old * old, product + old * new
        scale = sqrt(power) * ((product > 0) - (product < 0))
        # A microphone that is left out keeps its gain.
        mean = [old + (scale * new - old) / count if new == new else old for old, new in both]
        length = hypot(*mean) or 1.0
        self.gains = np.array([each / length for each in mean])

    def _uncertain_by(self, error_deg: float) -> tuple[float, float, float]:
        """The angle's variance, its covariance with the velocity, and the velocity's variance."""
        return radians(error_deg) ** 2, 0.0, radians(self._tuning.speed_deg_per_second) ** 2

    def _begin_turn(self) -> None:
        self._walked += self._walked_in_turn
        self._turn_arrivals, self._turn_origin, self._walked_in_turn = 0, None, 0.0

    def _measure_walk(self, time: float, delay_per_radian: float) -> None:
        self._turn_arrivals += 1
        if self._turn_arrivals == self._tuning.settled_arrivals:
            self._turn_origin = self.delays, time
        elif self._turn_origin and (seconds := time - self._turn_origin[1]) > self._tuning.walk_seconds[0]:
            way = _offsets(self.delays.tolist(), self._turn_origin[0].tolist())
            if (angle := _rms(way) / delay_per_radian) > radians(self._tuning.least_walk_deg):
                self._course, self._walked_in_turn = np.array(way) / seconds, max(self._walked_in_turn, angle)
            elif seconds > self._tuning.walk_seconds[1]:  # they have sat down, or it was only scatter
                self._course = None
