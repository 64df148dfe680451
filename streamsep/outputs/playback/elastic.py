"""A jitter buffer between a stream's clock and a device's: it absorbs bursts, and keeps its delay bounded."""

from collections import deque
from threading import Lock

import numpy as np

CUSHION_SECONDS = 0.04  # that should still be waiting when the next audio comes
SLACK_SECONDS = 0.02  # beyond which the delay is corrected in the next silence
FORCED_SECONDS = 0.1  # beyond which it is corrected at once
MOST_SECONDS = 1.0  # of audio that waits, besides the latest message
_WATCHED_SECONDS = 1.5  # longer than the usual burst
_FADE_SECONDS = 0.003


class ElasticBuffer:
    """One thread adds, and another takes at the device's pace. Samples pass unchanged unless the clocks force a skip.

    The least that has lately been waiting is the spare delay. What is too much is cut out, and what is too little
    is made up with silence: in a pause if there is one, where neither can be heard.
    """

    def __init__(self, rate: int) -> None:
        self._cushion, self._slack, self._forced, self._most, self._watched, self._fade = (
            round(seconds * rate)
            for seconds in (
                CUSHION_SECONDS,
                SLACK_SECONDS,
                FORCED_SECONDS,
                MOST_SECONDS,
                _WATCHED_SECONDS,
                _FADE_SECONDS,
            )
        )
        self.skipped = 0  # samples that were cut out of sound
        self._waiting = np.zeros(0, np.float32)
        self._end = 0  # the stream's position after the last sample that waits
        self._has_run_dry = True
        self._levels: deque[int] = deque()  # samples that were left after each recent `take`
        self._lock = Lock()

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, position: int, samples: np.ndarray) -> None:
        """Mix these in at their position in the stream. A gap is closed, since its time has passed already."""
        with self._lock:
            if self._has_run_dry and position + len(samples) > self._end:
                self._has_run_dry = False
                self._levels.clear()
                self._insert_silence(self._cushion)
            overlap = max(self._end - position, 0)
            if overlap:
                first = len(self._waiting) - overlap
                late = samples[max(-first, 0) : overlap]
                self._waiting[max(first, 0) :][: len(late)] += late
            if overlap < len(samples):
                self._waiting = np.concatenate([self._waiting, samples[overlap:]])
                self._end = position + len(samples)
            if (excess := len(self._waiting) - len(samples) - self._most) > 0:
                self._cut(excess)

    def take(self, count: int) -> np.ndarray:
        """Always so many samples, with silence for those that have not come."""
        with self._lock:
            if len(self._levels) * count >= self._watched:
                self._correct(min(self._levels) - self._cushion, count)
            taken, self._waiting = self._waiting[:count], self._waiting[count:]
            self._levels.append(len(self._waiting))
            if len(taken) == count:
                return taken
            self._has_run_dry = True
            return np.concatenate([taken, np.zeros(count - len(taken), np.float32)])

    def _correct(self, excess: int, count: int) -> None:
        self._levels.popleft()
        if self._has_run_dry or abs(excess) < self._slack:
            return
        is_silent = not self._waiting[: max(excess, count)].any()
        if excess < 0 and is_silent:
            self._insert_silence(-excess)
            self._levels.clear()
        elif excess > 0 and (is_silent or excess > self._forced):
            self._cut(excess)

    def _insert_silence(self, count: int) -> None:
        self._waiting = np.concatenate([np.zeros(count, np.float32), self._waiting])

    def _cut(self, count: int) -> None:
        """With a crossfade, so that it does not click."""
        cut, self._waiting = self._waiting[:count], self._waiting[count:]
        length = min(self._fade, len(cut), len(self._waiting))
        self._waiting[:length] += (cut[:length] - self._waiting[:length]) * np.linspace(1, 0, length, dtype=np.float32)
        self.skipped += count * bool(cut.any())
        self._levels.clear()
