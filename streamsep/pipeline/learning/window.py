"""The most recent frames of a stream, which every block refits."""

from typing import Generic

from streamsep.methods.base import F
from streamsep.simd.tiles import zeros


class Window(Generic[F]):
    """Frames in time order and contiguous. They slide along a buffer with `slack` to spare, to be moved rarely."""

    _buffer: F  # from the first `append` on

    def __init__(self, slack: int) -> None:
        self._slack = slack
        self._start = self._stop = self._capacity = 0
        self._views: F | None = None

    def __len__(self) -> int:
        return self._stop - self._start

    @property
    def frames(self) -> F:
        """Views, good until the next `append`."""
        if self._views is None:
            self._views = self._buffer[self._start : self._stop]
        return self._views

    def append(self, frames: F) -> None:
        if self._stop + len(frames) > self._capacity:
            kept, needed = self.frames if len(self) else frames[:0], len(self) + len(frames) + self._slack
            if not needed - self._slack // 2 <= self._capacity <= 2 * needed:
                self._buffer, self._capacity = (
                    frames.map(lambda new: zeros((needed, *new.shape[1:]), new.dtype)),
                    needed,
                )
            # In pieces that do not overlap their new places, or NumPy would copy everything twice.
            piece, self._start, self._stop = max(self._start, len(kept) // 4, 1), 0, len(kept)
            for first in range(0, len(kept), piece):
                span = slice(first, min(first + piece, len(kept)))
                self._buffer[span].fill_from(kept[span])
        self._stop, self._views = self._stop + len(frames), None
        self._buffer[self._stop - len(frames) : self._stop].fill_from(frames)

    def remove_oldest(self, count: int) -> F:
        self._start, self._views = self._start + count, None
        return self._buffer[self._start - count : self._start]
