"""Track management: each arrival updates a talker's track, or supports a candidate, which may become a talker.

A candidate's *support* grows by the novelty of each of its arrivals. From `AdmissionTuning.required_support` on, each
further arrival brings a speech test, and the first that it passes confirms it. Each failure adds to its *penalty*.
A candidate that keeps coming back is tested too, though it is never novel: the known classes may have absorbed it.
In a wide array they would win that test too, so one that is heard *alone* is tested against the talkers' priors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from math import exp, hypot, radians
from typing import NamedTuple, Protocol

from streamsep.conversation.config import Tuning
from streamsep.conversation.tracks.arrivals import Arrival
from streamsep.conversation.tracks.track import Track, gain_angle_deg, or_zero, rms


class CandidateTests(Protocol):
    """Tests of the latest frames, for one source. See admission.py."""

    @property
    def is_wide(self) -> bool:
        """Whether the microphones are so far apart that a plane wave explains little of what they hear."""

    def novelty(self, arrival: Arrival, track: Track | None) -> float:
        """Above zero if a new source would explain the frames better than the known ones but this `track`'s do."""

    def speech_penalty(self, track: Track, so_far: float, is_alone: bool) -> float:
        """0 if its sound is speech. Otherwise a penalty that tightens its later thresholds."""


class Change(Enum):
    PENDING = auto()  # a candidate may yet become a talker
    BORN = auto()  # a candidate is confirmed, and nobody known can have made its sound
    REFUSED = auto()  # a candidate has failed the speech test so often that it counts as a noise source
    MOVED = auto()  # a candidate is confirmed, and is a known talker at a new position


class Event(NamedTuple):
    change: Change
    track: Track
    since: float  # when the source was first heard at this position
    was_absorbed: bool = False  # other classes have learned its sound


@dataclass(eq=False)
class _Candidate:
    track: Track
    support: float = 0.0
    penalty: float = 0.0
    repeats: float = 0.0  # a decaying count of its arrivals
    lone_repeats: float = 0.0  # of those since any talker's latest


class Tracker:
    """`tracks` are the talkers'. The caller adds a track that is born, and removes one that retires."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._motion, self._faults = tuning.admission, tuning.motion, tuning.faults
        self.tracks: list[Track] = []
        self._candidates: list[_Candidate] = []
        self._suspect: dict[Track, int] = {}  # tracks that may be misplaced, and their arrivals by then

    @property
    def noise_sources(self) -> list[Track]:
        """The candidates that have repeatedly failed the speech test, such as machines."""
        return [each.track for each in self._candidates if self._is_noise(each)]

    @property
    def candidates(self) -> list[Track]:
        return [each.track for each in self._candidates]

    def add(self, track: Track) -> None:
        self.tracks.append(track)

    def remove(self, track: Track) -> None:
        self.tracks = [each for each in self.tracks if each is not track]
        self._suspect.pop(track, None)

    def drop_candidates(self) -> None:
        self._candidates.clear()

    def mark_suspect(self, track: Track) -> None:
        """Its delays may be wrong. Unless further arrivals bear them out, it moves to the next confirmed candidate."""
        self._suspect[track] = track.arrivals

    def observe(self, arrival: Arrival, time: float, tests: CandidateTests) -> Event | None:
        """Take one arrival. Returns None if it is a known talker's, a noise source's, or nothing new."""
        tuning = self._tuning
        if arrival.strength < tuning.least_strength:
            return None
        known = [*self.tracks, *self.noise_sources]
        nearest = self._nearest(known, arrival, time, tuning.talker_gate_deg)
        if nearest is not None and nearest < len(self.tracks):
            self.tracks[nearest].update(arrival, time)
            discount = tuning.reflection_discount * min(arrival.strength, tuning.reflection_strength)
            for candidate in self._candidates:
                candidate.support, candidate.lone_repeats = max(0, candidate.support - discount), 0
            return None
        novelty = max(tests.novelty(arrival, None if nearest is None else known[nearest]), 0)
        if not novelty and arrival.strength < tuning.repeat_strength:
            return None
        candidate = self._support_candidate(arrival, time, min(novelty, tuning.most_support_per_arrival))
        is_persistent = candidate.repeats >= tuning.required_repeats
        if event := self._test(candidate, is_persistent, arrival, tests):
            return event
        is_pending = novelty or (candidate.support >= tuning.protected_support and not is_persistent)
        return Event(Change.PENDING, candidate.track, time) if is_pending and not self._is_noise(candidate) else None

    def _test(
        self, candidate: _Candidate, is_persistent: bool, arrival: Arrival, tests: CandidateTests
    ) -> Event | None:
        """Run the speech test if it is due. Only a supported candidate is penalised: another may be a reflection."""
        track, was_noise, tuning = candidate.track, self._is_noise(candidate), self._tuning
        is_supported = candidate.support >= tuning.required_support
        is_alone = tests.is_wide and candidate.lone_repeats >= tuning.required_lone_repeats
        if not (is_supported or is_persistent or is_alone):
            return None
        if (penalty := tests.speech_penalty(track, candidate.penalty, is_alone)) == 0:
            self._candidates.remove(candidate)
            self._drop_scatter_around(arrival, track.last)
            mover = self._move_known_talker_to(track, arrival.delay_per_radian)
            was_absorbed = was_noise or not is_supported
            return Event(Change.MOVED if mover else Change.BORN, mover or track, track.first, was_absorbed)
        if is_supported:
            candidate.penalty = min(max(candidate.penalty + penalty, 0), tuning.most_penalty)
        return Event(Change.REFUSED, track, track.first) if self._is_noise(candidate) and not was_noise else None

    def _drop_scatter_around(self, arrival: Arrival, time: float) -> None:
        """A new talker's first arrivals may have fed several candidates, before there was a class to explain them."""
        gate = self._tuning.scatter_gate_deg
        for each in list(self._candidates):
            if not self._is_noise(each) and self._nearest([each.track], arrival, time, gate) is not None:
                self._candidates.remove(each)

    def _support_candidate(self, arrival: Arrival, time: float, support: float) -> _Candidate:
        """Give the arrival to the nearest candidate, or to a new one."""
        tuning = self._tuning
        self._candidates = [each for each in self._candidates if time - each.track.last < 2 * self._memory(each)]
        index = self._nearest([each.track for each in self._candidates], arrival, time, tuning.candidate_gate_deg)
        if index is None:
            self._candidates.append(_Candidate(Track(arrival.delays, arrival.gains, time, self._motion)))
        candidate = self._candidates[-1 if index is None else index]
        unheard, most = time - candidate.track.last, tuning.required_support + tuning.most_support_per_arrival
        candidate.support = min(candidate.support * exp(-unheard / tuning.support_memory_seconds) + support, most)
        candidate.repeats = candidate.repeats * exp(-unheard / tuning.repeat_memory_seconds) + 1
        candidate.lone_repeats = candidate.lone_repeats * exp(-unheard / tuning.support_memory_seconds) + 1
        candidate.penalty *= exp(-unheard / tuning.penalty_memory_seconds)
        candidate.track.update(arrival, time)
        return candidate

    def _move_known_talker_to(self, new: Track, delay_per_radian: float) -> Track | None:
        """Move a suspect track there, or else the likeliest walker's. Returns that track, if there is one."""
        for track, arrivals in list(self._suspect.items()):
            del self._suspect[track]
            if track.arrivals < arrivals + self._faults.confirming_arrivals:
                track.restart_as(new)
                return track
        detours = {track: way for track in self.tracks if (way := track.detour(new, delay_per_radian)) is not None}
        if walker := min(detours, key=detours.__getitem__, default=None):
            walker.walk_to(new, delay_per_radian)
        return walker

    def _is_noise(self, candidate: _Candidate) -> bool:
        return candidate.penalty >= self._tuning.noise_source_penalty

    def _memory(self, candidate: _Candidate) -> float:
        return self._tuning.penalty_memory_seconds if self._is_noise(candidate) else self._tuning.support_memory_seconds

    def _wearer(self, tracks: Sequence[Track], arrival: Arrival) -> int | None:
        """A microphone that alone hears a source has one wearer, whatever the faint delays to the others seem to be."""
        share = self._tuning.worn_share
        for microphone, gain in enumerate(arrival.gains.tolist()):
            if gain * gain > share:
                return next((n for n, track in enumerate(tracks) if track.gains[microphone] ** 2 > share), None)
        return None

    def _nearest(self, tracks: Sequence[Track], arrival: Arrival, time: float, gate_deg: float) -> int | None:
        """The index of the track whose delays and gains together are nearest, if it is within the gate."""
        if (wearer := self._wearer(tracks, arrival)) is not None:
            return wearer
        tuning, gate = self._tuning, radians(gate_deg) * arrival.delay_per_radian
        near = [(apart, n) for n, track in enumerate(tracks) if (apart := track.distance(arrival, time) / gate) < 1]
        if not near:
            return None
        spacing = max([rms(or_zero(arrival.delays))] + [rms(or_zero(track.delays)) for track in self.tracks])
        gain_gate = tuning.gain_gate_deg * (1 + spacing / tuning.coincident_seconds)
        distance, index = min(
            [(hypot(apart, gain_angle_deg(tracks[n].gains, arrival.gains) / gain_gate), n) for apart, n in near]
        )
        return index if distance < 1 else None
