"""Track management: each arrival updates a talker's track, or supports a candidate, which may become a talker.

A candidate's *support* grows by the novelty of each of its arrivals. From `AdmissionTuning.required_support` on, each
further arrival brings a speech test, and the first that it passes confirms it. Each failure adds to its *penalty*.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from math import exp, radians
from typing import NamedTuple, Protocol

import numpy as np

from streamsep.conversation.config import Tuning
from streamsep.conversation.tracks.arrivals import Arrival
from streamsep.conversation.tracks.track import Track, or_zero


class CandidateTests(Protocol):
    """Tests of the latest frames, for a source with these delays. See admission.py."""

    def novelty(self, delays: np.ndarray) -> float:
        """Above zero if a new source would explain the frames better than the known ones do."""

    def speech_penalty(self, delays: np.ndarray, since: float, so_far: float) -> float:
        """0 if its sound `since` that time is speech. Otherwise a penalty that tightens its later thresholds."""


class Change(Enum):
    PENDING = auto()  # a candidate may yet become a talker
    BORN = auto()  # a candidate is confirmed, and nobody known can have made its sound
    MOVED = auto()  # a candidate is confirmed, and is a known talker at a new position


class Event(NamedTuple):
    change: Change
    track: Track
    since: float  # when the source was first heard at this position
    was_noise: bool = False  # it had been left to the noise model


@dataclass(eq=False)
class _Candidate:
    track: Track
    support: float = 0.0
    penalty: float = 0.0


class Tracker:
    """`tracks` are the talkers'. The caller adds a track that is born, if it has room, and removes one that retires."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._motion, self._faults = tuning.admission, tuning.motion, tuning.faults
        self.tracks: list[Track] = []
        self._candidates: list[_Candidate] = []
        self._suspect: dict[Track, int] = {}  # tracks that may be misplaced, and their arrivals by then

    @property
    def noise_sources(self) -> list[Track]:
        """The candidates that have repeatedly failed the speech test, such as machines."""
        return [each.track for each in self._candidates if self._is_noise(each)]

    def add(self, track: Track) -> None:
        self.tracks.append(track)

    def remove(self, track: Track) -> None:
        self.tracks.remove(track)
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
        nearest = _nearest([*self.tracks, *self.noise_sources], arrival, time, tuning.talker_gate_deg)
        if nearest is not None and nearest < len(self.tracks):
            self.tracks[nearest].update(arrival, time)
            discount = tuning.reflection_discount * min(arrival.strength, tuning.reflection_strength)
            for candidate in self._candidates:
                candidate.support = max(0, candidate.support - discount)
            return None
        if (novelty := tests.novelty(or_zero(arrival.delays))) <= 0:
            return None
        candidate = self._support_candidate(arrival, time, min(novelty, tuning.most_support_per_arrival))
        track = candidate.track
        if candidate.support >= tuning.required_support:
            if (penalty := tests.speech_penalty(or_zero(track.delays), track.first, candidate.penalty)) == 0:
                self._candidates.remove(candidate)
                mover = self._move_known_talker_to(track, arrival.delay_per_radian)
                change = Change.MOVED if mover else Change.BORN
                return Event(change, mover or track, track.first, self._is_noise(candidate))
            candidate.penalty += penalty
        return None if self._is_noise(candidate) else Event(Change.PENDING, track, track.first)

    def _support_candidate(self, arrival: Arrival, time: float, support: float) -> _Candidate:
        """Give the arrival to the nearest candidate, or to a new one."""
        tuning = self._tuning
        self._candidates = [each for each in self._candidates if time - each.track.last < 2 * self._memory(each)]
        index = _nearest([each.track for each in self._candidates], arrival, time, tuning.candidate_gate_deg)
        if index is None:
            self._candidates.append(_Candidate(Track(arrival.delays, time, self._motion)))
        candidate = self._candidates[-1 if index is None else index]
        unheard, most = time - candidate.track.last, tuning.required_support + tuning.most_support_per_arrival
        candidate.support = min(candidate.support * exp(-unheard / tuning.support_memory_seconds) + support, most)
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


def _nearest(tracks: Sequence[Track], arrival: Arrival, time: float, gate_deg: float) -> int | None:
    distances, gate = [track.distance(arrival, time) for track in tracks], radians(gate_deg) * arrival.delay_per_radian
    return distances.index(min(distances)) if distances and min(distances) < gate else None
