"""Publish the raw microphones for a separation server. Nothing here imports numba."""

import time
from contextlib import ExitStack

import numpy as np

from streamsep.inputs.base import Chunk, Input
from streamsep.inputs.device import DeviceInput
from streamsep.inputs.microphones import Microphones
from streamsep.outputs.view import View
from streamsep.runs.plan import check_outputs
from streamsep.runs.request import Request
from streamsep.runs.resampling import Resampler
from streamsep.runs.stop import Stop
from streamsep.runs.streaming.loop import StreamLoop, announce, open_publisher
from streamsep.runs.streaming.meters import WorkMeter
from streamsep.runs.streaming.timeline import Timeline
from streamsep.wire.publisher import Publisher
from streamsep.wire.status import StatusReport

DEFAULT_RATE = 16000
_MESSAGE_SECONDS = 0.016  # one hop of a server at its default latency


def open_device(device: str | None, microphones: Microphones, rate: int | None) -> tuple[DeviceInput, int]:
    """The device, and the rate to work at, which it may have refused."""
    array = microphones.array
    rate = rate or (array and array.rate) or DEFAULT_RATE
    return DeviceInput(device, microphones.channels_needed, rate, array.stream_channels if array else None), rate


def run_capture(device: str | None, request: Request, view: View, stop: Stop) -> None:
    check_outputs(request)
    microphones = request.microphones()
    source, rate = open_device(device, microphones, request.rate)
    with source, open_publisher(request, rate, stop) as publisher:
        channels = microphones.channels_in(source.channels, source.name)
        announce(publisher, request, view)
        StreamLoop(source, channels, _Relaying(source, channels.recorded, rate, publisher), publisher, view).run(
            request, stop
        )


class _Relaying:
    threads = 1

    def __init__(self, source: Input, channels: tuple[int, ...], rate: int, publisher: Publisher) -> None:
        self.rate, self.channels, self._publisher = rate, channels, publisher
        self.step = round(_MESSAGE_SECONDS * source.rate)
        self._resampler = Resampler(source.rate, rate, (len(channels),))
        self._latency_ms = self._resampler.delay_ms()
        self._timeline = Timeline(source.rate, source.speed)
        self._emitted = 0

    def opened(self, request: Request) -> ExitStack:
        return ExitStack()

    def process(self, chunk: Chunk, shed: bool, work: WorkMeter) -> None:
        self._timeline.add(chunk)
        # The server mends and names samples that are not numbers, but a resampler would have spread them by then.
        samples = (
            chunk.samples if self.rate == self._timeline.rate else np.nan_to_num(chunk.samples, posinf=0, neginf=0)
        )
        began = time.perf_counter()
        self._emit(self._resampler.process(samples))
        work.add(began, len(samples) / self._timeline.rate)

    def finish(self, end: int) -> None:
        self._emit(self._resampler.flush())

    def report(self, is_lost: bool) -> StatusReport:
        return StatusReport(latency_ms=self._latency_ms)

    def _emit(self, samples: np.ndarray) -> None:
        for part, start, captured in self._timeline.place(self._emitted, len(samples), self.rate):
            self._publisher.microphones(samples[part], start, captured)
        self._emitted += len(samples)
