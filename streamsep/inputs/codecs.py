"""Compressed audio: what libsndfile cannot decode, through ffmpeg; and the order of Ogg's channels."""

import os
import shlex
import shutil
import subprocess
import tempfile
from typing import IO

from streamsep.errors import UsageError

# Where the mark lies, the mark, the format's name, and ffmpeg's. Only these go to ffmpeg, since some of the formats
# that it knows, such as playlists, make it open other files and addresses.
_CONTAINERS = (
    (4, b"ftyp", "MP4 or M4A", "mov"),
    (0, b"\x1a\x45\xdf\xa3", "Matroska or WebM", "matroska"),
    (0, b"\xff\xf1", "AAC", "aac"),
    (0, b"\xff\xf9", "AAC", "aac"),
    (0, b"\x30\x26\xb2\x75", "WMA", "asf"),
    (0, b"wvpk", "WavPack", "wv"),
    (0, b"caff", "compressed CAF", "caf"),
    (0, b"\x0b\x77", "AC-3", "ac3"),
    (8, b"AVI ", "AVI", "avi"),
)
# For each of WAV's channels, where Vorbis and Opus keep it (the Vorbis I specification, section 4.3.9).
_VORBIS_ORDERS = {
    3: (0, 2, 1),
    5: (0, 2, 1, 3, 4),
    6: (0, 2, 1, 5, 3, 4),
    7: (0, 2, 1, 6, 5, 3, 4),
    8: (0, 2, 1, 7, 5, 6, 3, 4),
}
_KEEP_THE_ORDER = (b"=libsndfile", b"Processed by SoX")  # writers that store the channels as they come
OPENING_BYTES = 8192


def decoded_by_ffmpeg(path: str, opening: bytes) -> IO[bytes] | None:
    """A temporary WAV file of the first audio track. None if the format is none of those above."""
    found = [(title, name) for place, mark, title, name in _CONTAINERS if opening[place:].startswith(mark)]
    if not found:
        return None
    title, demuxer = found[0]
    if not (ffmpeg := shutil.which("ffmpeg")) or not os.path.isfile(path):
        command = f"ffmpeg -i {shlex.quote(path) if os.path.isfile(path) else 'INPUT'} -c:a pcm_f32le converted.wav"
        raise UsageError(f"{path} is {title}, which needs ffmpeg: install that, or convert the file with {command}.")
    source = ["-protocol_whitelist", "file", "-f", demuxer, "-i", f"file:{os.path.abspath(path)}"]
    target = ["-map", "0:a:0", "-c:a", "pcm_f32le", "-f", "wav", "-"]
    decoded = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - the caller closes it
    done = subprocess.run([ffmpeg, "-nostdin", "-v", "error", *source, *target], stdout=decoded, stderr=subprocess.PIPE)
    if done.returncode:
        decoded.close()
        cause = done.stderr.decode(errors="replace").strip().split("\n")[0].rpartition("] ")[2].rstrip(".")
        raise UsageError(f"{path} is {title}, but ffmpeg cannot decode its audio ({cause:.100}): check the file.")
    decoded.seek(0)
    return decoded


def recorded_order(opening: bytes, channels: int) -> tuple[int, ...] | None:
    """For Ogg that was written in the codec's order of loudspeakers, the order that undoes that."""
    head = opening.find(b"OpusHead", 0, 100)
    # libsndfile leaves no mark on Opus, where every other writer names its encoder.
    is_opus = head > 0 and opening[head + 18 : head + 19] == b"\x01" and b"encode" in opening.lower()
    is_surround = b"\x01vorbis" in opening[:100] or is_opus
    is_reordered = is_surround and not any(writer in opening for writer in _KEEP_THE_ORDER)
    return _VORBIS_ORDERS.get(channels) if opening.startswith(b"OggS") and is_reordered else None
