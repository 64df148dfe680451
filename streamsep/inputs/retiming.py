"""Bring a file that another recorder made into step with the first file."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import soxr

from streamsep.limits import PIECE_SAMPLES


class Reader(Protocol):
    rate: int
    channels: int
    length: int | None

    def read(self, count: int) -> np.ndarray:
        """float32 (samples, channels), short only at the end."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Clock:
    """A moment that is t seconds into this file is `offset` + t * (1 + `drift`) seconds into the first."""

    offset: float = 0.0
    drift: float = 0.0


class Retimed:
    """A reader on the first file's clock. Before its own start it is silent."""

    def __init__(self, reader: Reader, clock: Clock) -> None:
        self._reader, self.close = reader, reader.close
        self.rate, self.channels, self.length = reader.rate, reader.channels, reader.length
        self._lead = round(clock.offset * reader.rate)  # samples of silence still to give; if negative, to drop
        self._resampler = None
        if clock.drift:
            self._resampler = soxr.ResampleStream(self.rate, self.rate * (1 + clock.drift), self.channels)
        self._ready = np.zeros((0, self.channels), np.float32)
        self._has_ended = False

    def read(self, count: int) -> np.ndarray:
        while len(self._ready) < count and not self._has_ended:
            self._ready = np.concatenate([self._ready, self._next()])
        samples, self._ready = self._ready[:count], self._ready[count:]
        return samples

    def _next(self) -> np.ndarray:
        if self._lead > 0:
            count = min(self._lead, PIECE_SAMPLES)
            self._lead -= count
            return np.zeros((count, self.channels), np.float32)
        piece = self._reader.read(PIECE_SAMPLES)
        self._has_ended = len(piece) < PIECE_SAMPLES
        if self._resampler:  # which would spread a NaN
            piece = self._resampler.resample_chunk(np.nan_to_num(piece, posinf=0, neginf=0), self._has_ended)
        dropped = min(-self._lead, len(piece))
        self._lead += dropped
        return piece[dropped:]
