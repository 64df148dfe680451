"""Separated sources or references, one signal each, from the files that hold them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.inputs.files import Recording
from streamsep.outputs.folder import SAFETY_NET, earlier_output

# What is picked from a folder. A file that is named may have any suffix.
AUDIO_SUFFIXES = (
    *(".wav", ".wave", ".w64", ".rf64", ".flac", ".ogg", ".oga", ".opus", ".mp3"),
    *(".aif", ".aiff", ".aifc", ".au", ".caf", ".bw64", ".m4a", ".mp4", ".aac", ".wv", ".wma", ".mka", ".webm"),
    *(".m4b", ".adts", ".ac3", ".eac3", ".ec3", ".dts", ".thd", ".mp2", ".spx", ".amr", ".ape", ".tta", ".weba"),
    *(".mkv", ".mov", ".m4v", ".3gp", ".3g2", ".avi", ".wmv", ".asf", ".flv", ".ogv", ".mxf", ".nut"),
    *(".ts", ".mts", ".m2ts", ".mpg", ".mpeg", ".vob"),
)


@dataclass(frozen=True)
class Tracks:
    name: str
    audio: np.ndarray  # float32 (samples, tracks), finite
    rate: int


def is_listed(name: str, suffixes: tuple[str, ...] = AUDIO_SUFFIXES) -> bool:
    """Whether a file in a folder counts as audio. Hidden ones do not: macOS leaves one beside each file it copies."""
    return name.lower().endswith(suffixes) and not name.startswith(".")


def read_tracks(paths: Sequence[Path]) -> Tracks:
    """One file gives its channels. Several files, or a folder, give the first channel of each file."""
    name = ", ".join(map(str, paths))
    if len(paths) == 1 and not paths[0].is_dir():
        tracks = read_channels(paths)
    else:
        files = [file for path in paths for file in (_files_in(path) if path.is_dir() else [path])]
        _check_count(name, len(files))
        parts = [read_channels([file], channels=(0,)) for file in files]
        for part in parts:
            check_rates(part, parts[0])
        longest = max(len(part.audio) for part in parts)
        audio = np.hstack([np.pad(part.audio, ((0, longest - len(part.audio)), (0, 0))) for part in parts])
        tracks = Tracks(name, audio, parts[0].rate)
    _check_count(name, tracks.audio.shape[1])
    return tracks


def read_channels(paths: Sequence[Path], raw: str | None = None, channels: tuple[int, ...] | None = None) -> Tracks:
    """Samples that are not finite count as silence, as they do in separation."""
    with Recording(paths, raw) as recording:
        if channels and max(channels) >= recording.channels:
            raise UsageError(f"{recording.name} has no channel {max(channels)}: give the recording that was separated.")
        audio = recording.read_all(channels=channels)
    return Tracks(recording.name, np.nan_to_num(audio, copy=False, posinf=0, neginf=0), recording.rate)


def check_rates(one: Tracks, other: Tracks) -> None:
    if one.rate != other.rate:
        raise UsageError(
            f"{one.name} is at {one.rate} Hz but {other.name} is at {other.rate} Hz: resample one to match the other."
        )


def _files_in(folder: Path) -> list[Path]:
    """A run's source_N.wav, or else every audio file, with 2 before 10."""
    own = earlier_output(folder)
    files = [file for file in own if is_listed(file.name) and file.name not in SAFETY_NET]
    files = files or [file for file in folder.iterdir() if is_listed(file.name) and file not in own]
    if not files:
        raise UsageError(f"{folder} holds no audio files: give a folder with one for each source.")
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name))


def _check_count(name: str, count: int) -> None:
    if count > limits.SOURCES:
        raise UsageError(f"{name} holds {count} sources, over the limit of {limits.SOURCES}: give one recording's.")
