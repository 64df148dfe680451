"""The interface between the pipeline and a separation method.

Spectra are complex64 (frames, channels, bins) everywhere. Those that a model learns from are finite, near unit power,
and never exactly silent or rank-deficient in a channel (see pipeline/frontend/conditioning.py).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np

from streamsep.methods.presets import Preset
from streamsep.options import Option
from streamsep.records import FrameRecord, Record
from streamsep.settings import Settings
from streamsep.simd.parallel import Result, in_parallel
from streamsep.simd.tiles import aligned, tile_count

F = TypeVar("F", bound=FrameRecord)
"""What a model keeps for each frame, such as its data and its activations."""

Report = Callable[[int, int, Callable[[], float]], None]
"""Told of each full-batch iteration: how many are done, how many there will be, and how to get the cost."""

HOLD_SECONDS = 3.2  # of a stream's first signal, in which the default `learn` tells `iterate` to hold


class Spectrogram(Protocol):
    """Spectra that may be computed only when sliced, to spare memory. An array is one too."""

    def __len__(self) -> int: ...

    def __getitem__(self, frames: slice, /) -> np.ndarray: ...


@dataclass(frozen=True)
class About:
    """What `streamsep methods` shows, and the method's defaults."""

    good_for: str
    needs: str = "2 or more microphones"
    least_microphones: int = 2
    needs_array: bool = False
    finds_talkers: bool = False  # counts them, says who spoke when, and leaves out the noise; it is no `Model`
    frame_by_frame: bool = False  # `admit` and `separate` work on one frame alone, so `--latency` applies
    steerable: bool = False  # has `steer`, so a stream follows sources that arrive or move
    takes_images: bool = False  # `fit` uses `Model.images`
    frame_ms: float = 256
    overlap: int = 4  # frames that cover each sample
    batch_window: str = "hann"  # a stream's is always that
    bases: int = 8
    block_iterations: int = 2
    batch_iterations: int = 100
    options: tuple[Option, ...] = ()
    presets: Mapping[str, Preset] = field(default_factory=dict)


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


class Model(Method, ABC, Generic[F]):
    """One method's model of a scene with a given number of sources.

    A stream refits a *window* of its latest frames. For each block it calls `admit`, `learn` and `separate`, and
    `retire` for the frames that leave the window. Full batch calls `fit`, then `separate`.

    All that is learned lives in two records, which get copied, checked for divergence, saved and loaded. The names of
    their fields are therefore part of the format of saved models.
    """

    parameters: Record
    statistics: Record  # sufficient statistics of the frames that have left the window; `retire` decays them
    images: np.ndarray | None = None  # given sources (N, frames, channels, bins), framed and scaled as the recording

    def __init__(self, settings: Settings) -> None:
        self.settings, self.tiles = settings, tile_count(settings.bins)
        self.rng = np.random.default_rng(settings.seed)

    @abstractmethod
    def admit(self, spectra: np.ndarray, earlier: F | None) -> F:
        """New frames, with their activations fitted and all else held. `earlier` are the frames before them."""

    @abstractmethod
    def iterate(self, frames: F, hold: bool = False) -> None:
        """One MM iteration over the frames plus the statistics. `hold` skips the factors that few frames overfit."""

    @abstractmethod
    def absorb(self, frames: F) -> None:
        """Add these frames, which are leaving the window, to the statistics."""

    @abstractmethod
    def cost(self, frames: F) -> float:
        """The method's cost over these frames, as a mean over bins and frames."""

    @abstractmethod
    def separate(self, frames: F, spectra: np.ndarray, microphones: Sequence[int]) -> np.ndarray:
        """Each source at these microphones, complex64 (frames, sources, microphones, bins).

        `spectra` are the untouched input of the last `len(spectra)` of `frames`, at any scale: the filter
        comes from the model and the frames alone, and is applied to them.
        """

    def retire(self, frames: F, decay: float) -> None:
        """Multiply the statistics by `decay`, then `absorb`."""
        for sums in self.statistics.named().values():
            sums *= decay
        self.absorb(frames)

    def forget(self) -> None:
        """Zero the statistics, for a new start."""
        for sums in self.statistics.named().values():
            sums[:] = 0

    def steer(self, frames: F, envelopes: np.ndarray) -> None:
        """Pull a model that is just starting towards sources with these powers (frames, sources) in every band."""
        raise NotImplementedError

    def learn(self, window: F, heard: float) -> None:
        """A stream's update after each block; `heard` is the seconds of signal so far."""
        self.run_iterations(window, held=self.settings.iterations * (heard < HOLD_SECONDS))

    def fit(self, recording: Spectrogram, report: Report) -> F:
        """Fit a whole recording, and return its frames."""
        return self.run_iterations(self.admit(recording[:], None), report)

    def run_iterations(self, frames: F, report: Report | None = None, held: int = 0, count: int | None = None) -> F:
        """The one iteration loop: `count` of them, or the settings' number. The first `held` are run with `hold`."""
        count = self.settings.iterations if count is None else count
        for done in range(1, count + 1):
            self.iterate(frames, hold=done <= held)
            if report:
                report(done, count, lambda: self.cost(frames))
        return frames

    def spatial_covariances(self, frames: F) -> np.ndarray | None:
        """If `separate` is the Wiener filter of x ~ N(0, sum_n v[t, n, f] R[n, f]): R, complex128 (N, bins, M, M)."""
        return None

    def source_variances(self, frames: F) -> np.ndarray:
        """The v that goes with `spatial_covariances`, (frames, N, bins)."""
        raise NotImplementedError

    def kept_for_filtering(self, frames: F) -> F:
        """What `separate` reads of these frames, so that full batch can free the rest."""
        return frames

    def warm_up(self, spectra: np.ndarray) -> None:
        """Run every kernel that a stream will need on a few frames, so that none compiles mid-stream."""
        frames = self.admit(spectra, None)
        self.iterate(frames)
        self.absorb(frames)
        self.cost(frames)
        self.separate(frames, spectra, [0])

    def snapshot(self) -> Self:
        """A copy that can `admit` and `separate` on any threads while this model learns on another."""
        frozen = copy(self)
        frozen.parameters = self.parameters.map(aligned)
        return frozen

    def across_tiles(self, kernel: Callable[..., Result], *arguments: Any) -> list[Result]:
        """Run `kernel(first, last, *arguments)` over all tiles of frequency, on the settings' threads."""
        return in_parallel(self.settings.threads, self.tiles, kernel, *arguments)
