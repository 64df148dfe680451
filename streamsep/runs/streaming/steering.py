"""Carry out commands from another thread, between two steps of a stream."""

from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from threading import Lock

from streamsep.commands import Command
from streamsep.errors import UsageError
from streamsep.inputs.base import Chunk
from streamsep.pipeline.stream import Pipeline
from streamsep.runs.request import Request
from streamsep.runs.streaming.loop import Stage
from streamsep.runs.streaming.meters import WorkMeter
from streamsep.wire.control import Reply
from streamsep.wire.status import StatusReport

_PATIENCE_SECONDS = 3  # with a step that goes on and on, as when --speed max waits for a subscriber
_COMMANDS_TOLD = 100  # in one report
_FROM_REPORT = "device", "faults", "load", "latency_ms", "backlog_ms", "dropped_samples", "max_sources"


class Steered:
    """A `Stage` whose pipeline takes commands whenever it is idle, so also while the input is awaited or lost."""

    def __init__(self, stage: Stage, pipeline: Pipeline) -> None:
        self._stage, self._pipeline = stage, pipeline
        self.step, self.rate, self.threads, self.channels = stage.step, stage.rate, stage.threads, stage.channels
        self._in_use = Lock()
        self._waiting = Lock()  # held by a command, since a stream that is never idle would always win `_in_use`
        self._untold: deque[Command] = deque(maxlen=_COMMANDS_TOLD)
        self._failure: Exception | None = None

    def opened(self, request: Request) -> ExitStack:
        return self._stage.opened(request)

    def process(self, chunk: Chunk, shed: bool, work: WorkMeter) -> None:
        with self._between_commands():
            self._stage.process(chunk, shed, work)

    def finish(self, end: int) -> None:
        with self._between_commands():
            self._stage.finish(end)

    def report(self, is_lost: bool) -> StatusReport:
        with self._between_commands():
            report = self._stage.report(is_lost)
            report.commands = [command.to_json() for command in self._untold]
            self._untold.clear()
            return report

    def obey(self, command: Command, latest: StatusReport) -> Reply:
        """From any thread. `latest` is the loop's newest report."""
        with self._waiting:
            if not self._in_use.acquire(timeout=_PATIENCE_SECONDS):
                raise UsageError(f"The stream was busy for {_PATIENCE_SECONDS} s, so nothing was done: try again.")
        try:
            if command.name == "status":
                report = latest.to_json()
                return asdict(self._pipeline.state()) | {name: report[name] for name in _FROM_REPORT}
            self._pipeline.apply(command)
            if command.name == "heading" and (stale := [each for each in self._untold if each.name == "heading"]):
                self._untold.remove(stale[0])
            self._untold.append(command)
            return {}
        except UsageError:
            raise
        except Exception as error:  # it ends the stream, as it would have on the stream's own thread
            self._failure = error
            raise UsageError(f"{command.name} failed ({error!r}), so the stream ends.") from error
        finally:
            self._in_use.release()

    @contextmanager
    def _between_commands(self) -> Iterator[None]:
        with self._waiting, self._in_use:
            if self._failure:
                raise self._failure
            yield
