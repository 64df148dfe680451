"""The interface between the pipeline and a separation method.

Spectra are complex64 (frames, channels, bins) everywhere. Those that a model learns from are finite,
near unit power, and never exactly silent or rank-deficient in a channel (see `conditioning`).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

import numpy as np

from streamsep.kernels.tiles import aligned
from streamsep.options import Option
from streamsep.settings import Settings

Frames = dict[str, np.ndarray]
"""What a model keeps for each frame, such as its data and activations: contiguous, with time as axis 0."""

Report = Callable[[int, int, Callable[[], float]], None]
"""Told of each full-batch iteration: how many are done, how many there will be, and how to get the cost."""

WINDOW_SECONDS = 4.096  # of a stream's latest signal, which every block refits
HOLD_SECONDS = 3.2
FRAMES_AT_ONCE = 32  # of a `Spectrogram`, so that temporary arrays stay in cache


class Spectrogram(Protocol):
    """Spectra that may be computed only when sliced, to spare memory. An array is one too."""

    def __len__(self) -> int: ...

    def __getitem__(self, frames: slice, /) -> np.ndarray: ...


@dataclass(frozen=True)
class About:
    """What `streamsep methods` shows, and the method's defaults."""

    good_for: str
    needs: str = "2 or more microphones"
    needs_array: bool = False
    finds_talkers: bool = False  # counts them, says who spoke when, and leaves out the noise; it is no `Model`
    frame_by_frame: bool = False  # `admit` and `separate` work on one frame alone, so `--latency` applies
    steerable: bool = False  # has `steer`, so a stream follows sources that arrive or move
    frame_ms: float = 256
    overlap: int = 4  # frames that cover each sample
    bases: int = 8
    block_iterations: int = 2
    batch_iterations: int = 100
    options: tuple[Option, ...] = ()


class Method:
    """What can be asked of any method before it runs."""

    about: ClassVar[About]

    @classmethod
    def check(cls, settings: Settings) -> None:
        """Raise UsageError, naming a method that fits, if this one cannot work with these settings."""

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        """Roughly the most memory that a model over this many frames takes."""
        channels, sources = settings.channels, settings.sources
        return settings.bins * (frames * (32 * channels + 8 * sources) + 16 * sources * channels**2)


class Model(Method, ABC):
    """One method's model of a scene with a given number of sources.

    A stream calls `admit`, `learn` and `separate` for each block, and `absorb`, through `retire`, for frames that
    leave the window. Full batch calls `fit`, then `separate`. All that is learned lives in two dictionaries of arrays,
    which is what gets copied, checked for divergence, saved and loaded.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.rng = np.random.default_rng(settings.seed)
        self.parameters: dict[str, np.ndarray] = {}
        self.statistics: dict[str, np.ndarray] = {}  # sums over past frames; `retire` decays them in place

    @abstractmethod
    def admit(self, spectra: np.ndarray, earlier: Frames | None) -> Frames:
        """New frames, with their activations fitted and all else held. `earlier` are the frames before them."""

    @abstractmethod
    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """One MM iteration over the frames plus the statistics. `hold` keeps what a short start would overfit."""

    @abstractmethod
    def absorb(self, frames: Frames) -> None:
        """Add these frames, which are leaving the window, to the statistics."""

    @abstractmethod
    def cost(self, frames: Frames) -> float:
        """The method's cost over these frames, for each bin of each frame."""

    @abstractmethod
    def separate(self, frames: Frames, spectra: np.ndarray, microphones: Sequence[int]) -> np.ndarray:
        """Each source at these microphones, complex64 (frames, sources, microphones, bins).

        `spectra` are the untouched input of the last `len(spectra)` of `frames`, at any scale: the filter
        comes from the model and the frames alone, and is applied to them.
        """

    def retire(self, frames: Frames, decay: float) -> None:
        """Multiply the statistics by `decay`, then `absorb`."""
        for sums in self.statistics.values():
            sums *= decay
        self.absorb(frames)

    def steer(self, frames: Frames, envelopes: np.ndarray) -> None:
        """Pull a young model towards sources with these powers (frames, sources), the same in every band."""
        raise NotImplementedError

    def learn(self, window: Frames, heard: float) -> None:
        """A stream's update after each block; `heard` is the seconds of signal so far."""
        for _ in range(self.settings.iterations):
            self.iterate(window, hold=heard < HOLD_SECONDS)

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        """Fit a whole recording."""
        return self.run_iterations(self.admit(recording[:], None), report)

    def run_iterations(self, frames: Frames, report: Report, held: int = 0) -> Frames:
        """All of full batch's iterations, the first `held` of them with `hold`."""
        for done in range(1, self.settings.iterations + 1):
            self.iterate(frames, hold=done <= held)
            report(done, self.settings.iterations, lambda: self.cost(frames))
        return frames

    def kept_for_filtering(self, frames: Frames) -> Frames:
        """What `separate` reads of these frames, so that full batch can free the rest."""
        return frames

    def rehearse(self, spectra: np.ndarray) -> None:
        """Run every kernel that a stream will need on a few frames, so that none compiles mid-stream."""
        frames = self.admit(spectra, None)
        self.iterate(frames)
        self.absorb(frames)
        self.cost(frames)
        self.separate(frames, spectra, [0])

    def snapshot(self) -> Self:
        """A copy that can `admit` and `separate` on any threads while this model learns on another."""
        frozen = copy(self)
        frozen.parameters = {name: aligned(values) for name, values in self.parameters.items()}
        frozen.statistics = {}
        return frozen


def frame_count(frames: Frames) -> int:
    return len(next(iter(frames.values())))


def frame_range(frames: Frames, start: int | None, stop: int | None) -> Frames:
    """Views of a span of frames."""
    return {name: values[start:stop] for name, values in frames.items()}
