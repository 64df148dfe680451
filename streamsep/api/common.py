"""What the public functions share: the types of their arguments, and how they warn and use threads."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from streamsep.configure import described_array
from streamsep.errors import SignalWarning, UsageError
from streamsep.geometry import MicrophoneArray
from streamsep.methods.block_method import BlockMethod
from streamsep.pipeline.driver import driver_of
from streamsep.pipeline.offline_path import Progress
from streamsep.settings import Settings

ArrayDescription = str | PathLike[str] | ArrayLike
ZoneDescription = str | Sequence[str] | Sequence[float] | Sequence[Sequence[float]]
HeadingDescription = str | PathLike[str] | ArrayLike
MethodChoice = str | type[BlockMethod]
Callback = Callable[[int, float], object]


def array_with_warnings(description: ArrayDescription | None) -> MicrophoneArray | None:
    array = described_array(description)
    warn(array.notices if array else [], depth=4)
    return array


def warn(notices: Iterable[str], depth: int) -> None:
    for notice in notices:
        warnings.warn(notice, SignalWarning, stacklevel=depth)


def own_threads(settings: Settings) -> AbstractContextManager[object]:
    """BLAS's own threads keep spinning after each product, and would take the cores from ours."""
    return threadpool_limits(1) if settings.threads > 1 else nullcontext()


def check_callback(callback: Callback | None, settings: Settings) -> None:
    if callback and not driver_of(settings).offline_path.has_cost:
        raise UsageError(f"{settings.method} has no cost to report: leave out callback.")


def reporting_to(callback: Callback | None) -> Progress:
    """A fit's progress, which computes the cost only if there is a callback to take it."""

    def progress(done: int, _: int, cost: Callable[[], float] | None) -> None:
        if callback and cost:
            callback(done, cost())

    return progress


def known_azimuths(azimuths: Sequence[float | None] | None, has_sounded: np.ndarray) -> np.ndarray | None:
    """One for each output, of which `azimuths` has the first few. NaN for those that have none, or no sound."""
    if azimuths is None:
        return None
    return np.where(has_sounded, np.array([*azimuths, *[None] * (len(has_sounded) - len(azimuths))], float), np.nan)


def sounding_sources(audio: np.ndarray) -> np.ndarray:
    """Which sources of (samples, sources, ...) are not silent."""
    return np.asarray(audio.any((0, *range(2, audio.ndim))))
