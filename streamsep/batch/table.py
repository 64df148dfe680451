"""summary.csv: a row for each recording."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from streamsep.batch.job import Job, Outcome
from streamsep.configure import method_for
from streamsep.evaluation.metrics import METRICS
from streamsep.outputs.receipts import first_line, replace_file

NAME = "summary.csv"
# Later releases may add columns at the end.
_FIRST_COLUMNS = ("input", "output", "status", "mode", "method", "sources", "seconds", "rtf", *METRICS, "message")
_BY_TURNS = {"diarization_error": 3, "diarization_error_no_collar": 3, "turn_sdr_gain": 2, "speech_gain": 2}  # digits
COLUMNS = (*_FIRST_COLUMNS, *_BY_TURNS, "words")


def is_summary(path: Path) -> bool:
    """Whether a batch wrote this file, which a later one may then replace."""
    return (first_line(path) or b"").decode("utf-8-sig", "replace").startswith(",".join(_FIRST_COLUMNS))


def write_table(path: Path, jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> None:
    text = io.StringIO()
    text.write(",".join(COLUMNS) + "\r\n")
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_row, jobs, outcomes))
    # Without the byte-order mark, Excel garbles accents.
    replace_file(path, text.getvalue().encode("utf-8-sig", "backslashreplace"))


def _row(job: Job, outcome: Outcome) -> list[str | float | None]:
    """Paths are absolute, so that no file's name can pass for a formula, a number or a date."""
    request, summary = job.trial.request, outcome.summary
    cells = [
        *(str(job.trial.inputs[0]), str(job.folder), outcome.status, job.trial.mode),
        summary.get("method") or method_for(request.sources, request.method),
        summary.get("sources", request.sources),
        round(summary["samples"] / summary["output_rate"], 3) if summary else None,
        round(summary["rtf"], 4) if summary else None,
        *(_rounded(outcome.scores.get(name), 2) for name in METRICS),
        " ".join(outcome.message.split()),
        *(_rounded(outcome.scores.get(name), digits) for name, digits in _BY_TURNS.items()),
        outcome.words,
    ]
    return [f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@")) else cell for cell in cells]


def _rounded(score: float | None, digits: int) -> float | None:
    return None if score is None else round(score, digits)
