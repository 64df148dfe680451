"""Who is at each place, decided piece by piece.

A place keeps its holder unless the voice says otherwise. A short piece gives little odds either way, so place decides
short turns, and voice long ones. A new place gets a new person, who may then turn out to be a known one.
"""

from dataclasses import dataclass, field
from math import exp, inf, log

from streamsep.voices.likeness import Likeness, Piece, Profile

STAYING_NATS = 4.0  # for a place's holder, unless they have been heard elsewhere since
NEWCOMER_NATS = 2.5  # for someone new, over a known person who has moved
OVERLAP_NATS = 6.0  # against a person who is speaking elsewhere
MOVE_SECONDS = 6.0  # after they have stopped, in which that falls to 1/e
STRANGER_SECONDS = 2.5  # of speech, to take a place or to defend it; less may be a cough
_FEW_PEOPLE = 4  # among more, each is less likely, and a chance likeness likelier
_YOUNG_SECONDS = 10.0  # of a person's voice, after which they are nobody else
_MOST_PEOPLE, _MOST_PLACES = 200, 100  # beyond them, those heard longest ago are forgotten


@dataclass(eq=False)
class Person:
    voice: Profile = field(default_factory=Profile)
    number: int | None = None  # from when they are first labelled
    name: str | None = None
    doubts: dict["Person", float] = field(default_factory=dict)  # while young: the nats against being each other person


@dataclass
class _Place:
    holder: Person
    heard: float = -inf  # when it last sounded
    misfit: Profile = field(default_factory=Profile)  # its latest pieces, if they did not sound like the holder


class Roster:
    def __init__(self, likeness: Likeness) -> None:
        self._likeness = likeness
        self._people: list[Person] = []  # who have a voice; the latest is last, as of the places
        self._places: dict[str, _Place] = {}

    def holder(self, place: str) -> Person:
        return self._place(place).holder

    def misfit_seconds(self, place: str) -> float:
        """Of the place's latest speech, that did not sound like its holder."""
        return self._place(place).misfit.seconds

    def note(self, place: str, time: float) -> None:
        """The place sounds at this time."""
        own = self._place(place)
        own.heard = max(own.heard, time)

    def hear(self, piece: Piece) -> Person:
        """Returns the place's holder from now on. First `note` what sounds with the piece, but not the piece itself."""
        heard, place = Profile.of(piece), self._place(piece.place)
        elsewhere: dict[Person, float] = {}  # when each was last heard at another place
        for other in self._places.values():
            if other is not place:
                elsewhere[other.holder] = max(other.heard, elsewhere.get(other.holder, -inf))
        doubts = {each: OVERLAP_NATS * exp(min(at - piece.start, 0) / MOVE_SECONDS) for each, at in elsewhere.items()}
        if heard.seconds and place.holder.voice.seconds >= STRANGER_SECONDS:
            heard = self._contest(place, heard, doubts, has_left=place.heard < elsewhere.get(place.holder, -inf))
        place.heard, person = max(place.heard, piece.end), place.holder
        if heard.seconds:
            person.voice = person.voice.plus(heard)
            person = self._recognised(person, doubts)
            self._people = [*(each for each in self._people if each is not person), person]
            if len(self._people) > _MOST_PEOPLE:
                self._people.pop(0).doubts.clear()  # which would keep all earlier people in memory
        return person

    @property
    def _moving_nats(self) -> float:
        return NEWCOMER_NATS + log(max(len(self._people) / _FEW_PEOPLE, 1))

    def _contest(self, place: _Place, heard: Profile, doubts: dict[Person, float], has_left: bool) -> Profile:
        """Choose the place's holder. Returns what is surely their voice; the rest waits for the next piece."""
        holder = place.holder
        if self._likeness.log_odds(heard, holder.voice) < 0:
            heard = heard.plus(place.misfit)
        odds = {each: self._likeness.log_odds(heard, each.voice) for each in (holder, *self._people)}
        choices = {each: odds[each] - doubts.get(each, 0) - self._moving_nats * (each is not holder) for each in odds}
        choices[holder] += 0 if has_left else STAYING_NATS
        if heard.seconds >= STRANGER_SECONDS:
            choices[Person()] = 0
        place.holder = max(choices, key=choices.__getitem__)
        place.misfit, heard = (heard, Profile()) if odds.get(place.holder, 0) < 0 else (Profile(), heard)
        return heard

    def _recognised(self, person: Person, doubts: dict[Person, float]) -> Person:
        """The known person that a young one is, who then takes their voice and their places; or else themselves."""
        others = [each for each in self._people if each is not person and person.voice.seconds < _YOUNG_SECONDS]
        person.doubts = {each: max(person.doubts.get(each, 0), doubts.get(each, 0)) for each in others}
        odds = {each: self._likeness.log_odds(person.voice, each.voice) - person.doubts[each] for each in others}
        known = max(odds, key=odds.__getitem__, default=person)
        if odds.get(known, 0) < self._moving_nats:
            return person
        known.voice, person.doubts = known.voice.plus(person.voice), {}
        self._people = [each for each in self._people if each is not person]
        for place in self._places.values():
            place.holder = known if place.holder is person else place.holder
        return known

    def _place(self, name: str) -> _Place:
        self._places[name] = place = self._places.pop(name, None) or _Place(Person())
        if len(self._places) > _MOST_PLACES:
            del self._places[next(iter(self._places))]
        return place
