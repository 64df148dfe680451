"""Assessments as a table or as JSON."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from streamsep.evaluation.assessment import Assessment
from streamsep.evaluation.metrics import METRICS, Score, means

FORMAT = "streamsep-evaluation"
VERSION = 1

_RUN_FACTS = ("method", "mode", "rtf", "latency_ms")


def as_table(assessments: Sequence[Assessment]) -> str:
    """A block for each run, and then their means side by side."""
    blocks = []
    for each in assessments:
        if each.scores:
            title = f"{each.name}, from {each.span.start:g} to {each.span.end:g} s, in dB"
            blocks.append(f"{title}\n{score_table(each.scores)}")
        if error := each.diarization:
            parts = f"missed {error.missed:.3f}, false alarm {error.false_alarm:.3f}, confusion {error.confusion:.3f}"
            blocks.append(f"Diarization error rate of {each.name}: {error.error_rate:.3f} ({parts})")
    if len(assessments) > 1 and any(each.scores for each in assessments):
        rows = [[each.name, *_decibels(means(each.scores)), *_speed(each)] for each in assessments]
        blocks.append(f"Means, in dB\n{_aligned(['Run', *METRICS.values(), 'RTF', 'Latency'], rows)}")
    return "\n\n".join(blocks)


def score_table(scores: list[Score]) -> str:
    """A row for each reference, and their mean."""
    rows = [[str(pair.reference), str(pair.source), *_decibels(asdict(pair))] for pair in scores]
    rows.append(["mean", "", *_decibels(means(scores))])
    return _aligned(["Reference", "Source", *METRICS.values()], rows)


def as_json(assessments: Sequence[Assessment]) -> str:
    runs = [
        {
            "name": each.name,
            **{fact: each.summary.get(fact) for fact in _RUN_FACTS},
            "from": each.span.start,
            "to": each.span.end,
            "mean": means(each.scores),
            "references": [asdict(pair) for pair in each.scores],
            "over_time": _over_time(each),
            "diarization": each.diarization and asdict(each.diarization),
            "warnings": each.warnings,
        }
        for each in assessments
    ]
    return json.dumps({"format": FORMAT, "version": VERSION, "runs": runs}, indent=2)


def _over_time(assessment: Assessment) -> dict[str, Any] | None:
    if assessment.seconds is None or assessment.gains is None:
        return None
    gains = [[None if np.isnan(gain) else round(gain, 2) for gain in column] for column in assessment.gains.T.tolist()]
    return {"seconds": assessment.seconds.tolist(), "sdr_gain": gains}


def _decibels(values: dict[str, Any]) -> list[str]:
    return [_number(values[metric], "{:z.1f}") for metric in METRICS]


def _speed(assessment: Assessment) -> list[str]:
    summary = assessment.summary
    latency = None if summary.get("mode") == "offline" else summary.get("latency_ms")
    return [_number(summary.get("rtf"), "{:.3f}"), _number(latency, "{:.0f} ms")]


def _number(value: object, form: str) -> str:
    return form.format(value) if isinstance(value, int | float) else "-"


def _aligned(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [header, *rows]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join("  ".join([line[0].ljust(first), *map(str.rjust, line[1:], widths)]) for line in lines)
