"""One source on a pipe, for ffmpeg, sox and the like."""

import struct
from typing import BinaryIO

import numpy as np

_HEADER = struct.Struct("<4sI4s 4sIHHIIHHH 4sIH 4sI")
_UNKNOWN_LENGTH = 2**32 - 1
_SILENCE_SAMPLES = 2**16


class PipeWriter:
    """Float32 samples after a WAV header of unknown length, or with `raw` after none."""

    def __init__(self, file: BinaryIO, rate: int, channels: int, raw: bool) -> None:
        self._file, self._frame_bytes = file, 4 * channels
        self._length = 0
        if not raw:
            header = _HEADER.pack(
                *(b"RIFF", _UNKNOWN_LENGTH, b"WAVE"),
                *(b"fmt ", 18, 3, channels, rate, rate * self._frame_bytes, self._frame_bytes, 32, 0),
                *(b"JUNK", 2, 0),  # puts the samples on a multiple of 4 bytes
                *(b"data", _UNKNOWN_LENGTH),
            )
            file.write(header)

    def write(self, samples: np.ndarray, start: int) -> None:
        """A `start` beyond what has been written leaves silence before the samples."""
        self.pad_to(start)
        self._file.write(samples.astype("<f4", copy=False).tobytes())
        self._file.flush()
        self._length = start + len(samples)

    def pad_to(self, length: int) -> None:
        for position in range(self._length, length, _SILENCE_SAMPLES):
            self._file.write(bytes(min(length - position, _SILENCE_SAMPLES) * self._frame_bytes))
            self._file.flush()
        self._length = max(self._length, length)
