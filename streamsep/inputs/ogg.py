"""What libsndfile does not tell of an Ogg file: the order of its channels, and whether it holds one sound stream."""

import zlib
from typing import IO, Literal

# For each of WAV's channels, where Vorbis and Opus keep it (the Vorbis I specification, section 4.3.9).
_VORBIS_ORDERS = {
    3: (0, 2, 1),
    5: (0, 2, 1, 3, 4),
    6: (0, 2, 1, 5, 3, 4),
    7: (0, 2, 1, 6, 5, 3, 4),
    8: (0, 2, 1, 7, 5, 6, 3, 4),
}
_KEEP_THE_ORDER = (b"=libsndfile", b"Processed by SoX")  # writers that store the channels as they come
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
MARK = b"OggS"
OPENING_BYTES = 8192


def speaker_order(opening: bytes, channels: int) -> tuple[int, ...] | None:
    """The order that takes the codec's loudspeakers to WAV's, if it has any. FFmpeg always applies it."""
    head = opening.find(b"OpusHead", 0, 100)
    is_surround = b"\x01vorbis" in opening[:100] or (head > 0 and opening[head + 18 : head + 19] == b"\x01")
    return _VORBIS_ORDERS.get(channels) if opening.startswith(MARK) and is_surround else None


def is_stored_as_recorded(opening: bytes) -> bool:
    # libsndfile leaves no mark on Opus, where every other writer names its encoder.
    is_unmarked_opus = b"OpusHead" in opening[:100] and b"encode" not in opening.lower()
    return is_unmarked_opus or any(writer in opening for writer in _KEEP_THE_ORDER)


def condition(file: IO[bytes]) -> Literal["whole", "cut", "irregular"]:
    """Irregular is a damaged page, a missing one or a second stream. libsndfile passes over all three."""
    file.seek(0)
    pages, has_ended = 0, False
    while (head := file.read(27)) and (head.startswith(MARK) or not has_ended):  # a tag may follow the end
        sizes = file.read(head[-1])
        body = file.read(sum(sizes))
        if len(head + sizes + body) < 27 + head[-1] + sum(sizes):
            return "cut" if head.startswith(MARK[: len(head)]) else "irregular"
        number = int.from_bytes(head[18:22], "little")
        if number != pages or _checksum(head[:22] + bytes(4) + head[26:] + sizes + body) != head[22:26]:
            return "irregular"
        pages, has_ended = pages + 1, bool(head[5] & 4)
    return "whole"


def _checksum(page: bytes) -> bytes:
    """Ogg's is zlib's, with the bits in the other order and none inverted."""
    value = zlib.crc32(page.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return value.to_bytes(4, "big").translate(_MIRRORED)
