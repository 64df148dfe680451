"""Plain PCM, read from front to back: raw, or behind a WAV header whose length may be false."""

import re
import struct
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.options import Option

ENCODINGS = ("u8", "s16le", "s24le", "s32le", "f32le", "f64le")
S24_IN_32 = "s24in32le"  # ALSA's S24_LE: the low three bytes of four
WAV_MARKS = (b"RIFF", b"RF64", b"BW64")

_ARECORD_NAMES = {"s243le": "s24le", "floatle": "f32le", "float64le": "f64le"}
_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_W64_MARK = b"riff\x2e\x91\xcf\x11\xa5\xd6\x28\xdb"
_LONGEST_HEADER = 64 * 2**20
_TRAILER = re.compile(rb"LIST|JUNK|PAD |[iI][dD]3[ \x02-\x04]|TAG[ -~]|cue |bext|iXML")


@dataclass(frozen=True)
class PcmFormat:
    encoding: str
    rate: int
    channels: int

    @property
    def frame_bytes(self) -> int:
        return self.channels * int(self.encoding[1:].removesuffix("le")[-2:]) // 8

    def decode(self, data: bytes) -> np.ndarray:
        """Whole frames as float32 (samples, channels), with full scale at 1."""
        width = self.frame_bytes // self.channels
        octets = np.frombuffer(data, np.uint8, len(data) - len(data) % self.frame_bytes)
        if self.encoding[0] == "f":
            with np.errstate(over="ignore", invalid="ignore"):
                samples = octets.view(f"<f{width}").astype(np.float32)
        elif self.encoding == S24_IN_32:
            samples = (octets.view("<i4") << 8).astype(np.float32) * np.float32(2**-31)
        elif self.encoding in ("s16le", "s32le"):
            samples = octets.view(f"<i{width}").astype(np.float32) * np.float32(2 ** (1 - 8 * width))
        else:
            words = np.zeros((len(octets) // width, 4), np.uint8)
            words[:, 4 - width :] = octets.reshape(-1, width) ^ (0x80 if self.encoding == "u8" else 0)
            samples = words.view("<i4").astype(np.float32) * np.float32(2**-31)
        return samples.reshape(-1, self.channels)


@dataclass(frozen=True)
class WavHeader:
    format: PcmFormat | None  # None for a compressed encoding
    data_bytes: int  # as claimed
    has_trailer: bool  # it counts chunks after the audio, which a writer that guesses the length never does
    is_for_libsndfile: bool = True  # it refuses BW64, and misreads S24_LE and ffmpeg's float W64


def parse_raw_format(text: str) -> PcmFormat:
    fields = str(text).strip().lower().split(":")
    encoding = fields[0].replace("_", "")
    encoding = _ARECORD_NAMES.get(encoding, encoding)
    if len(fields) != 3 or encoding not in ENCODINGS:
        raise UsageError(
            f"--raw takes FORMAT:HZ:CHANNELS such as s16le:16000:4, with one of {', '.join(ENCODINGS)}, not {text!r}."
        )
    if fields[0] == "s24_le":
        encoding = S24_IN_32
    rate = Option("The rate in --raw", int, None, "", *limits.RATES).parse(fields[1])
    return PcmFormat(
        encoding, rate, Option("The channels in --raw", int, None, "", 1, limits.STREAM_CHANNELS).parse(fields[2])
    )


def read_fully(file: IO[bytes], count: int) -> bytes:
    """Short only at the end, unlike one read of a pipe."""
    data = bytearray()
    while len(data) < count and (more := file.read(count - len(data))):
        data += more
    return bytes(data)


def read_wav_header(file: IO[bytes]) -> WavHeader | None:
    """Reads up to the first sample, without seeking. None if this is not WAV, and EOFError if it is nothing."""
    if not (opening := read_fully(file, 12)):
        raise EOFError
    if opening == _W64_MARK:
        return _read_w64_header(file)
    if opening[:4] not in WAV_MARKS or opening[8:] != b"WAVE":
        return None
    riff_bytes, large_bytes, offset, form = int.from_bytes(opening[4:8], "little"), None, 12, None
    while len(heading := read_fully(file, 8)) == 8:
        name, size = struct.unpack("<4sI", heading)
        offset += 8
        if name == b"data":
            size = size if large_bytes is None else large_bytes
            has_trailer = size > 0 and offset + size + 1 < riff_bytes + 8 < offset + size + _LONGEST_HEADER
            return WavHeader(
                form, size, has_trailer, opening[:4] != b"BW64" and not (form and form.encoding == S24_IN_32)
            )
        offset += size + size % 2
        if offset > _LONGEST_HEADER:
            break
        body = read_fully(file, size + size % 2)
        if name == b"ds64" and len(body) >= 16:
            riff_bytes, large_bytes = struct.unpack_from("<QQ", body)
        elif name == b"fmt " and len(body) >= 16:
            form = _format(body)
    return None


def _read_w64_header(file: IO[bytes]) -> WavHeader | None:
    """Wave64 has WAV's chunks, with names of 16 bytes and sizes of 8, which count the heading too."""
    offset, form = 12 + len(read_fully(file, 28)), None
    while len(heading := read_fully(file, 24)) == 24:
        size = int.from_bytes(heading[16:], "little") - 24
        if heading[:4] == b"data":
            return WavHeader(form, max(size, 0), has_trailer=size > 0, is_for_libsndfile=False)
        offset += 24 + size
        if size < 0 or offset > _LONGEST_HEADER:
            break
        body = read_fully(file, size + -size % 8)
        if heading[:4] == b"fmt " and len(body) >= 16:
            form = _format(body)
    return None


def is_end_of_audio(header: WavHeader, following: bytes) -> bool:
    """Whether the claimed length is true, given the 5 bytes that follow it."""
    following = following[header.data_bytes % 2 :]
    return header.has_trailer or not following or bool(_TRAILER.match(following))


class PcmReader:
    def __init__(self, file: IO[bytes], form: PcmFormat, header: WavHeader | None, length: int | None) -> None:
        self.rate, self.channels, self.length = form.rate, form.channels, length
        self._file, self._format, self._header = file, form, header
        self._claimed = header.data_bytes if header else 0  # bytes left before the claimed end
        self._ahead = b""
        self._has_ended = False
        self._is_unsure = form.encoding == S24_IN_32

    def read(self, count: int) -> np.ndarray:
        """Short only at the end."""
        wanted = 0 if self._has_ended else count * self._format.frame_bytes
        data = self._ahead + read_fully(self._file, wanted - len(self._ahead))
        if self._header and len(data) > self._claimed:
            data += read_fully(self._file, self._claimed + 5 - len(data))
            if is_end_of_audio(self._header, data[self._claimed :]):
                data, self._has_ended = data[: self._claimed], True
            self._header = None
        self._claimed -= wanted
        self._ahead = data[wanted:]
        if self._is_unsure:
            self._settle_format(np.frombuffer(data, np.uint8, len(data) // 4 * 4).reshape(-1, 4))
        return self._format.decode(data[:wanted])

    def _settle_format(self, samples: np.ndarray) -> None:
        """Some programs write arecord's header over the high three bytes of four. The first clear sample tells."""
        if samples[:, 0].any():
            self._is_unsure = False
        elif ((samples[:, 3] != 0) & (samples[:, 3] != 255 * (samples[:, 2] >> 7))).any():
            self._is_unsure, self._format = False, replace(self._format, encoding="s32le")

    def close(self) -> None:
        self._file.close()


def _format(body: bytes) -> PcmFormat | None:
    kind, channels, rate, _, frame_bytes, stated_bits = struct.unpack_from("<HHIIHH", body)
    if (
        kind == _INTEGER
        and stated_bits == 24
        and frame_bytes == 4 * channels
        and 0 < channels <= limits.STREAM_CHANNELS
        and rate
    ):
        return PcmFormat(S24_IN_32, rate, channels)
    if kind == _EXTENSIBLE:
        kind = int.from_bytes(body[24:26], "little")
    bits = 8 * frame_bytes // max(channels, 1)
    encoding = f"f{bits}le" if kind == _FLOAT else "u8" if bits == 8 else f"s{bits}le"
    is_plain = kind in (_INTEGER, _FLOAT) and encoding in ENCODINGS and 0 < channels <= limits.STREAM_CHANNELS and rate
    is_plain = is_plain and frame_bytes % channels == 0
    return PcmFormat(encoding, rate, channels) if is_plain else None
