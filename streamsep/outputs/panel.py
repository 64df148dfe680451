"""The view on a terminal: a level meter for each source, or a progress bar, below the messages."""

import sys

from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.text import Text

from streamsep.outputs.lines import NO_TALKER, PlainView, clock, figures, speakers_to_show, write_result
from streamsep.wire.status import StatusReport

_RANGE_DB = 70
_WIDEST_METER = 50
_BESIDE_METER = 30  # columns
_WIDEST_NAME = 24  # for which the meters make room


class PanelView(PlainView):
    shows_each_status = True

    def __init__(self) -> None:
        super().__init__()
        self._console = Console(file=sys.stderr)
        self._live = Live(console=self._console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
        columns = (
            "{task.description}",
            MofNCompleteColumn(),
            BarColumn(),
            TimeRemainingColumn(elapsed_when_finished=True),
        )
        self._bar = Progress(*columns, console=self._console)
        self._task = self._bar.add_task("", start=False)
        self._drawn: object = None

    def draw(self, is_last: bool = False) -> None:
        shown = self._status or self._progress
        if shown is not self._drawn:
            self._drawn = shown
            self._live.start()
            self._live.update(self._panel(), refresh=True)
        if is_last:
            self._live.stop()
        while self._results:
            if sys.stdout and sys.stdout.isatty():  # the same terminal, where the line must go above the panel
                self._console.print(Text(self._results.popleft()), soft_wrap=True)
            else:
                write_result(self._results.popleft())
        while self._sentences:
            sentence = self._sentences.popleft()
            self._console.print(Text(sentence, "yellow" if sentence.startswith("Warning") else ""), soft_wrap=True)

    def _panel(self) -> RenderableType:
        if self._status:
            return self._meters(*self._status)
        unit, done, total = self._progress or ("", 0, 0)
        if unit != self._bar.tasks[0].description:
            self._bar.reset(self._task, description=unit)
        if not unit:
            return Text()
        self._bar.update(self._task, completed=done, total=total)
        return self._bar.get_renderable()

    def _meters(self, seconds: float, report: StatusReport) -> Text:
        speakers = speakers_to_show(report)
        beside = _BESIDE_METER + min(max(map(cell_len, speakers.values()), default=0), _WIDEST_NAME)
        width = max(0, min(_WIDEST_METER, self._console.width - beside))
        full, empty, degrees = ("#", ".", " deg") if self._console.options.ascii_only else ("█", "·", "°")
        text = Text(no_wrap=True, overflow="crop")
        for index, level in enumerate(report.levels_db or report.input_levels_db):
            lit = round(width * min(max(1 + level / _RANGE_DB, 0), 1))
            is_active = not report.active or report.active[index]
            text.append(f"source {index + 1:<3}" if report.active else f"mic {index:<4}")
            text.append(full * lit, "green" if is_active else "bright_black")
            text.append(empty * (width - lit), "bright_black")
            text.append(f" {level:4.0f} dB")
            if report.azimuths_deg and report.azimuths_deg[index] is not None:
                text.append(f" {report.azimuths_deg[index]:4.0f}{degrees}")
            text.append(f"  {speakers[index + 1]}\n" if index + 1 in speakers else "\n")
        facts = [clock(seconds), *[NO_TALKER] * report.is_waiting_for_talkers, *figures(report)]
        text.append("  ".join(facts), "" if report.device == "ok" else "bold red")
        return text
