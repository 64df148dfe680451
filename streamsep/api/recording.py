"""Separate a whole recording, for its sources alone or for all that was found."""

import inspect
from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any, ParamSpec

import numpy as np

from streamsep import limits
from streamsep.api.analysis import Analysis
from streamsep.api.common import (
    ArrayDescription,
    Callback,
    HeadingDescription,
    MethodChoice,
    ZoneDescription,
    array_with_warnings,
    check_callback,
    own_threads,
    reporting_to,
    warn,
)
from streamsep.configure import DEFAULT_METHOD, DEFAULT_SOURCES, configure, described_array
from streamsep.errors import UsageError
from streamsep.methods import method_of
from streamsep.pipeline.driver import driver_of
from streamsep.pipeline.frontend.health import as_samples
from streamsep.pipeline.offline_path import OfflinePath, Signal
from streamsep.settings import Settings
from streamsep.turns import PAUSE_SECONDS

Arguments = ParamSpec("Arguments")


def separate(
    x: np.ndarray,
    rate: int,
    sources: int | str = DEFAULT_SOURCES,
    method: MethodChoice = DEFAULT_METHOD,
    *,
    array: ArrayDescription | None = None,
    fft: int | None = None,
    hop: int | None = None,
    iterations: int | None = None,
    bases: int | None = None,
    seed: int = 0,
    threads: int = 1,
    images: bool = False,
    reference: int | str | None = None,
    max_sources: int | None = None,
    pause: float = PAUSE_SECONDS,
    dereverb: bool | None = None,
    echo_channels: int | str | Sequence[int] | None = None,
    listen_to: ZoneDescription | None = None,
    ignore: ZoneDescription | None = None,
    heading: HeadingDescription | None = None,
    voices: bool = False,
    voice_model: str | PathLike[str] | None = None,
    people: str | PathLike[str] | None = None,
    start_from: np.ndarray | None = None,
    callback: Callable[[int, float], object] | None = None,
    **options: Any,
) -> np.ndarray:
    """Separate a whole recording at once, which is better than a stream can do.

    Parameters
    ----------
    x
        The recording, (samples, channels): floats with a full scale of 1, or signed integers. It is not changed.
    rate
        Its sample rate in hertz.
    sources
        How many sources to give, or "auto" for a column for each talker that is found.
    iterations
        MM iterations in all. The default is the method's own: 100 for "fastmnmf2".
    start_from
        Sources to start from, (samples, sources, microphones) as `images` gives them: the true ones for an oracle's
        start, or another method's. "fastmnmf2", "mnmf" and "ntf2d" take their start from them, and
        "regularized-fastmnmf" its prior.
    callback
        Called after each iteration with its number, from 1, and the method's cost for each bin of each frame.
    method, array, fft, hop, bases, seed, threads, images, reference, max_sources, pause, dereverb, echo_channels
        As for `Separator`.
    listen_to, ignore, heading, voices, voice_model, people, **options
        As for `Separator`.

    Returns
    -------
    numpy.ndarray
        float32 (samples, sources): each source as the reference microphone hears it, aligned with the input.
        With `images`, (samples, sources, microphones).

    Raises
    ------
    UsageError
        As for `Separator`; also for audio of the wrong shape or type, or too long for this machine's memory.

    Warns
    -----
    SignalWarning
        For a fault in the signal, such as a dead or clipped channel. The result is still finite.

    Examples
    --------
    >>> import numpy as np, streamsep
    >>> x = np.random.default_rng(0).standard_normal((16000, 2))
    >>> streamsep.separate(x, 16000, sources=2, iterations=10).shape
    (16000, 2)
    """
    options |= {"fft": fft, "hop": hop, "iterations": iterations, "bases": bases, "seed": seed, "threads": threads}
    options |= {"images": images, "dereverb": dereverb, "echo_channels": echo_channels, "pause": pause}
    options |= {"max_sources": max_sources, "reference": reference, "array": array_with_warnings(array)}
    options |= {"listen_to": listen_to, "ignore": ignore, "heading": heading}
    options |= {"voices": voices, "voice_model": voice_model, "people": people}
    path = _path_for(as_samples(x), rate, sources, method, options, callback)
    audio = _separated(path, start_from, callback)
    warn(path.notices, depth=3)
    return audio


def _with_arguments_of(
    original: Callable[Arguments, object],
) -> Callable[[Callable[..., Analysis]], Callable[Arguments, Analysis]]:
    """Shows the original's keywords to type checkers and to `help`, so that they are listed only once."""

    def decorate(function: Any) -> Callable[Arguments, Analysis]:
        function.__signature__ = inspect.signature(original).replace(return_annotation=Analysis)
        return function

    return decorate


@_with_arguments_of(separate)
def analyze(
    x: np.ndarray,
    rate: int,
    sources: int | str = DEFAULT_SOURCES,
    method: MethodChoice = DEFAULT_METHOD,
    **options: Any,
) -> Analysis:
    """Separate a whole recording as `separate` does, with the same arguments, and return all that was found.

    Faults in the signal are listed in the result's `warnings`, and issue no SignalWarning.

    Examples
    --------
    >>> import numpy as np, streamsep
    >>> x = np.random.default_rng(0).standard_normal((16000, 2))
    >>> result = streamsep.analyze(x, 16000, sources=2, iterations=10)
    >>> result.audio.shape, result.masks.shape, result.covariances.shape, result.costs.shape
    ((16000, 2), (19, 2049, 2), (2, 2049, 2, 2), (10,))
    """
    start_from, callback = options.pop("start_from", None), options.pop("callback", None)
    options["array"] = array = described_array(options.get("array"))
    samples = as_samples(x)
    if np.may_share_memory(samples, x):  # the result reads them later, when the caller may have changed theirs
        samples = samples.copy()
    path = _path_for(samples, rate, sources, method, options, callback)
    path.keeps_model = True
    costs: dict[int, float] = {}

    def record(iteration: int, cost: float) -> None:
        costs.setdefault(iteration, cost)  # a second model, of the times without a fault, counts from 1 again
        if callback:
            callback(iteration, cost)

    audio = _separated(path, start_from, record)
    return Analysis(path, audio, list(costs.values()), array.notices if array else ())


def _path_for(
    samples: np.ndarray,
    rate: int,
    sources: int | str,
    method: MethodChoice,
    options: dict[str, Any],
    callback: Callback | None,
) -> OfflinePath:
    if samples.shape[1] > limits.CHANNELS >= len(samples):
        raise UsageError(f"Audio must have the shape (samples, channels), not {samples.shape}: transpose it.")
    settings = configure(samples.shape[1], rate, sources, method, streaming=False, **options)
    check_callback(callback, settings)
    return driver_of(settings).offline_path(Signal(samples), settings)


def _separated(path: OfflinePath, start_from: np.ndarray | None, callback: Callback | None) -> np.ndarray:
    images = None if start_from is None else _checked_images(start_from, path.signal.length, path.settings)
    with own_threads(path.settings):
        path.fit(reporting_to(callback), images)
        return path.whole()


def _checked_images(images: np.ndarray, samples: int, settings: Settings) -> np.ndarray:
    if not method_of(settings).about.takes_images:
        raise UsageError("start_from goes with fastmnmf2, mnmf, ntf2d and regularized-fastmnmf, and not with music.")
    wanted = samples, settings.sources, settings.channels
    if np.shape(images) != wanted:
        raise UsageError(f"start_from must be (samples, sources, microphones), {wanted}, not {np.shape(images)}.")
    flat = as_samples(np.reshape(images, (samples, settings.sources * settings.channels)))
    if not np.isfinite(flat).all():
        raise UsageError("start_from holds numbers that are not finite.")
    return flat.reshape(wanted)
