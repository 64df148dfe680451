"""The view for a log: plain lines."""

import sys
import time
from collections import deque
from contextlib import suppress

from streamsep.errors import printable
from streamsep.outputs.view import View
from streamsep.turns import speaker_of
from streamsep.wire.status import StatusReport

NO_TALKER = "no talker yet"
_LINE_SECONDS = 5


class PlainView(View):
    """Calls only note what to show, and `draw` shows it, so a paused terminal or a full pipe never stalls audio."""

    def __init__(self) -> None:
        self._sentences: deque[str] = deque(maxlen=1000)
        self._results: deque[str] = deque()
        self._progress: tuple[str, int, int] | None = None
        self._status: tuple[float, StatusReport] | None = None
        self._next_line, self._last_line = time.monotonic(), ""

    def say(self, sentence: str) -> None:
        self._sentences.append(printable(sentence).replace("\n", "?"))

    def result(self, line: str) -> None:
        self._results.append(printable(line).replace("\n", "?"))

    def progress(self, done: int, total: int, unit: str = "Iteration") -> None:
        self._progress = unit, done, total

    def end_progress(self) -> None:
        self._progress = None

    def status(self, seconds: float, report: StatusReport) -> None:
        self._status = seconds, report

    def draw(self, is_last: bool = False) -> None:
        while self._results:
            write_result(self._results.popleft())
        while self._sentences:
            _write(self._sentences.popleft())
        progress = self._progress  # which may end meanwhile
        if (progress or self._status) and (is_last or time.monotonic() >= self._next_line):
            self._next_line = time.monotonic() + _LINE_SECONDS
            if (line := self._line(progress)) != self._last_line or self._status:
                self._last_line = line
                _write(line)

    def _line(self, progress: tuple[str, int, int] | None) -> str:
        if self._status is None:
            return "{} {} of {}".format(*progress or ())
        seconds, report = self._status
        levels = " ".join(f"{level:.0f}" for level in report.levels_db or report.input_levels_db)
        azimuths = " ".join("-" if azimuth is None else f"{azimuth:.0f}" for azimuth in report.azimuths_deg or ())
        heard = f"{NO_TALKER}  microphones {levels} dB" if report.is_waiting_for_talkers else f"levels {levels} dB"
        parts = [clock(seconds), heard, azimuths and f"azimuths {azimuths} deg", *figures(report)]
        parts += [f"source {source}: {speaker}" for source, speaker in speakers_to_show(report).items()]
        return "  ".join(filter(None, parts))


def clock(seconds: float) -> str:
    return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{int(seconds % 60):02d}"


def speakers_to_show(report: StatusReport) -> dict[int, str]:
    """Who has each source, unless its number says so."""
    labels = enumerate(report.speakers or (), 1)
    return {source: printable(label) for source, label in labels if label and label != speaker_of(source)}


def figures(report: StatusReport) -> list[str]:
    """What follows the levels."""
    parts = [f"load {report.load:.0%}"]
    if report.latency_ms:
        parts.append(f"latency {report.latency_ms:.0f} ms")
    parts.append(f"dropped {report.dropped_samples}")
    if report.unlearned_blocks:
        parts.append(f"unlearned {report.unlearned_blocks}")
    return parts if report.device == "ok" else [*parts, "INPUT LOST"]


def write_result(line: str) -> None:
    """Unbuffered, so that a pipe gets each line at once. A reader that has gone ends nothing."""
    with suppress(OSError, ValueError, AttributeError):
        data = f"{line}\n".encode(sys.stdout.encoding, "backslashreplace")
        getattr(sys.stdout.buffer, "raw", sys.stdout.buffer).write(data)


def _write(line: str) -> None:
    if sys.stderr:
        sys.stderr.write(line + "\n")
