"""Wire format, version 1: three frames (topic, JSON header, little-endian payload), and their checks."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from streamsep import limits

VERSION = 1
UNASSIGNED_TURNS = "unassigned_turns/"
HEADER_BYTES = 2**18
LARGEST_INTEGER = 2**53  # beyond this, JSON readers round
_TOPIC = re.compile(rb"(audio|stft)/([1-9][0-9]{0,2})/|(?!audio/|stft/)[a-z][a-z0-9_-]{0,31}/([a-z0-9_-]{1,32}/){0,4}")
_USUAL_HEADER = re.compile(
    rb'(\{"version":1,"stream":"[0-9a-f]{1,32}",)'
    rb'"seq":(0|[1-9][0-9]{0,14}),"start":(0|[1-9][0-9]{0,14}),"time":([1-9][0-9]{0,14}\.[0-9]{1,20}),'
    rb'("rate":[0-9]{1,9},"source":[0-9]{1,9},"dtype":"float32","shape":\[[0-9]{1,9}\]\})'
)
_USUAL_BYTES = 2**16
_DTYPES = {"float32": np.dtype("<f4"), "complex64": np.dtype("<c8")}
_LAYOUTS = {
    "audio": ("float32", (1, 2)),
    "speech": ("float32", (1, 2)),
    "unassigned": ("float32", (1, 2)),
    "mixture": ("float32", (1,)),
    "mics": ("float32", (2,)),
    "stft": ("complex64", (2,)),
}

Fields = tuple[tuple[str, int | str], ...]  # of a header: names and values


class MalformedMessage(ValueError):
    """The frames are not a message of this format."""


@dataclass(frozen=True, eq=False)
class Message:
    """One message as it was received."""

    topic: str  # such as "audio/1/"
    header: dict[str, Any]  # every field, including those of status/ and stft/
    data: np.ndarray  # the payload in its shape; empty if the topic has none
    lost: int = 0  # messages of this topic that this subscriber missed just before this one
    gap: int = 0  # samples missing just before this one, wherever they were lost

    @property
    def kind(self) -> str:
        """The topic's first part: audio, speech, unassigned, stft, mixture, mics, turns, status, end and so on."""
        return self.topic.partition("/")[0]

    @property
    def source(self) -> int:
        """Counts from 1; 0 if the message is not about one source."""
        return self.header["source"] if self.kind in _LAYOUTS or self.topic == "turns/" else 0

    @property
    def stream(self) -> str:
        """New for each run of the publisher."""
        return self.header["stream"]

    @property
    def seq(self) -> int:
        """Counts from 0 for each topic."""
        return self.header["seq"]

    @property
    def start(self) -> int:
        """Index of the first input sample covered."""
        return self.header["start"]

    @property
    def time(self) -> float:
        """Unix seconds at which that sample was captured."""
        return self.header["time"]

    @property
    def rate(self) -> int:
        return self.header["rate"]

    @property
    def samples(self) -> int:
        """How far the next message of this topic starts after this one, if nothing is lost."""
        return len(self.data) * (self.header["hop"] if self.kind == "stft" else 1)


def encode(topic: str, header: dict[str, Any], data: np.ndarray | None = None) -> list[bytes]:
    """The three frames. `header` needs no version, dtype or shape."""
    header, payload = {"version": VERSION, **header}, b""
    if data is not None:
        dtype = "complex64" if data.dtype.kind == "c" else "float32"
        header |= {"dtype": dtype, "shape": data.shape}
        payload = data.astype(_DTYPES[dtype], copy=False).tobytes()
    return [topic.encode(), _COMPACT_JSON.encode(header).encode(), payload]


def encode_rows(
    topic: str, stream: str, seq: int, start: int, time: float, fields: Fields, data: np.ndarray
) -> list[bytes]:
    """The same frames as from `encode`, with zeros for samples that are not numbers. `fields` begin with the rate."""
    header, dtype = _header_template(stream, fields, data.dtype.kind, data.shape)
    data = data.astype(dtype)
    if not _is_finite(data):
        data[~np.isfinite(data)] = 0
    return [topic.encode(), header % (seq, start, float(time)), data.tobytes()]


@lru_cache(maxsize=256)
def _header_template(stream: str, fields: Fields, kind: str, shape: tuple[int, ...]) -> tuple[bytes, np.dtype]:
    """From one message of a topic to the next only three numbers change, and JSON is slow to write."""
    dtype = "complex64" if kind == "c" else "float32"
    before, after = (
        _COMPACT_JSON.encode(part).replace("%", "%%")
        for part in ({"version": VERSION, "stream": stream}, dict(fields, dtype=dtype, shape=shape))
    )
    return f'{before[:-1]},"seq":%d,"start":%d,"time":%r,{after[1:]}'.encode(), _DTYPES[dtype]


def _is_finite(data: np.ndarray) -> bool:
    return 0 not in np.isfinite(data).tobytes()  # a fraction of what `all` costs on a hop


def decode(frames: Sequence[bytes]) -> Message:
    """Raises only MalformedMessage. Topics and fields that a later release adds pass through."""
    if len(frames) != 3:
        raise MalformedMessage(f"it has {len(frames) if len(frames) < 3 else 'more than 3'} frames, not 3")
    return _decode_usual(*frames) or _decode_any(frames)


def _decode_usual(topic: bytes, text: bytes, payload: bytes) -> Message | None:
    """Mono audio as we write it. All but the three numbers that change is read and checked only once."""
    found = _USUAL_HEADER.fullmatch(text)
    if not found or len(topic) > _USUAL_BYTES or len(payload) > _USUAL_BYTES:
        return None
    before, seq, start, time, after = found.groups()
    name, header = _checked_once(topic, before, after, len(payload))
    if not header:
        return None
    data = np.frombuffer(payload, _DTYPES["float32"]).astype(np.float32)
    changing = {"seq": int(seq), "start": int(start), "time": float(time), "shape": [len(data)]}
    return Message(name, header | changing, data) if _is_finite(data) else None


@lru_cache(maxsize=128)
def _checked_once(topic: bytes, before: bytes, after: bytes, size: int) -> tuple[str, dict[str, Any]]:
    """The topic and header. The header is empty if the topic has no payload."""
    message = _decode_any([topic, before + b'"seq":0,"start":0,"time":0,' + after, bytes(size)])
    return message.topic, message.header if message.kind in _LAYOUTS else {}


def _decode_any(frames: Sequence[bytes]) -> Message:
    if sum(map(len, frames)) > limits.MESSAGE_BYTES:
        raise MalformedMessage(f"it is over {limits.MESSAGE_BYTES >> 20} MiB")
    named = _TOPIC.fullmatch(frames[0])
    if not named:
        raise MalformedMessage("its topic is not one of this format")
    topic, header = frames[0].decode(), _header(frames[1])
    kind = topic.partition("/")[0]
    if topic in ("turns/", UNASSIGNED_TURNS):
        _integer(header, "source", *(1, limits.SOURCES) if topic == "turns/" else (0, 0))
        start = _integer(header, "turn_start", 0)
        if header.get("turn_end", "") is not None:
            _integer(header, "turn_end", start)
    if kind not in _LAYOUTS:
        return Message(topic, header, np.zeros(0, np.float32))
    if _integer(header, "source", 0, limits.SOURCES) != int(named[2] or 0):
        raise MalformedMessage("its source differs from its topic")
    return Message(topic, header, _payload(kind, header, frames[2]))


def _header(frame: bytes) -> dict[str, Any]:
    if len(frame) > HEADER_BYTES:
        raise MalformedMessage(f"its header is over {HEADER_BYTES} bytes")
    try:
        header = _STRICT_JSON.decode(frame.decode())
    except (ValueError, RecursionError):
        raise MalformedMessage("its header is not strict UTF-8 JSON") from None
    if not isinstance(header, dict):
        raise MalformedMessage("its header is not a JSON object")
    version = _integer(header, "version", 0)
    if version != VERSION:
        raise MalformedMessage(f"it is of version {version}, and this release reads version {VERSION}")
    if not isinstance(header.get("stream"), str) or not 0 < len(header["stream"]) <= 128:
        raise MalformedMessage("its stream is not a short string")
    if type(header.get("time")) not in (int, float) or abs(header["time"]) > LARGEST_INTEGER:
        raise MalformedMessage("its time is not a number of seconds")
    _integer(header, "seq", 0)
    _integer(header, "start", -limits.FFT_SIZES[1])
    _integer(header, "rate", *limits.RATES)
    return header


def _payload(kind: str, header: dict[str, Any], frame: bytes) -> np.ndarray:
    dtype, ranks = _LAYOUTS[kind]
    shape = header.get("shape")
    if header.get("dtype") != dtype:
        raise MalformedMessage(f"its dtype is not {dtype}")
    if not isinstance(shape, list) or len(shape) not in ranks or any(type(n) is not int or n < 0 for n in shape):
        raise MalformedMessage(f"its shape does not suit {kind}/")
    if kind == "stft":
        fft = _integer(header, "fft", *limits.FFT_SIZES)
        _integer(header, "hop", 1, fft)
        if shape[1] != fft // 2 + 1:
            raise MalformedMessage("its bins do not match its fft")
    elif not all(1 <= channels <= limits.CHANNELS for channels in shape[1:]):
        raise MalformedMessage(f"its channels are not from 1 to {limits.CHANNELS}")
    if len(frame) > limits.MESSAGE_BYTES:
        raise MalformedMessage(f"its payload is over {limits.MESSAGE_BYTES} bytes")
    if len(frame) != math.prod(shape) * _DTYPES[dtype].itemsize:
        raise MalformedMessage("its payload does not fill its shape")
    data = np.frombuffer(frame, _DTYPES[dtype]).astype(dtype).reshape(shape)
    if not _is_finite(data):
        raise MalformedMessage("its payload is not finite")
    return data


def _integer(header: dict[str, Any], name: str, least: int, most: int = LARGEST_INTEGER) -> int:
    value = header.get(name)
    if type(value) is not int or not least <= value <= most:
        raise MalformedMessage(f"its {name} is not a whole number from {least} to {most}")
    return value


def _finite(text: str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise ValueError(text)
    return value


_COMPACT_JSON = json.JSONEncoder(allow_nan=False, separators=(",", ":"))
_STRICT_JSON = json.JSONDecoder(parse_float=_finite, parse_constant=_finite)
