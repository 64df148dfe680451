"""Recordings: one file, one file for each microphone, or a pipe."""

import os
import stat
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import IO

import numpy as np
import soundfile

from streamsep.closing import Closing
from streamsep.errors import UsageError
from streamsep.inputs import codecs
from streamsep.inputs.pcm import PcmFormat, PcmReader, is_end_of_audio, parse_raw_format, read_wav_header
from streamsep.inputs.retiming import Clock, Reader, Retimed
from streamsep.limits import PIECE_SAMPLES

Paths = Sequence[str | os.PathLike[str]]

_UNKNOWN_LENGTH = 2**40  # libsndfile reports more than this for a stream that was encoded into a pipe
_TAG_BYTES = 2048  # that may follow the last frame of an MP3
_PLACEHOLDER_BYTES = 2**31 - 2**20  # programs that write WAV into a pipe claim 2 or 4 GiB


class Recording(Closing):
    """The channels of all the files, side by side. "-" is standard input. It has at least one sample."""

    def __init__(self, paths: Paths, raw: str | None = None, clocks: Sequence[Clock] = ()) -> None:
        """With `clocks`, one for each file after the first, those files are brought into step with the first."""
        self._arguments = paths, raw, clocks
        self.notices: deque[str] = deque()
        self._names = ["Standard input" if path == "-" else os.fspath(path) for path in paths]
        self.name = self._names[0] if len(paths) == 1 else "The input"
        if not paths or list(paths).count("-") > 1:
            raise UsageError("Name a recording, or one file for each microphone, or - once for standard input.")
        form = None if raw is None else parse_raw_format(raw)
        with ExitStack() as opened:
            files = [opened.enter_context(_open(path)) for path in paths]
            self.is_pipe = any(_size(file) is None for file in files)
            self._readers: list[Reader] = []
            for file, name in zip(files, self._names, strict=True):
                self._readers.append(_reader(file, name, form, self.notices.append))
                opened.callback(self._readers[-1].close)
            for index, clock in enumerate(clocks, 1):
                self._readers[index] = Retimed(self._readers[index], clock)
            self._ahead = [reader.read(1) for reader in self._readers]
            self._check()
            self.close = opened.pop_all().close
        self.rate: int = self._readers[0].rate
        self.channels: int = sum(reader.channels for reader in self._readers)
        lengths = [reader.length or 0 for reader in self._readers]
        self._is_aligned = bool(clocks)
        self.length = (lengths[0] if clocks else max(lengths) * all(lengths)) or None  # as far as the headers tell

    def reopened(self) -> "Recording":
        """The same files from their start."""
        return Recording(*self._arguments)

    def read(self, count: int) -> np.ndarray:
        """float32 (samples, channels), short only at the end."""
        parts = [reader.read(count - bool(self._ahead)) for reader in self._readers]
        if self._ahead:
            parts, self._ahead = [np.concatenate(pair) for pair in zip(self._ahead, parts, strict=True)], []
        longest = len(parts[0]) if self._is_aligned else max(map(len, parts))
        parts = [part[:longest] for part in parts]
        for index, name in enumerate(self._names):
            if len(parts[index]) < longest:
                parts[index] = np.pad(parts[index], ((0, longest - len(parts[index])), (0, 0)))
                if name and not self._is_aligned:
                    self.notices.append(f"{name} is shorter than the other files: the rest of it counts as silence.")
                self._names[index] = ""
        return np.hstack(parts)

    def read_all(
        self, check_length: Callable[[int], None] = lambda _: None, channels: tuple[int, ...] | None = None
    ) -> np.ndarray:
        """`check_length` may refuse a number of samples before they are in memory."""
        check_length(self.length or 0)
        pieces = []
        while len(piece := self.read(PIECE_SAMPLES)):
            pieces.append(piece.take(channels, axis=1) if channels else piece)
            check_length(len(pieces) * PIECE_SAMPLES)
        return np.concatenate(pieces)

    def _check(self) -> None:
        for name, reader, first in zip(self._names, self._readers, self._ahead, strict=True):
            if not len(first):
                raise _empty(name)
            if reader.rate != self._readers[0].rate:
                raise UsageError(
                    f"{name} is at {reader.rate} Hz but {self._names[0]} is at {self._readers[0].rate} Hz: "
                    "give files from one recording."
                )


class _Decoder(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Otherwise soundfile seeks after every read, which clicks in MP3 and fails at the end of a cut FLAC."""
        return False


class _DecodingReader:
    """Any format that libsndfile knows. What comes before any damage is kept."""

    def __init__(self, file: IO[bytes], name: str, notice: Callable[[str], None]) -> None:
        opening = _opening(file)
        self._decoder = _Decoder(file.fileno(), closefd=False)
        self._order = codecs.recorded_order(opening, self._decoder.channels)
        if self._order:
            notice(f"{name} has its channels in Ogg's order of loudspeakers: they were put back into WAV's order.")
        self.rate, self.channels = self._decoder.samplerate, self._decoder.channels
        self.length = self._decoder.frames if self._decoder.frames < _UNKNOWN_LENGTH else None
        self._file, self._name, self._notice = file, name, notice
        self._position = 0
        self._has_ended = False

    def read(self, count: int) -> np.ndarray:
        samples = np.zeros((0 if self._has_ended else count, self.channels), np.float32)
        try:
            samples = self._decoder.read(out=samples) if len(samples) else samples
        except soundfile.LibsndfileError:
            samples = samples[: np.flatnonzero(samples).max(initial=-1) // self.channels + 1]  # it gives no count
        self._position += len(samples)
        if len(samples) < count and not self._has_ended:
            self._has_ended = True
            if self.length and self.length - self._position > self.rate / 10:  # MP3 lengths are estimates
                self._notice(_cut_short(self._name))
            elif self._decoder.format == "MP3" and (_size(self._file) or 0) - self._file.tell() > _TAG_BYTES:
                self._notice(f"{self._name} does not state its length, so its end cannot be read: convert it to WAV.")
        return samples.take(self._order, 1) if self._order else samples

    def close(self) -> None:
        self._decoder.close()
        self._file.close()


def _open(path: str | os.PathLike[str]) -> IO[bytes]:
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise UsageError("Nothing is piped into standard input: pipe audio into it, or name a file.")
        return open(sys.stdin.fileno(), "rb", buffering=0, closefd=False)
    if os.path.isdir(path):
        raise UsageError(f"{path} is a folder: name the files in it, or use streamsep batch.")
    try:
        return open(path, "rb", buffering=0)
    except OSError as error:
        raise UsageError(f"Cannot read {path} ({error.strerror}): check the path.") from None


def _size(file: IO[bytes]) -> int | None:
    status = os.fstat(file.fileno())
    return status.st_size if stat.S_ISREG(status.st_mode) else None


def _reader(file: IO[bytes], name: str, raw: PcmFormat | None, notice: Callable[[str], None]) -> Reader:
    size = _size(file)
    if raw:
        return PcmReader(file, raw, None, size and size // raw.frame_bytes)
    try:
        header = read_wav_header(file)
    except EOFError:
        raise _empty(name) from None
    if size is None:
        if header is None or header.format is None:
            raise UsageError(
                f"{name} brings no uncompressed WAV: pipe that, or state the format of raw PCM with --raw."
            )
        return PcmReader(file, header.format, header, None)
    if header and header.format:
        first = file.tell()
        if size - first < header.data_bytes < _PLACEHOLDER_BYTES:
            notice(_cut_short(name))
        file.seek(min(first + header.data_bytes, size))
        if not is_end_of_audio(header, file.read(5)) or header.data_bytes > size - first:  # libsndfile would believe it
            file.seek(first)
            return PcmReader(file, header.format, None, (size - first) // header.format.frame_bytes)
        if not header.is_for_libsndfile:
            file.seek(first)
            return PcmReader(file, header.format, header, header.data_bytes // header.format.frame_bytes)
    with suppress(soundfile.LibsndfileError):
        return _DecodingReader(file, name, notice)
    if (decoded := codecs.decoded_by_ffmpeg(name, _opening(file))) is None:
        raise UsageError(
            f"{name} is not readable audio: give WAV, FLAC, Ogg, MP3 or AIFF, or state its format with --raw."
        )
    return _reader(decoded, name, None, notice)


def _opening(file: IO[bytes]) -> bytes:
    """The first bytes. It leaves the file at its start."""
    file.seek(0)
    opening = file.read(codecs.OPENING_BYTES)
    file.seek(0)
    return opening


def _empty(name: str) -> UsageError:
    return UsageError(f"{name} is empty: give a recording that holds some audio.")


def _cut_short(name: str) -> str:
    return f"{name} is truncated or damaged: using the part that can be read."
