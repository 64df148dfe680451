"""Recordings: one file, one file for each microphone, or a pipe."""

import os
import stat
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import IO

import numpy as np

from streamsep.closing import Closing
from streamsep.errors import UsageError
from streamsep.inputs import lfe
from streamsep.inputs.decoding import decoded_parts
from streamsep.inputs.pcm import PcmFormat, PcmReader, is_end_of_audio, parse_raw_format, read_wav_header
from streamsep.inputs.reader import Part, Reader, cut_short
from streamsep.inputs.retiming import Clock, Retimed
from streamsep.limits import PIECE_SAMPLES

Paths = Sequence[str | os.PathLike[str]]

_PLACEHOLDER_BYTES = 2**31 - 2**20  # programs that write WAV into a pipe claim 2 or 4 GiB


class Recording(Closing):
    """The channels of all the files and tracks, side by side. "-" is standard input. It has at least one sample."""

    def __init__(self, paths: Paths, raw: str | None = None, clocks: Sequence[Clock] = ()) -> None:
        """With `clocks`, one for each file after the first, those files are brought into step with the first."""
        self._arguments = paths, raw, clocks
        self.notices: deque[str] = deque()
        names = ["Standard input" if path == "-" else os.fspath(path) for path in paths]
        self.name = names[0] if len(paths) == 1 else "The input"
        if not paths or list(paths).count("-") > 1:
            raise UsageError("Name a recording, or one file for each microphone, or - once for standard input.")
        form = None if raw is None else parse_raw_format(raw)
        with ExitStack() as opened:
            files = [opened.enter_context(_open(path)) for path in paths]
            self.is_pipe = any(_size(file) is None for file in files)
            self.can_reopen = not self.is_pipe and "-" not in paths
            self._readers: list[Reader] = []
            self._names: list[str] = []
            self.channels = 0
            self._lfe_channels: tuple[int, ...] = ()
            for index, (file, name) in enumerate(zip(files, names, strict=True)):
                plain = _pcm_reader(file, name, form, self.notices.append)
                for part in [Part(name, plain)] if plain else decoded_parts(file, name, self.notices.append):
                    opened.callback(part.reader.close)
                    self._readers.append(Retimed(part.reader, clocks[index - 1]) if clocks and index else part.reader)
                    self._names.append(part.name)
                    self._lfe_channels += tuple(self.channels + each for each in part.lfe_channels)
                    self.channels += part.reader.channels
                if not index or not clocks:
                    self._leaders = len(self._readers)  # the parts that decide the length
            self._ahead = [reader.read(1) for reader in self._readers]
            self._check()
            self.close = opened.pop_all().close
        self.rate: int = self._readers[0].rate
        lengths = [reader.length or 0 for reader in self._readers[: self._leaders]]
        self.length = max(lengths) * all(lengths) or None  # as far as the headers tell

    def reopened(self) -> "Recording":
        """The same files from their start."""
        return Recording(*self._arguments)

    def low_passed_channels(self) -> tuple[int, ...]:
        """Those of which the encoder kept only the bass."""
        if not self._lfe_channels or not self.can_reopen:
            return ()
        with self.reopened() as again:
            return lfe.low_passed(again, self._lfe_channels)

    def read(self, count: int) -> np.ndarray:
        """float32 (samples, channels), short only at the end."""
        parts = [reader.read(count - bool(self._ahead)) for reader in self._readers]
        if self._ahead:
            parts, self._ahead = [np.concatenate(pair) for pair in zip(self._ahead, parts, strict=True)], []
        longest = max(map(len, parts[: self._leaders]))
        parts = [part[:longest] for part in parts]
        for index, name in enumerate(self._names):
            if len(parts[index]) < longest:
                parts[index] = np.pad(parts[index], ((0, longest - len(parts[index])), (0, 0)))
                if name and index < self._leaders:
                    self.notices.append(f"{name} is shorter than the others: the rest of it counts as silence.")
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


def _pcm_reader(file: IO[bytes], name: str, raw: PcmFormat | None, notice: Callable[[str], None]) -> Reader | None:
    """None if the file is for a library to decode."""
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
            notice(cut_short(name))
        file.seek(min(first + header.data_bytes, size))
        if not is_end_of_audio(header, file.read(5)) or header.data_bytes > size - first:  # libsndfile would believe it
            file.seek(first)
            return PcmReader(file, header.format, None, (size - first) // header.format.frame_bytes)
        if not header.is_for_libsndfile:
            file.seek(first)
            return PcmReader(file, header.format, header, header.data_bytes // header.format.frame_bytes)
    return None


def _empty(name: str) -> UsageError:
    return UsageError(f"{name} is empty: give a recording that holds some audio.")
