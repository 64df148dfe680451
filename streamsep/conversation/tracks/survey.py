"""The talkers of a whole recording: recorded in a first pass, and given to a second one."""

from bisect import bisect
from collections.abc import Iterable

import numpy as np

from streamsep.conversation.config import Tuning
from streamsep.conversation.tracks.track import Track


class Trajectory(Track):
    """A track whose whole way is known."""

    def __init__(self, track: Track, waypoints: list[tuple[float, np.ndarray]]) -> None:
        self.restart_as(track)
        self._times, self._delays = zip(*waypoints, strict=True)

    def delays_at(self, time: float) -> np.ndarray:
        """Those of the first waypoint after this time, since an estimate trails the talker."""
        return self._delays[min(bisect(self._times, time), len(self._times) - 1)]

    def has_arrival_near(self, time: float) -> bool:
        """Only the arrivals at the waypoints are known."""
        reach = self._tuning.heard_seconds
        return bisect(self._times, time - reach) < bisect(self._times, time + reach)


class Survey:
    """Records where each talker was when."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning.hindsight
        self._waypoints: dict[Track, list[tuple[float, np.ndarray]]] = {}

    def record(self, tracks: Iterable[Track]) -> None:
        """Call this after each frame."""
        for track in tracks:
            waypoints = self._waypoints.setdefault(track, [])
            if not waypoints or track.last - waypoints[-1][0] >= self._tuning.waypoint_seconds:
                waypoints.append((track.last, track.delays_at(track.last)))

    def most_heard(self, most: int) -> dict[Track, Trajectory]:
        """The talkers. First come so many, those with the most arrivals, in the order in which they first spoke."""
        heard = [track for track in self._waypoints if track.arrivals >= self._tuning.least_arrivals]
        chosen = sorted(heard, key=lambda track: -track.arrivals)[:most]
        return {
            track: Trajectory(track, self._waypoints[track])
            for track in sorted(heard, key=lambda each: each not in chosen)
        }
