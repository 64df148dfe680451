"""Float WAV files that stay readable while they grow, and may pass 4 GiB.

soundfile writes the length only on closing, chooses between WAV and RF64 up front, and hides why a write failed.
"""

import errno
import struct
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from streamsep.closing import Closing
from streamsep.errors import UsageError

_COMMIT_SECONDS = 0.25
_HEADER = struct.Struct("<4sI4s 4sIQQQI 4sIHHIIHHH 4sII 4sI")
_MOST_32_BITS = 2**32 - 1


class DiskFullError(UsageError):
    path: Path  # that could not be written


class WavWriter(Closing):
    """Appends float32 samples. All but the last quarter second is readable at any time, even after a kill -9."""

    def __init__(self, path: Path, rate: int, channels: int = 1, overwrite: bool = False) -> None:
        self.path = path
        self._rate, self._channels, self._frame_bytes = rate, channels, 4 * channels
        self._stored = 0
        self._pending = bytearray()
        try:
            self._file = open(path, "wb" if overwrite else "xb", buffering=0)  # noqa: SIM115 - closed by `close`
        except OSError as error:
            raise write_error(path, error) from None
        self._commit()

    @property
    def length(self) -> int:
        """Samples so far, gaps included."""
        return self._stored + len(self._pending) // self._frame_bytes

    def write(self, samples: np.ndarray, start: int | None = None) -> None:
        """Add (samples,) or (samples, channels). A `start` beyond `length` leaves silence before them."""
        if start is not None:
            self.pad_to(start)
        self._pending += samples.astype("<f4", copy=False).tobytes()
        if len(self._pending) >= _COMMIT_SECONDS * self._rate * self._frame_bytes:
            self._commit()

    def pad_to(self, length: int) -> None:
        """Add silence up to this length. Most file systems store a long one as a hole, at no cost."""
        if length > self.length:
            self._commit()
            self._pending += bytes(self._frame_bytes)
            self._commit(at=length - 1)

    def close(self) -> None:
        if not self._file.closed:
            self._commit()
            self._file.close()

    def _commit(self, at: int | None = None) -> None:
        data, self._pending = memoryview(self._pending), bytearray()
        at = self._stored if at is None else at
        written = 0
        try:
            self._file.seek(_HEADER.size + at * self._frame_bytes)
            while written < len(data):
                written += self._file.write(data[written:])
            self._declare(at + written // self._frame_bytes)
        except OSError as error:
            with suppress(OSError), closing(self._file):
                self._declare(at + written // self._frame_bytes if written else self._stored)
                self._file.truncate(_HEADER.size + self._stored * self._frame_bytes)
            raise write_error(self.path, error) from None

    def _declare(self, length: int) -> None:
        """Plain WAV, whose JUNK chunk becomes the ds64 chunk of RF64 once 32 bits no longer hold the size."""
        self._stored = length
        data_bytes = length * self._frame_bytes
        sizes = (_HEADER.size - 8 + data_bytes, data_bytes, length)
        is_large = sizes[0] >= _MOST_32_BITS
        riff, data, fact = (_MOST_32_BITS,) * 3 if is_large else sizes
        header = _HEADER.pack(
            *(b"RF64" if is_large else b"RIFF", riff, b"WAVE"),
            *((b"ds64", 28, *sizes, 0) if is_large else (b"JUNK", 28, 0, 0, 0, 0)),
            *(b"fmt ", 18, 3, self._channels, self._rate, self._rate * self._frame_bytes, self._frame_bytes, 32, 0),
            *(b"fact", 4, fact),
            *(b"data", data),
        )
        self._file.seek(0)
        self._file.write(header)


def write_error(path: Path, error: OSError) -> UsageError:
    """The sentence for any file that cannot be written."""
    if error.errno == errno.EEXIST:
        return UsageError(f"{path} exists already: choose another place, or give --overwrite.")
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        full = DiskFullError(f"The disk is full, so {path} stops here: what was written is kept; free some space.")
        full.path = path
        return full
    return UsageError(f"Cannot write {path} ({error.strerror or error}): choose another place.")
