"""A file that is not plain PCM: libsndfile decodes what it can, and FFmpeg the rest."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, TYPE_CHECKING

import numpy as np
import soundfile

from streamsep.errors import UsageError
from streamsep.inputs import ogg
from streamsep.inputs.reader import Part, PieceReader, Reader, cut_short
from streamsep.limits import PIECE_SAMPLES

if TYPE_CHECKING:
    from streamsep.inputs.containers import Track

_UNKNOWN_LENGTH = 2**40  # libsndfile reports more than this for a stream that was encoded into a pipe
_TAG_BYTES = 2048  # that may follow the last frame of an MP3


def decoded_parts(file: IO[bytes], name: str, notice: Callable[[str], None]) -> list[Part]:
    file.seek(0)
    opening = file.read(ogg.OPENING_BYTES)
    condition = ogg.condition(file) if opening.startswith(ogg.MARK) else "whole"
    if condition == "cut":
        notice(cut_short(name))
    file.seek(0)
    rate = None
    with suppress(soundfile.LibsndfileError):
        reader = _SoundFileReader(file, name, notice)
        if condition != "irregular" or _is_unnamed(file):
            return [_as_recorded(reader, opening, name, notice)]
        rate = reader.rate  # FFmpeg gives all Opus at 48 kHz
        reader.close()
    parts = [Part(track.name, track, track.lfe_channels) for track in _tracks(file, name, notice, rate)]
    order = ogg.speaker_order(opening, parts[0].reader.channels)
    if order and ogg.is_stored_as_recorded(opening):
        parts[0] = _reordered(parts[0], tuple(np.argsort(order).tolist()))
    return parts


def _as_recorded(reader: "_SoundFileReader", opening: bytes, name: str, notice: Callable[[str], None]) -> Part:
    order = ogg.speaker_order(opening, reader.channels)
    part = Part(name, reader, (reader.channels - 1,) if order and reader.channels >= 6 else ())
    if not order or ogg.is_stored_as_recorded(opening):
        return part
    notice(f"{name} has its channels in Ogg's order of loudspeakers: they were put back into WAV's order.")
    return _reordered(part, order)


def _reordered(part: Part, order: tuple[int, ...]) -> Part:
    return Part(part.name, _Reordered(part.reader, order), tuple(map(order.index, part.lfe_channels)))


class _Reordered:
    def __init__(self, reader: Reader, order: tuple[int, ...]) -> None:
        self.rate, self.channels, self.length, self.close = reader.rate, reader.channels, reader.length, reader.close
        self._reader, self._order = reader, order

    def read(self, count: int) -> np.ndarray:
        return self._reader.read(count).take(self._order, 1)


def _is_unnamed(file: IO[bytes]) -> bool:
    return isinstance(file.name, int)


def _tracks(file: IO[bytes], name: str, notice: Callable[[str], None], rate: int | None) -> list["Track"]:
    if _is_unnamed(file):  # each track opens the file for itself
        raise UsageError(f"{name} is not readable audio: name the file, or state its format with --raw.")
    from streamsep.inputs.containers import open_tracks  # most runs need not wait for FFmpeg's libraries to load

    return open_tracks(name, notice, rate)


class _Decoder(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Otherwise soundfile seeks after every read, which clicks in MP3 and fails at the end of a cut FLAC."""
        return False


class _SoundFileReader(PieceReader):
    """Any format that libsndfile knows. Where that stops before the file's end, FFmpeg goes on."""

    def __init__(self, file: IO[bytes], name: str, notice: Callable[[str], None]) -> None:
        self._decoder = _Decoder(file.fileno(), closefd=False)
        self.rate, self.channels = self._decoder.samplerate, self._decoder.channels
        self.length = self._decoder.frames if self._decoder.frames < _UNKNOWN_LENGTH else None
        self._file, self._name, self._notice = file, name, notice
        self._tracks: list[Track] = []
        super().__init__(self._decoded())

    def close(self) -> None:
        self._decoder.close()
        for track in self._tracks:
            track.close()

    def _decoded(self) -> Iterator[np.ndarray]:
        position, has_ended, is_damaged = 0, False, False
        while not has_ended:
            piece = np.zeros((PIECE_SAMPLES, self.channels), np.float32)
            try:
                piece = self._decoder.read(out=piece)
            except soundfile.LibsndfileError:
                piece = piece[: np.flatnonzero(piece).max(initial=-1) // self.channels + 1]  # it gives no count
                is_damaged = has_ended = True
            has_ended |= len(piece) < PIECE_SAMPLES
            position += len(piece)
            yield piece
        if self.length:
            is_damaged = self.length - position > self.rate / 10  # MP3 lengths are estimates
        has_more = os.fstat(self._file.fileno()).st_size - self._file.tell() > _TAG_BYTES
        if is_damaged:
            self._notice(cut_short(self._name))
        if (self._decoder.format == "FLAC" and is_damaged) or (self._decoder.format == "MP3" and has_more):
            yield from self._continued(position, is_damaged)

    def _continued(self, position: int, has_warned: bool) -> Iterator[np.ndarray]:
        notice: Callable[[str], None] = (lambda _: None) if has_warned else self._notice
        try:
            self._tracks = _tracks(self._file, self._name, notice, self.rate)
        except UsageError:
            notice(cut_short(self._name))
            return
        while self._tracks[0].channels == self.channels and len(piece := self._tracks[0].read(PIECE_SAMPLES)):
            yield piece[position:]
            position = max(position - len(piece), 0)
