"""What a recording needs of each file or track."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from streamsep.limits import PIECE_SAMPLES


class Reader(Protocol):
    rate: int
    channels: int
    length: int | None

    def read(self, count: int) -> np.ndarray:
        """float32 (samples, channels), short only at the end."""

    def close(self) -> None: ...


class Part(NamedTuple):
    """A file, or one of its tracks."""

    name: str
    reader: Reader
    lfe_channels: tuple[int, ...] = ()  # that a lossy codec holds as a subwoofer's


class PieceReader:
    """Gives any number of samples, from pieces of any sizes."""

    channels: int

    def __init__(self, pieces: Iterator[np.ndarray]) -> None:
        self._pieces, self._rest = pieces, np.zeros((0, self.channels), np.float32)

    def read(self, count: int) -> np.ndarray:
        parts, missing = [self._rest], count - len(self._rest)
        while missing > 0 and (piece := next(self._pieces, None)) is not None:
            parts.append(piece)
            missing -= len(piece)
        samples = np.concatenate(parts) if len(parts) > 1 else self._rest
        self._rest = samples[count:]
        return samples[:count]


def silence(count: int, channels: int) -> Iterator[np.ndarray]:
    for start in range(0, count, PIECE_SAMPLES):
        yield np.zeros((min(count - start, PIECE_SAMPLES), channels), np.float32)


def cut_short(name: str, time: float | None = None) -> str:
    return f"{name} is truncated or damaged{'' if time is None else f' at {time:.1f} s'}: using what can be read."
