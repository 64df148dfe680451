"""A recording as a stream: paced by the clock like a device, or as fast as it is read."""

import time
from contextlib import suppress
from math import ceil, inf
from queue import Empty, Full, Queue
from threading import Thread

import numpy as np

from streamsep.inputs.base import Chunk, Input
from streamsep.inputs.files import Recording
from streamsep.limits import POLL_SECONDS

_PIECE_SECONDS = 0.016
_PIECES_AHEAD = 64
_READ_SECONDS = 0.25  # of a file at a time, since a read costs much the same whatever its length
# A recorder began before we did, and its clock may be faster. Holding it to ours would delay it for good.
_RECORDER_LEAD_SECONDS = 2.0
_RECORDER_DRIFT = 1e-3


class ReplayInput(Input):
    """`speed` is a multiple of real time. The default is 1, with the slack that a recorder behind a pipe needs."""

    def __init__(self, recording: Recording, speed: float | None) -> None:
        super().__init__()
        self.name, self.rate, self.channels = recording.name, recording.rate, recording.channels
        self.notices = recording.notices
        self.speed = speed or 1.0
        self._may_be_recorder = recording.is_pipe and speed is None
        self._recording = recording
        self._piped: Queue[np.ndarray | OSError] = Queue(_PIECES_AHEAD)
        self._nothing = np.zeros((0, self.channels), np.float32)
        self._held = self._nothing  # read, but not yet due
        self._ahead = self._nothing  # of a file: read, and to be held after that
        self._position = self._step = 0
        self._origin = 0.0
        self._is_closed = False

    def low_passed_channels(self) -> tuple[int, ...]:
        return self._recording.low_passed_channels()

    def start(self, step: int) -> None:
        self._step, self._origin = step, time.monotonic()
        if self._recording.is_pipe:  # a read from a pipe can block for ever, and must not hold up Ctrl-C
            Thread(target=self._read_pipe, name="streamsep-pipe", daemon=True).start()

    def read(self) -> Chunk | None:
        if not len(self._held):
            try:
                self._held = self._next()
            except Empty:
                return Chunk(self._nothing, self._position, time.time())
            if not len(self._held):
                return None
        late = 0.0 if self.speed == inf else self._wait_until_due()
        if late is None:
            return Chunk(self._nothing, self._position, time.time())
        samples, self._held = self._held, self._nothing
        self._position += len(samples)
        age = late + len(samples) / self.rate / self.speed
        return Chunk(samples, self._position - len(samples), time.time() - age, late)

    def close(self) -> None:
        self._is_closed = True
        self._recording.close()

    def _next(self) -> np.ndarray:
        if not self._recording.is_pipe:
            if not len(self._ahead):
                self._ahead = self._recording.read(self._step * ceil(_READ_SECONDS * self.rate / self._step))
            samples, self._ahead = self._ahead[: self._step], self._ahead[self._step :]
            return samples
        piece = self._piped.get(timeout=POLL_SECONDS)
        if isinstance(piece, OSError):
            raise piece
        return piece

    def _wait_until_due(self) -> float | None:
        """Seconds since the held samples were due, or None if that is still ahead. Due times never drift."""
        due = (self._position + len(self._held)) / self.rate / self.speed
        earliest = due * (1 - _RECORDER_DRIFT) - _RECORDER_LEAD_SECONDS if self._may_be_recorder else due
        if (early := self._origin + earliest - time.monotonic()) > 0:
            time.sleep(min(early, POLL_SECONDS))
            if early > POLL_SECONDS:
                return None
        late = max(time.monotonic() - self._origin - due, 0.0)
        # What has not yet come through a pipe is not being kept waiting.
        return min(late, self._piped.qsize() * _PIECE_SECONDS) if self._recording.is_pipe else late

    def _read_pipe(self) -> None:
        while not self._is_closed:
            try:
                piece = self._recording.read(max(1, round(_PIECE_SECONDS * self.rate)))
            except (OSError, ValueError) as error:  # a ValueError is a read after `close`
                self._hand_over(OSError(*error.args))
                return
            self._hand_over(piece)
            if not len(piece):
                return

    def _hand_over(self, piece: np.ndarray | OSError) -> None:
        while not self._is_closed:
            with suppress(Full):
                return self._piped.put(piece, timeout=POLL_SECONDS)
