"""The talkers of a whole recording: noted in a first pass, and given back to a second one."""

from bisect import bisect
from dataclasses import dataclass, field

import numpy as np

from streamsep.localization.talkers.direct_sound import Arrival
from streamsep.localization.talkers.roster import Heard, Roster, Verifier

NOTE_SECONDS = 0.5  # between two notes of a talker's delays
LEAST_ARRIVALS = 6  # in the whole recording: about two words


@dataclass
class Track:
    times: list[float] = field(default_factory=list)
    delays: list[np.ndarray] = field(default_factory=list)


@dataclass
class Survey(Roster):
    """A roster that notes where each talker was when."""

    tracks: list[Track] = field(default_factory=list)

    def hear(self, arrival: Arrival, time: float, radian: float, verifier: Verifier) -> Heard:
        heard = super().hear(arrival, time, radian, verifier)
        self.tracks += [Track() for _ in self.talkers[len(self.tracks) :]]
        for talker, track in zip(self.talkers, self.tracks, strict=True):
            if talker.last == time and (not track.times or time - track.times[-1] >= NOTE_SECONDS):
                track.times.append(time)
                track.delays.append(talker.delays)
        return heard

    def surest(self, most: int) -> list[int]:
        """The indices of up to so many talkers, those who were heard most, in the order in which they first spoke."""
        heard = [index for index, talker in enumerate(self.talkers) if talker.arrivals >= LEAST_ARRIVALS]
        return sorted(sorted(heard, key=lambda index: -self.talkers[index].arrivals)[:most])

    def retraced(self, chosen: list[int], most: int) -> "Retracing":
        talkers, tracks = [self.talkers[index] for index in chosen], [self.tracks[index] for index in chosen]
        return Retracing(most, talkers, is_listening=False, tracks=tracks)


@dataclass
class Retracing(Roster):
    """A roster that knows all its talkers from the start, and where they will be."""

    tracks: list[Track] = field(default_factory=list)

    def delays_of(self, index: int, time: float) -> np.ndarray:
        """From the first note after this time, since an estimate trails the talker."""
        track = self.tracks[index]
        return np.nan_to_num(track.delays[min(bisect(track.times, time), len(track.times) - 1)])
