"""Change a stream's rate, keeping it aligned."""

from collections.abc import Iterable, Iterator

import numpy as np
import soxr


class Resampler:
    """Resamples axis 0 of float32 arrays whose other axes are `shape`. Equal rates cost nothing."""

    def __init__(self, from_rate: int, to_rate: int, shape: tuple[int, ...]) -> None:
        self._rates, self._shape, self._width = (from_rate, to_rate), shape, int(np.prod(shape))
        self._stream = soxr.ResampleStream(*self._rates, self._width) if from_rate != to_rate else None

    def process(self, samples: np.ndarray, is_last: bool = False) -> np.ndarray:
        if self._stream is None:
            return samples
        flat = np.ascontiguousarray(samples.reshape(-1, self._width))
        return self._stream.resample_chunk(flat, is_last).reshape(-1, *self._shape)

    def flush(self) -> np.ndarray:
        return self.process(np.zeros((0, *self._shape), np.float32), is_last=True)

    def delay_ms(self) -> float:
        """The longest that a sample is held back. soxr works in blocks of its own choosing, so this is measured."""
        if self._stream is None:
            return 0.0
        from_rate, to_rate = self._rates
        stream, piece = soxr.ResampleStream(from_rate, to_rate, 1), np.zeros(-(-from_rate // 1000), np.float32)
        returned, longest = 0, 0.0
        for count in range(1, 4000):
            longest = max(longest, count * len(piece) / from_rate - returned / to_rate)
            returned += len(stream.resample_chunk(piece))
        return 1000 * longest


def resample_pieces(
    pieces: Iterable[np.ndarray], from_rate: int, to_rate: int, shape: tuple[int, ...], length: int
) -> Iterator[np.ndarray]:
    """A recording in pieces (samples, *shape), cut or padded to `length`."""
    resampler = Resampler(from_rate, to_rate if all(shape) else from_rate, shape)
    for piece in map(resampler.process, pieces):
        yield piece[:length]
        length -= len(piece[:length])
    yield with_length(resampler.flush(), length)


def with_length(samples: np.ndarray, length: int) -> np.ndarray:
    if length <= len(samples):
        return samples[:length]
    return np.concatenate([samples, np.zeros((length - len(samples), *samples.shape[1:]), samples.dtype)])
