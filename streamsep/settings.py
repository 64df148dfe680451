"""Everything that decides a separation's result. `configure.py` fills it in from what the user gave."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

WINDOW_SECONDS = 4.096  # of a stream's latest signal, which every block refits
SPEECH_HZ = 8000  # above it there is little speech, so at high rates most bins hold only noise
BEST = "best"  # as a reference: each source at the microphone that hears it best
_NOT_STORED = ("method_class", "heading", "voice_model", "people")  # run.json has the files' names and digests


@dataclass(frozen=True, eq=False)
class Settings:
    channels: int  # microphones
    echo_channels: tuple[int, ...]  # which of the input's channels are no microphones, but what a loudspeaker plays
    rate: int
    sources: int  # with `max_sources`, just that many
    max_sources: int | None  # None unless the method is to find out how many there are
    method: str
    streaming: bool
    fft: int
    hop: int
    iterations: int  # for each block of a stream, or in all
    bases: int
    seed: int
    threads: int
    images: bool
    reference: int | str | None  # the microphone at which sources are given, BEST, or None for the first
    dereverb: bool
    pause: float  # seconds: the longest silence within a turn
    block: float  # milliseconds
    latency: float | None  # milliseconds; None leaves it to the block
    memory: float  # seconds
    array: np.ndarray | None  # (channels, 3), metres
    options: Mapping[str, Any]  # the method's own, every one present
    forget_after: float | None = None  # seconds of silence, after which a talker is retired
    listen_to: tuple[tuple[float, float], ...] = ()  # zones: see geometry/zones.py. None means everywhere
    ignore: tuple[tuple[float, float], ...] = ()
    heading: np.ndarray | None = None  # rows of (seconds, degrees) by which the array has turned
    voices: bool = False  # tell people apart by their voices too
    voice_model: str | None = None  # a file, or a name on the hub; None for the default
    people: str | None = None  # the file of enrolled people
    method_class: type | None = None  # a `BlockMethod` that was given from Python, and so cannot be found by its name

    @property
    def bins(self) -> int:
        return self.fft // 2 + 1

    @property
    def frequencies(self) -> np.ndarray:
        """Of each bin, in hertz."""
        return np.fft.rfftfreq(self.fft, 1 / self.rate)

    @property
    def block_frames(self) -> int:
        return self.frames_in(self.block / 1000)

    @property
    def filter_hop(self) -> int | None:
        """The hop of the low-latency filter path; None when filtering block by block is quick enough."""
        allowed = None if self.latency is None else int(self.latency * self.rate / 1000 + 1e-6)
        if allowed is None or allowed >= self.fft + (self.block_frames - 1) * self.hop:
            return None
        return min(allowed // 2, self.hop)

    @property
    def columns(self) -> int:
        """Of the input."""
        return self.channels + len(self.echo_channels)

    @property
    def microphone_columns(self) -> np.ndarray:
        """Which columns of the input are the microphones."""
        return np.delete(np.arange(self.columns), self.echo_channels)

    @property
    def needs_images(self) -> bool:
        """Whether the filter must give each source at every microphone."""
        return self.images or self.reference == BEST

    def undoes(self, departure: str) -> bool:
        """Whether the paper's way is wanted in place of this one of ours (methods/presets.py)."""
        return departure in self.options.get("undo", ())

    def split(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The input's (samples, columns) as the microphones and the loopback channels."""
        if not self.echo_channels:
            return samples, samples[:, :0]
        return np.delete(samples, self.echo_channels, 1), samples[:, list(self.echo_channels)]

    def frames_in(self, seconds: float) -> int:
        return max(1, round(seconds * self.rate / self.hop))

    def seconds_of(self, frames: int) -> float:
        return frames * self.hop / self.rate

    def to_json(self) -> dict[str, Any]:
        """Plain values, as run.json and saved models store them."""
        kept = (field.name for field in fields(self) if field.name not in _NOT_STORED)
        values = {name: getattr(self, name) for name in kept}
        values["echo_channels"] = list(self.echo_channels)
        return values | {"array": None if self.array is None else self.array.tolist(), "options": dict(self.options)}
