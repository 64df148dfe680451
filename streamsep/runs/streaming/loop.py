"""The stream loop: read, keep up with the input, count what is lost, and report."""

import gc
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Protocol

import numpy as np

from streamsep.inputs.base import Chunk, Input
from streamsep.inputs.microphones import Channels
from streamsep.outputs.folder import make_folder
from streamsep.outputs.view import View
from streamsep.outputs.wav import WavWriter
from streamsep.runs.request import Request
from streamsep.runs.stop import Stop
from streamsep.runs.streaming.meters import LevelMeter, WorkMeter
from streamsep.wire.publisher import Publisher
from streamsep.wire.status import StatusReport

SHED_SECONDS = 0.1  # this much more than one step behind, learning is skipped
DROP_SECONDS = 2.0  # this far behind, audio is dropped until the loop has caught up

_REPORT_SECONDS = 0.095  # so that an input that has gone quiet still gets a report for each poll
_REPORT_AUDIO_SECONDS = 0.25
_REPEAT_SECONDS = 60
_WARNINGS_KEPT = 100
_SWITCH_SECONDS = 0.001

_SHEDDING = "This computer is not keeping up, so some learning is skipped."
_DROPPING = (
    "This computer fell too far behind, so audio was dropped: "
    "use a lighter method or a lower --rate, or --speed max for a recording."
)
_OVERFLOW = "The input lost some audio before it got here, which leaves a gap."


class Stage(Protocol):
    """What is done with the microphones."""

    step: int  # input samples that are best given at once
    rate: int  # of its output
    threads: int
    channels: tuple[int, ...]  # of the input, that it is given

    def opened(self, request: Request) -> ExitStack:
        """Create the outputs, which the result closes."""

    def process(self, chunk: Chunk, shed: bool, work: WorkMeter) -> None: ...

    def finish(self, end: int) -> None:
        """Flush. `end` is the input's length, with its gaps."""

    def report(self, is_lost: bool) -> StatusReport:
        """A new report, with the fields that it knows."""


class StreamLoop:
    def __init__(
        self, source: Input, channels: Channels, stage: Stage, publisher: Publisher | None, view: View
    ) -> None:
        self._source, self._stage, self._publisher, self._view = source, stage, publisher, view
        self._channels = channels
        self._given, self._metered = (
            _picking(each, source.channels) for each in (stage.channels, channels.microphones)
        )
        self._shed_seconds = SHED_SECONDS + stage.step / source.rate / source.speed
        self._levels = LevelMeter(len(channels.microphones))
        self._position = self._dropped = 0  # at the input's rate
        self._late = 0.0
        self._is_dropping = False
        self._news: list[str] = []
        self._warned_at: dict[str, float] = {}
        self.work = WorkMeter(stage.threads)
        self.warnings: list[str] = []
        self.status = stage.report(False)  # the newest

    @property
    def samples(self) -> int:
        """The output's length so far."""
        return self._at_output_rate(self._position)

    def run(self, request: Request, stop: Stop) -> bool:
        """Until the input ends, its duration has passed or a stop is requested. False if it never started."""
        source, stage = self._source, self._stage
        stop.is_running = True
        if self._publisher:
            self._publisher.wait_for_subscribers(request.wait_subscribers)
        if stop.requested:
            return False
        end = max(1, round(request.duration * source.rate)) if request.duration else sys.maxsize
        with _prompt_interpreter(), ExitStack() as outputs:
            source.start(stage.step)
            outputs.enter_context(stage.opened(request))
            record = None
            if request.record:
                make_folder(request.record.parent)
                record = WavWriter(request.record, source.rate, len(self._channels.recorded), request.overwrite)
                outputs.callback(record.close)
            self.work = WorkMeter(stage.threads)
            report_time, report_position = time.monotonic() + _REPORT_SECONDS, 0.0
            while not stop.requested and self._position < end and (chunk := source.read()):
                if chunk.start + len(chunk.samples) > end:
                    start = min(chunk.start, end)
                    chunk = Chunk(chunk.samples[: end - start], start, chunk.time, chunk.late)
                self._take(chunk)
                if record and len(chunk.samples):
                    record.write(chunk.samples.take(self._channels.recorded, axis=1), chunk.start)
                is_due = time.monotonic() >= report_time and (not len(chunk.samples) or self._is_watched())
                if is_due or self._position >= report_position:
                    self._report()
                    report_time = time.monotonic() + _REPORT_SECONDS
                    report_position = self._position + _REPORT_AUDIO_SECONDS * source.rate
            stage.finish(self._position)
            if record:
                record.pad_to(self._position)
            self._report()
        return True

    def _take(self, chunk: Chunk) -> None:
        if chunk.start > self._position and not (self._source.is_lost or self._is_dropping):
            self._warn_rarely(_OVERFLOW)
        self._dropped += chunk.start - self._position
        self._position, self._late = chunk.start + len(chunk.samples), chunk.late
        self._is_dropping = chunk.late > (SHED_SECONDS if self._is_dropping else DROP_SECONDS)
        if self._is_dropping:
            self._dropped += len(chunk.samples)
            self._warn_rarely(_DROPPING)
        elif len(chunk.samples):
            given = chunk._replace(samples=self._given(chunk.samples)) if self._given else chunk
            self._stage.process(given, chunk.late > self._shed_seconds, self.work)
            self._levels.add(self._metered(chunk.samples) if self._metered else chunk.samples)

    def _is_watched(self) -> bool:
        """Otherwise the reports that the audio's progress brings are enough."""
        return self._view.shows_each_status or (self._publisher is not None and self._publisher.takes("status/"))

    def _report(self) -> None:
        source = self._source
        is_lost = source.is_lost
        report = self._stage.report(is_lost)
        while source.notices:
            self._news.append(source.notices.popleft())
        if report.unlearned_blocks > self.status.unlearned_blocks:
            self._warn_rarely(_SHEDDING)
        news, self._news = [*self._news, *report.warnings], []
        report.input_levels_db = self._levels.take(is_lost)
        report.load, report.backlog_ms = round(self.work.take_load(), 4), round(1000 * self._late, 1)
        report.dropped_samples = self._at_output_rate(self._dropped)
        report.device, report.warnings = "lost" if is_lost else "ok", news
        self.status = report
        for sentence in news:
            self._view.warn(sentence)
            if sentence not in self.warnings and len(self.warnings) < _WARNINGS_KEPT:
                self.warnings.append(sentence)
        self._view.status(self._position / source.rate, self.status)
        if self._publisher:
            self._publisher.status(self.status)

    def _warn_rarely(self, sentence: str) -> None:
        now = time.monotonic()
        if sentence not in self._warned_at or now - self._warned_at[sentence] > _REPEAT_SECONDS:
            self._warned_at[sentence] = now
            self._news.append(sentence)

    def _at_output_rate(self, samples: int) -> int:
        return round(samples * self._stage.rate / self._source.rate)


def open_publisher(request: Request, rate: int, stop: Stop, lossless: bool = False) -> Publisher:
    endpoint = request.publish or ""
    return Publisher(endpoint, rate, security=request.security, lossless=lossless, stopping=lambda: stop.requested)


def announce(publisher: Publisher, request: Request, view: View) -> None:
    count = request.wait_subscribers
    waiting = f" and waiting for {count} subscriber{'s' * (count > 1)}" if count else ""
    view.say(f"Publishing on {publisher.endpoint}{waiting} (Ctrl-C stops).")


def _picking(channels: tuple[int, ...], available: int) -> Callable[[np.ndarray], np.ndarray] | None:
    """What takes these channels from an input's samples, or None if they are just what it has."""
    indices = np.array(channels)
    return None if channels == tuple(range(available)) else lambda samples: samples.take(indices, axis=1)


@contextmanager
def _prompt_interpreter() -> Iterator[None]:
    """Remove two pauses longer than a hop: a collection through all of numba's objects, and waits for the GIL."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval)
