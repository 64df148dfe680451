"""The talkers of a whole recording: recorded in a first pass, and given to a second one."""

from bisect import bisect
from typing import NamedTuple

import numpy as np

from streamsep.conversation.config import Tuning
from streamsep.conversation.tracks.track import Track, Turned


class Waypoint(NamedTuple):
    time: float
    delays: np.ndarray
    is_behind: bool = False
    heading: float = 0  # of the array that heard those delays


class Trajectory(Track):
    """A track whose whole way is known. Its delays are those of the array at `heading`."""

    def __init__(
        self, track: Track, waypoints: list[Waypoint], turned: Turned | None = None, is_wanted: bool = True
    ) -> None:
        """`is_wanted` says that it is inside the zones at some time."""
        self.restart_as(track)
        self._times, self._waypoints = [waypoint.time for waypoint in waypoints], waypoints
        self._turned, self.heading, self.is_wanted = turned, 0.0, is_wanted

    def delays_at(self, time: float) -> np.ndarray:
        """Those of the first waypoint after this time, since an estimate trails the talker."""
        _, delays, self.is_behind, heading = self._waypoints[min(bisect(self._times, time), len(self._times) - 1)]
        if self._turned and heading != self.heading:
            delays, self.is_behind = self._turned(delays, self.is_behind, self.heading - heading)
        return delays

    def turn(self, turned: Turned, angle_deg: float) -> None:
        self.heading += angle_deg

    def has_arrival_near(self, time: float) -> bool:
        """Only the arrivals at the waypoints are known."""
        reach = self._tuning.heard_seconds
        return bisect(self._times, time - reach) < bisect(self._times, time + reach)


class Survey:
    """Records where each talker was when."""

    def __init__(self, tuning: Tuning, turned: Turned | None = None) -> None:
        self._tuning, self._turned = tuning.hindsight, turned
        self._waypoints: dict[Track, list[Waypoint]] = {}
        self._wanted: set[Track] = set()

    def record(self, track: Track, is_wanted: bool = True, heading: float = 0) -> None:
        """Call this for each talker after each frame."""
        waypoints = self._waypoints.setdefault(track, [])
        if not waypoints or track.last - waypoints[-1].time >= self._tuning.waypoint_seconds:
            waypoints.append(Waypoint(track.last, track.delays_at(track.last), track.is_behind, heading))
        if is_wanted:
            self._wanted.add(track)

    def most_heard(self, most: int) -> dict[Track, Trajectory]:
        """The talkers. First come so many wanted ones with the most arrivals, in the order of their first words."""
        heard = [track for track in self._waypoints if track.arrivals >= self._tuning.least_arrivals]
        chosen = sorted((each for each in heard if each in self._wanted), key=lambda track: -track.arrivals)[:most]
        return {
            track: Trajectory(track, self._waypoints[track], self._turned, track in self._wanted)
            for track in sorted(heard, key=lambda each: each not in chosen)
        }
