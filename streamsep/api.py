"""Separation from Python: a stream, or a whole recording."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from streamsep import limits, model_file
from streamsep.configure import (
    DEFAULT_BLOCK_MS,
    DEFAULT_MEMORY_SECONDS,
    DEFAULT_METHOD,
    DEFAULT_SOURCES,
    configure,
    described_array,
)
from streamsep.errors import SignalWarning, UsageError
from streamsep.geometry import MicrophoneArray
from streamsep.methods import method_of
from streamsep.pipeline.driver import driver_of
from streamsep.pipeline.frontend.health import as_samples
from streamsep.pipeline.offline_path import Signal
from streamsep.pipeline.stream import Pipeline, Separated, compile_kernels
from streamsep.settings import Settings
from streamsep.turns import PAUSE_SECONDS, Turn

ArrayDescription = str | PathLike[str] | ArrayLike


class Separator:
    """Separates a stream, chunk by chunk.

    The output does not depend on how the input is cut into chunks, and the same seed gives the same output. The first
    use of a method with a number of channels compiles its loops, which can take a minute; they are then kept on disk.

    Parameters
    ----------
    channels
        Columns of the input: the microphones, and any `echo_channels`. Only "talkers" works with a single microphone.
    rate
        The sample rate in hertz.
    sources
        How many sources to give, or "auto" to find the talkers. Then there is a column for each of `max_sources`,
        which is silent until its talker is found.
    method
        A name that `streamsep methods` lists. With `sources="auto"` it is "talkers".
    array
        Where the microphones are: a preset such as "respeaker-4", a file, or positions (microphones, 3) in metres.
        Only some methods need it.
    fft, hop
        The STFT's frame length and hop in samples. By default they follow from the method and the rate.
    iterations
        MM iterations after each block. The default is the method's own, as for `bases`.
    bases
        NMF bases for each source.
    seed
        Of the random start.
    threads
        Threads to share the frequency bins between.
    images
        Give each source at every microphone, instead of at the reference alone.
    reference
        The column of the input at whose microphone the sources are given, or "best" for each source at the one where
        it stands out most. The default is the first that works.
    max_sources
        With `sources="auto"`, the most talkers to find. The default is 8.
    pause
        The longest silence within a turn, in seconds.
    dereverb
        Take out the late reverberation first. By default only "talkers" does.
    echo_channels
        One or two columns of the input, counted from 0, that carry what a loudspeaker plays. Its echo is cancelled.
    block
        Milliseconds of audio between two updates of the model.
    latency
        The longest delay in milliseconds, 16 or more. By default it follows from `block` and `fft`: see `latency_ms`.
    memory
        Seconds of signal over which the model forgets.
    **options
        The method's own, which `streamsep methods NAME` lists.

    Raises
    ------
    UsageError
        For an unknown option or method, a value out of range, or settings that the method cannot work with.

    Examples
    --------
    >>> import numpy as np, streamsep
    >>> separator = streamsep.Separator(channels=2, rate=16000, sources=2, latency=32)
    >>> chunks = np.random.default_rng(0).standard_normal((10, 1600, 2))
    >>> pieces = [separator.process(chunk) for chunk in chunks] + [separator.flush()]
    >>> np.concatenate(pieces).shape
    (16000, 2)
    """

    def __init__(
        self,
        channels: int,
        rate: int,
        sources: int | str = DEFAULT_SOURCES,
        method: str = DEFAULT_METHOD,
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
        block: float = DEFAULT_BLOCK_MS,
        latency: float | None = None,
        memory: float = DEFAULT_MEMORY_SECONDS,
        **options: Any,
    ) -> None:
        options |= {"fft": fft, "hop": hop, "iterations": iterations, "bases": bases, "seed": seed, "threads": threads}
        options |= {"images": images, "dereverb": dereverb, "array": _array(array), "echo_channels": echo_channels}
        options |= {"max_sources": max_sources, "reference": reference, "block": block, "latency": latency}
        options |= {"pause": pause}
        settings = configure(channels, rate, sources, method, streaming=True, memory=memory, **options)
        compile_kernels(settings)
        self._pipeline = Pipeline(settings)
        self._latest = self._nothing = np.zeros((0, *self._pipeline.shape), np.float32)

    @property
    def latency_ms(self) -> float:
        """No output sample depends on input that comes more than this much later."""
        return self._pipeline.latency_ms

    @property
    def turns(self) -> list[Turn]:
        """Who has spoken when, as (source, start, end) in seconds, by start. Only the method `talkers` knows.

        Sources count from 1. A turn that is still going on has the present as its end.
        """
        return self._pipeline.path.turns

    @property
    def speech(self) -> np.ndarray:
        """The sum of the sources that the latest `process` or `flush` returned, and of `unassigned`: (samples,).

        With `images` there is a last axis of microphones.
        """
        return self._latest.sum(1)

    @property
    def unassigned(self) -> np.ndarray:
        """What may be speech in those samples but is on no source, such as a newcomer's first syllables.

        It has the shape of `speech`, and is silent for every method but `talkers`.
        """
        return self._latest[:, self._pipeline.settings.sources :].sum(1)

    def process(self, x: np.ndarray) -> np.ndarray:
        """Take the next chunk, (samples, channels) of any length: floats with a full scale of 1, or signed integers.

        Returns the float32 (samples, sources) that have become ready, which may be none. With `images` there is a last
        axis of microphones. A fault in the signal gives a SignalWarning. Audio of the wrong shape or type, or after
        `flush`, raises UsageError.
        """
        return self._joined(self._pipeline.process(x))

    def flush(self) -> np.ndarray:
        """End the stream and return the rest. All outputs joined are aligned with the input, and just as long."""
        return self._joined(self._pipeline.flush())

    def save_model(self, path: str | PathLike[str]) -> None:
        """Write what has been learned so far, replacing any file at `path`. Raises UsageError if it cannot."""
        model_file.save_model(path, self._pipeline)

    def load_model(self, path: str | PathLike[str]) -> None:
        """Go on from a saved model, so that separation holds from the next block.

        Raises UsageError if the file is damaged, or was made with other settings.
        """
        model_file.load_model(path, self._pipeline)

    def _joined(self, pieces: list[Separated]) -> np.ndarray:
        _warn(self._pipeline.take_notices(), depth=4)
        audio = [piece.audio for piece in pieces]
        self._latest = audio[0] if len(audio) == 1 else np.concatenate([self._nothing, *audio])
        return self._latest[:, : self._pipeline.settings.sources].copy()


def separate(
    x: np.ndarray,
    rate: int,
    sources: int | str = DEFAULT_SOURCES,
    method: str = DEFAULT_METHOD,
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
    **options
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
    options |= {"images": images, "dereverb": dereverb, "array": _array(array), "echo_channels": echo_channels}
    samples = as_samples(x)
    if samples.shape[1] > limits.CHANNELS >= len(samples):
        raise UsageError(f"Audio must have the shape (samples, channels), not {samples.shape}: transpose it.")
    options |= {"max_sources": max_sources, "reference": reference, "pause": pause}
    settings = configure(samples.shape[1], rate, sources, method, streaming=False, **options)
    given = None if start_from is None else _checked_images(start_from, len(samples), settings)
    path = driver_of(settings).offline_path(Signal(samples), settings)
    if callback and not path.has_cost:
        raise UsageError(f"{settings.method} has no cost to report: leave out callback.")

    def progress(done: int, _: int, cost: Callable[[], float] | None) -> None:
        if callback and cost:
            callback(done, cost())

    # BLAS's own threads keep spinning after each product, and would take the cores from ours.
    with threadpool_limits(1) if settings.threads > 1 else nullcontext():
        path.fit(progress, given)
        audio = path.whole()
    _warn(path.notices, depth=3)
    return audio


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


def _array(description: ArrayDescription | None) -> MicrophoneArray | None:
    array = described_array(description)
    _warn(list(array.notices) if array else [], depth=4)
    return array


def _warn(notices: list[str], depth: int) -> None:
    for notice in notices:
        warnings.warn(notice, SignalWarning, stacklevel=depth)
