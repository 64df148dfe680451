"""A batch's progress on standard error: a line for each recording and, on a terminal, a bar below them."""

from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.text import Text

from streamsep.batch.job import Job, Outcome
from streamsep.errors import printable


class BatchProgress:
    def __init__(self, total: int) -> None:
        console = Console(stderr=True)
        columns = "Recordings", MofNCompleteColumn(), BarColumn(), TimeRemainingColumn()
        self._bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
        self._task = self._bar.add_task("", total=total)
        self._finished, self._total = 0, total

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.live.stop()

    def add(self, job: Job, outcome: Outcome) -> None:
        self._finished += 1
        self._bar.advance(self._task)
        line = f"[{self._finished}/{self._total}] {outcome.status:6} {job.name}"
        style = "red" if outcome.status == "failed" else "yellow" * bool(outcome.message)
        self.say(f"{line}: {outcome.message}" if outcome.message else line, style)

    def say(self, sentence: str, style: str = "") -> None:
        """A file's name may hold anything, and must not steer the terminal."""
        self._bar.console.print(Text(printable(sentence).replace("\n", "?"), style), soft_wrap=True)
