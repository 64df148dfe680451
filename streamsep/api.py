"""Separation from Python: a stream, or a whole recording."""

import warnings
from contextlib import nullcontext
from os import PathLike
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from streamsep import limits, model_file
from streamsep.configure import DEFAULT_METHOD, DEFAULT_SOURCES, configure
from streamsep.errors import SignalWarning, UsageError
from streamsep.methods import load_method
from streamsep.pipeline.fullbatch import separate_recording
from streamsep.pipeline.health import as_samples
from streamsep.pipeline.stream import Pipeline, Separated, compile_kernels
from streamsep.turns import Turn


class Separator:
    """Separates a stream, chunk by chunk. Options are keywords: `fft=2048`, `latency=32`, `array="respeaker-4"`.

    With `sources="auto"` it finds the talkers: there is a column for each of `max_sources`, silent until its talker
    is found. The output does not depend on how the input is cut into chunks, and the same seed gives the same output.
    """

    def __init__(
        self,
        channels: int,
        rate: int,
        sources: int | str = DEFAULT_SOURCES,
        method: str = DEFAULT_METHOD,
        **options: Any,
    ) -> None:
        settings = configure(channels, rate, sources, method, streaming=True, **options)
        compile_kernels(settings)
        self._pipeline = Pipeline(settings)
        self._nothing = np.zeros((0, settings.sources, *[settings.channels] * settings.images), np.float32)

    @property
    def latency_ms(self) -> float:
        """No output sample depends on input that comes more than this much later."""
        return self._pipeline.latency_ms

    @property
    def turns(self) -> list[Turn]:
        """Who has spoken when, as (source, start, end) in seconds, by start. Only the method `talkers` knows.

        Sources count from 1. A turn that is still going on has the present as its end.
        """
        return self._pipeline.turns

    def process(self, x: np.ndarray) -> np.ndarray:
        """(samples, channels) -> (samples ready so far, sources), with a last axis of channels if `images`."""
        return self._joined(self._pipeline.process(x))

    def flush(self) -> np.ndarray:
        """The rest: all outputs joined are aligned with the input and just as long. This ends the stream."""
        return self._joined(self._pipeline.flush())

    def save_model(self, path: str | PathLike[str]) -> None:
        """Write what has been learned so far, replacing any file at `path`."""
        model_file.save_model(path, self._pipeline)

    def load_model(self, path: str | PathLike[str]) -> None:
        """Go on from a saved model, so that separation holds from the next block."""
        model_file.load_model(path, self._pipeline)

    def _joined(self, pieces: list[Separated]) -> np.ndarray:
        _warn(self._pipeline.take_notices(), depth=4)
        return np.concatenate([self._nothing, *(piece.audio for piece in pieces)])


def separate(
    x: np.ndarray, rate: int, sources: int | str = DEFAULT_SOURCES, method: str = DEFAULT_METHOD, **options: Any
) -> np.ndarray:
    """Separate a whole recording: (samples, channels) -> (samples, sources), as microphone 0 hears them.

    With `sources="auto"` there is a column for each talker found.
    """
    samples = as_samples(x)
    if samples.shape[1] > limits.CHANNELS >= len(samples):
        raise UsageError(f"Audio must have the shape (samples, channels), not {samples.shape}: transpose it.")
    settings = configure(samples.shape[1], rate, sources, method, streaming=False, **options)
    # BLAS's own threads keep spinning after each product, and would take the cores from ours.
    with threadpool_limits(1) if settings.threads > 1 else nullcontext():
        if load_method(settings.method).about.finds_talkers:
            from streamsep.pipeline.hindsight import separate_conversation

            separation = separate_conversation(samples, settings)
        else:
            separation = separate_recording(samples, settings)
    _warn(separation.notices, depth=3)
    return separation.audio


def _warn(notices: list[str], depth: int) -> None:
    for notice in notices:
        warnings.warn(notice, SignalWarning, stacklevel=depth)
