"""Who is in the room: arrivals of direct sound, grouped by their delays into talkers and candidates."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import exp, radians

import numpy as np

from streamsep.localization.direct_sound import Arrival

LEAST_STRENGTH = 0.3
SAME_TALKER = radians(15)
SAME_CANDIDATE = radians(12)
PROOF = 1.5  # the support that makes a candidate a talker
MOST_AT_ONCE = 0.7  # so that it takes three arrivals, which one click or bang does not give
DOUBT = 0.05  # taken from each candidate when a known talker is heard, since a reflection comes only with them
CANDIDATE_SECONDS = 3.0  # over which support fades
FOLLOWING = 20.0  # of squared strength, over which delays are averaged


@dataclass
class Place:
    """Where a talker or a candidate is."""

    delays: np.ndarray  # (channels,) seconds; NaN for a microphone that has not heard them
    first: float  # when they were first heard, in seconds
    last: float
    weight: float = 0.0  # behind the delays
    arrivals: int = 0
    support: float = 0.0

    def offsets(self, arrival: Arrival) -> np.ndarray:
        """The arrival's delays less these, without what all microphones share; NaN where either is unknown."""
        offsets = arrival.delays - self.delays
        known = offsets[offsets == offsets]
        return offsets - (known.sum() / len(known) if len(known) > 1 else np.nan)

    def distance(self, arrival: Arrival) -> float:
        """As an RMS in seconds."""
        offsets = self.offsets(arrival)
        known = offsets[offsets == offsets]
        return float(np.sqrt(known @ known / len(known))) if len(known) else np.inf

    def take(self, arrival: Arrival, time: float) -> None:
        weight, offsets = arrival.strength**2, self.offsets(arrival)
        self.weight = min(self.weight, FOLLOWING) + weight
        if np.isnan(offsets).any():  # some microphone is, or was, left out
            shifted = arrival.delays - np.nanmean(arrival.delays - self.delays)
            self.delays, offsets = np.where(np.isnan(self.delays), shifted, self.delays), np.nan_to_num(offsets)
        self.delays = self.delays + weight / self.weight * offsets
        self.last, self.arrivals = time, self.arrivals + 1


@dataclass
class Roster:
    """Talkers are numbered as they are first heard, and never removed."""

    most: int
    talkers: list[Place] = field(default_factory=list)
    is_listening: bool = True
    is_overfull: bool = False  # someone has proved to be a talker, and found no room
    _candidates: list[Place] = field(default_factory=list)

    def delays_of(self, index: int, time: float) -> np.ndarray:
        """A talker's, in seconds; zero for a microphone that has not heard them."""
        return np.nan_to_num(self.talkers[index].delays)

    def hear(self, arrival: Arrival, time: float, radian: float, audition: Callable[[np.ndarray], float]) -> None:
        """`radian` is the aperture's. `audition` gives the support for a new talker with some delays."""
        if arrival.strength < LEAST_STRENGTH:
            return
        if talker := _nearest(self.talkers, arrival, SAME_TALKER * radian):
            talker.take(arrival, time)
            for candidate in self._candidates:
                candidate.support = max(0, candidate.support - DOUBT * min(arrival.strength, 1.5))
        elif (support := audition(np.nan_to_num(arrival.delays))) > 0:
            self._support(arrival, time, radian, min(support, MOST_AT_ONCE))

    def _support(self, arrival: Arrival, time: float, radian: float, support: float) -> None:
        others = [each for each in self._candidates if time - each.last < 2 * CANDIDATE_SECONDS]
        candidate = _nearest(others, arrival, SAME_CANDIDATE * radian) or Place(arrival.delays, time, time)
        candidate.support = candidate.support * exp((candidate.last - time) / CANDIDATE_SECONDS) + support
        candidate.take(arrival, time)
        self._candidates = [each for each in others if each is not candidate]
        if candidate.support < PROOF:
            self._candidates.append(candidate)
        elif len(self.talkers) < self.most:
            self.talkers.append(candidate)
        else:
            self.is_overfull = True


def _nearest(places: list[Place], arrival: Arrival, reach: float) -> Place | None:
    distances = [place.distance(arrival) for place in places]
    return places[distances.index(min(distances))] if distances and min(distances) < reach else None
