"""Run a user's `BlockMethod` as a `Model`, and check all that comes back from it."""

import inspect
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy, deepcopy
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np

from streamsep.errors import MethodError, UsageError
from streamsep.methods.base import About, Model, Report, Spectrogram
from streamsep.methods.block_method import BlockMethod
from streamsep.records import FrameRecord, Record
from streamsep.settings import WINDOW_SECONDS, Settings

_LEAST_FRAMES = 2  # for each channel, before a stream learns: with fewer, the covariances are singular or nearly so


class Frames(FrameRecord):
    spectra: np.ndarray  # (frames, channels, bins)
    sources: np.ndarray | None = None  # (frames, sources, bins), of a whole recording, which is filtered in one call


class Instance(Record):
    """The user's object, in the place of a model's parameters. It is copied whole, and has no arrays to save."""

    method: BlockMethod
    has_learned: bool = False

    def named(self) -> dict[str, np.ndarray]:
        return {}

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        return type(self)(method=_copied(self.method), has_learned=self.has_learned)

    def fill_from(self, other: Record) -> None:
        vars(self).update(vars(other.map(np.copy)))


class BlockModel(Model[Frames]):
    """It keeps no statistics and has no cost. `model_for` makes a subclass for each `BlockMethod`."""

    method_class: ClassVar[type[BlockMethod]]
    parameters: Instance
    statistics = Record()

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        with self._reporting("__init__"):
            self.parameters = Instance(method=_new_instance(self.method_class, settings))

    @classmethod
    def check(cls, settings: Settings) -> None:
        if settings.images or settings.reference:
            name = "images" if settings.images else "reference"
            raise UsageError(f"{settings.method} gives each source at the first microphone only: leave out {name}.")

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        """Our spectra, the method's copy, and two more of that size for its own use."""
        return settings.bins * frames * (56 * settings.channels + 24 * settings.sources)

    def admit(self, spectra: np.ndarray, earlier: Frames | None) -> Frames:
        return Frames(spectra=spectra)

    def learn(self, window: Frames, heard: float) -> None:
        if len(window) >= min(_LEAST_FRAMES * self.settings.channels, self.settings.frames_in(WINDOW_SECONDS)):
            self.run_iterations(window)

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        frames = super().fit(recording, report)
        return Frames(spectra=frames.spectra, sources=self._filter(frames.spectra))

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        spectra = _users_copy(frames.spectra)
        with self._reporting("learn"):
            self.parameters.method.learn(spectra)
        self.parameters.has_learned = True

    def absorb(self, frames: Frames) -> None:
        """What is to be remembered of older frames, the method keeps itself."""

    def cost(self, frames: Frames) -> None:  # type: ignore[override]
        return None

    def separate(self, frames: Frames, spectra: np.ndarray, microphones: Sequence[int]) -> np.ndarray:
        """The method filters at the scale at which it learned, since a mask may depend on the level."""
        frames = frames[-len(spectra) :]
        sources = self._filter(frames.spectra) if frames.sources is None else frames.sources
        given, scaled = (np.abs(each).max((1, 2), keepdims=True) for each in (spectra, frames.spectra))
        return np.repeat((sources * (given / (scaled + 1e-30)))[:, :, None], len(microphones), 2)

    def warm_up(self, spectra: np.ndarray) -> None:
        """There is nothing to compile, and a rehearsal on a few frames of noise could make a sound method fail."""

    def _filter(self, spectra: np.ndarray) -> np.ndarray:
        """(frames, channels, bins) -> finite (frames, sources, bins)."""
        settings = self.settings
        wanted = len(spectra), settings.bins, settings.sources
        is_early = settings.iterations > 0 and not self.parameters.has_learned  # it may have no parameters yet
        try:
            with self._reporting("filter"):
                result = self.parameters.method.filter(_users_copy(spectra))
        except MethodError:
            if not is_early:
                raise
            return _equal_shares(spectra, settings.sources)
        if fault := _misfit(result, wanted):
            raise MethodError(
                f"The filter of {settings.method} returned {fault}: "
                f"it must return an array of the shape (frames, bins, sources), here {wanted}."
            )
        with np.errstate(over="ignore"):
            sources = np.array(result.swapaxes(1, 2), np.complex64, order="C")
        if np.isfinite(sources).all():
            return sources
        if is_early:
            return _equal_shares(spectra, settings.sources)
        raise MethodError(
            f"The filter of {settings.method} returned NaN or infinite values: "
            "look for a division by zero or a singular matrix, in its learn too."
        )

    @contextmanager
    def _reporting(self, function: str) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:
            raise MethodError(f"The {function} of {self.settings.method} raised {described(error)}.") from error


@cache
def model_for(method: Any) -> type[BlockModel]:
    """Raises UsageError for anything but a whole subclass of `BlockMethod`."""
    if not (isinstance(method, type) and issubclass(method, BlockMethod)):
        raise UsageError(f"{method!r} is not a method: give a class that derives from streamsep.BlockMethod.")
    if missing := sorted(method.__abstractmethods__):
        raise UsageError(f"{method.__name__} is not a whole method: write its {' and '.join(missing)}.")
    summary = " ".join(inspect.cleandoc(method.__doc__ or "Its class has no docstring").split("\n\n")[0].split())
    about = About(good_for=summary.removesuffix("."), frame_by_frame=True)
    return type(method.__name__, (BlockModel,), {"method_class": method, "about": about})


def described(error: BaseException) -> str:
    """On one line, with the last line that ran in the first file that is not ours, which is the user's."""
    places = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in ("streamsep", "contextlib", "importlib")
    ]
    own = [f" at line {line} of {file}" for file, line in places if file == places[0][0]]
    text = " ".join(str(error).split())
    return type(error).__name__ + f" ({text})" * bool(text) + "".join(own[-1:])


def _new_instance(method_class: type[BlockMethod], settings: Settings) -> BlockMethod:
    """The sizes are set before `__init__`, which gets those that it names, or else all three in order."""
    sizes = {"channels": settings.channels, "bins": settings.bins, "sources": settings.sources}
    method: Any = method_class.__new__(method_class)
    BlockMethod.__init__(method, **sizes)
    signature = inspect.signature(method.__init__)
    named = {name: size for name, size in sizes.items() if name in signature.parameters}
    try:
        arguments = signature.bind(**named)
    except TypeError:
        arguments = signature.bind(*sizes.values())
    method.__init__(*arguments.args, **arguments.kwargs)
    return method


def _copied(method: BlockMethod) -> BlockMethod:
    """A deep copy, which shares the attributes that cannot be copied, such as an open file or a network's session."""
    with suppress(Exception):
        return deepcopy(method)
    twin = copy(method)
    for name, value in vars(method).items():
        with suppress(Exception):
            vars(twin)[name] = deepcopy(value)
    return twin


def _users_copy(spectra: np.ndarray) -> np.ndarray:
    return np.array(spectra.swapaxes(1, 2), np.complex128, order="C")


def _equal_shares(spectra: np.ndarray, sources: int) -> np.ndarray:
    return np.repeat(spectra[:, :1] / sources, sources, 1)


def _misfit(result: Any, wanted: tuple[int, ...]) -> str | None:
    if not isinstance(result, np.ndarray):
        return "None" if result is None else f"a {type(result).__name__}"
    if result.dtype.kind not in "iufc":
        return f"an array of {result.dtype}"
    return None if result.shape == wanted else f"the shape {result.shape}"
