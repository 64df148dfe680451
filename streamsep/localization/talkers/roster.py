"""Who is in the room: arrivals of direct sound, grouped by their delays into talkers and candidates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import exp, radians
from typing import Protocol

import numpy as np

from streamsep.localization.talkers.direct_sound import Arrival
from streamsep.localization.talkers.place import Place, or_zero

LEAST_STRENGTH = 0.3
SAME_TALKER = radians(15)
SAME_CANDIDATE = radians(12)
PROOF = 1.5  # the support that makes a candidate a source
MOST_AT_ONCE = 1.0  # so that it takes two arrivals
REFLECTION = 0.05  # taken from each candidate when a known talker is heard, since a reflection comes only with them
CANDIDATE_SECONDS = 3.0  # over which support fades
DOUBT_SECONDS = 120.0  # over which it is forgotten that a source did not sound like speech
PROTECTED_DOUBT = 3.0  # until then, the frames of a candidate are kept from the other classes
CONFIRMING_ARRIVALS = 4


class Verifier(Protocol):
    """Judges the latest frames, for a source with some delays."""

    def novelty(self, delays: np.ndarray) -> float:
        """The support for its being new; none at zero or below."""

    def objection(self, delays: np.ndarray, since: float, doubt: float) -> float:
        """Zero if what it has made `since` that time is speech beyond the `doubt` so far; else what to add to that."""


@dataclass
class _Candidate:
    place: Place
    support: float = 0.0
    doubt: float = 0.0


@dataclass(frozen=True)
class Heard:
    """What came of an arrival."""

    is_disputed: bool = False  # it may be of a talker who has no place yet
    talker: int | None = None  # the index of one who is new, or has turned up at a new place
    since: float = 0.0  # when they were first heard there
    was_noise: bool = False  # they were taken for a machine meanwhile


@dataclass
class Roster:
    """Talkers are numbered as they are first heard, and never removed. A machine stays a candidate for good."""

    most: int
    talkers: list[Place] = field(default_factory=list)
    is_listening: bool = True
    is_overfull: bool = False  # someone has proved to be a talker, and found no room
    _candidates: list[_Candidate] = field(default_factory=list)
    _doubted: dict[int, int] = field(default_factory=dict)  # talkers who may be misplaced, and their arrivals by then

    @property
    def machines(self) -> list[Place]:
        """The sources that have repeatedly failed to sound like speech."""
        return [each.place for each in self._candidates if each.doubt >= PROTECTED_DOUBT]

    def delays_of(self, index: int, time: float) -> np.ndarray:
        """A talker's, in seconds; zero for a microphone that has not heard them."""
        return or_zero(self.talkers[index].delays)

    def forget_candidates(self) -> None:
        self._candidates.clear()

    def doubt_since(self, time: float) -> list[int]:
        """The talkers first heard since then. Unless they are heard there again, the next newcomers replace them."""
        doubted = {index: talker.arrivals for index, talker in enumerate(self.talkers) if talker.first >= time}
        self._doubted |= doubted
        return list(doubted)

    def hear(self, arrival: Arrival, time: float, radian: float, verifier: Verifier) -> Heard:
        """Give an arrival to a talker or to a candidate, which may then become a talker. `radian` is the aperture's."""
        if arrival.strength < LEAST_STRENGTH:
            return Heard()
        known = _nearest([*self.talkers, *self.machines], arrival, time, SAME_TALKER * radian)
        if known is not None and known < len(self.talkers):
            self.talkers[known].take(arrival, time, radian)
            for candidate in self._candidates:
                candidate.support = max(0, candidate.support - REFLECTION * min(arrival.strength, 1.5))
            return Heard()
        if (support := verifier.novelty(or_zero(arrival.delays))) <= 0:
            return Heard()
        candidate = self._supported(arrival, time, radian, min(support, MOST_AT_ONCE))
        if candidate.support >= PROOF:
            place = candidate.place
            if not (objection := verifier.objection(or_zero(place.delays), place.first, candidate.doubt)):
                self._candidates = [each for each in self._candidates if each is not candidate]
                return replace(self._admit(place, radian), was_noise=candidate.doubt >= PROTECTED_DOUBT)
            candidate.doubt += objection
        return Heard(is_disputed=candidate.doubt < PROTECTED_DOUBT)

    def _supported(self, arrival: Arrival, time: float, radian: float, support: float) -> _Candidate:
        self._candidates = [each for each in self._candidates if time - each.place.last < _remembered_for(each)]
        index = _nearest([each.place for each in self._candidates], arrival, time, SAME_CANDIDATE * radian)
        if index is None:
            self._candidates.append(_Candidate(Place(arrival.delays, time, time)))
        candidate = self._candidates[-1 if index is None else index]
        unheard = time - candidate.place.last
        candidate.support = min(candidate.support * exp(-unheard / CANDIDATE_SECONDS) + support, PROOF + MOST_AT_ONCE)
        candidate.doubt *= exp(-unheard / DOUBT_SECONDS)
        candidate.place.take(arrival, time, radian)
        return candidate

    def _admit(self, place: Place, radian: float) -> Heard:
        for index, arrivals in list(self._doubted.items()):
            del self._doubted[index]
            if self.talkers[index].arrivals < arrivals + CONFIRMING_ARRIVALS:
                self.talkers[index] = place
                return Heard(talker=index, since=place.first)
        detours = [(talker.detour(place, radian), index) for index, talker in enumerate(self.talkers)]
        if walkers := [(detour, index) for detour, index in detours if detour is not None]:
            index = min(walkers)[1]
            self.talkers[index].move_to(place, radian)
            return Heard(talker=index, since=place.first)
        if len(self.talkers) == self.most:
            self.is_overfull = True
            return Heard()
        self.talkers.append(place)
        return Heard(talker=len(self.talkers) - 1, since=place.first)


def _remembered_for(candidate: _Candidate) -> float:
    return 2 * (DOUBT_SECONDS if candidate.doubt >= PROTECTED_DOUBT else CANDIDATE_SECONDS)


def _nearest(places: Sequence[Place], arrival: Arrival, time: float, reach: float) -> int | None:
    distances = [place.distance(arrival, time) for place in places]
    return distances.index(min(distances)) if distances and min(distances) < reach else None
