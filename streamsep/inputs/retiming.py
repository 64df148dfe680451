"""Bring a file that another recorder made into step with the first file."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import soxr

from streamsep.inputs.reader import PieceReader, Reader, silence
from streamsep.limits import PIECE_SAMPLES


@dataclass(frozen=True)
class Clock:
    """A moment that is t seconds into this file is `offset` + t * (1 + `drift`) seconds into the first."""

    offset: float = 0.0
    drift: float = 0.0


class Retimed(PieceReader):
    """A reader on the first file's clock. Before its own start it is silent."""

    def __init__(self, reader: Reader, clock: Clock) -> None:
        self.rate, self.channels, self.length, self.close = reader.rate, reader.channels, reader.length, reader.close
        super().__init__(self._retimed(reader, clock))

    def _retimed(self, reader: Reader, clock: Clock) -> Iterator[np.ndarray]:
        lead = round(clock.offset * self.rate)
        yield from silence(lead, self.channels)
        resampler = None
        if clock.drift:
            resampler = soxr.ResampleStream(self.rate, self.rate * (1 + clock.drift), self.channels)
        surplus, has_ended = max(-lead, 0), False
        while not has_ended:
            piece = reader.read(PIECE_SAMPLES)
            has_ended = len(piece) < PIECE_SAMPLES
            if resampler:  # which would spread a NaN
                piece = resampler.resample_chunk(np.nan_to_num(piece, posinf=0, neginf=0), has_ended)
            yield piece[surplus:]
            surplus = max(surplus - len(piece), 0)
