"""Assessments as a table or as JSON."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from streamsep.evaluation.assessment import Assessment
from streamsep.evaluation.by_turns import ByTurns
from streamsep.evaluation.diarization import COLLAR_SECONDS, Diarization
from streamsep.evaluation.intelligibility import Estoi
from streamsep.evaluation.metrics import METRICS, Score, means

FORMAT = "streamsep-evaluation"
VERSION = 1

_RUN_FACTS = ("method", "mode", "rtf", "latency_ms")
_MEASURES = ("by_turns", "estoi", "diarization", "diarization_no_collar")


def as_table(assessments: Sequence[Assessment]) -> str:
    """A block for each run, and then their means side by side."""
    blocks = []
    for each in assessments:
        if each.scores:
            title = f"{each.name}, from {each.span.start:g} to {each.span.end:g} s, in dB"
            blocks.append(f"{title}\n{score_table(each.scores, each.by_turns, each.estoi)}")
        if each.diarization and each.diarization_no_collar:
            blocks.append(
                f"Diarization error rate of {each.name}: {_parts(each.diarization)}, "
                f"with a collar of {COLLAR_SECONDS} s\nWithout a collar: {_parts(each.diarization_no_collar)}"
            )
    if len(assessments) > 1 and any(each.scores for each in assessments):
        more = [_more_columns(each.by_turns, each.estoi) for each in assessments]
        titles = list(dict.fromkeys(title for columns in more for title in columns))
        rows = [
            [each.name, *_decibels(means(each.scores)), *(own.get(t, ["-"])[-1] for t in titles), *_speed(each)]
            for each, own in zip(assessments, more, strict=True)
        ]
        blocks.append(f"Means, in dB\n{_aligned(['Run', *METRICS.values(), *titles, 'RTF', 'Latency'], rows)}")
    return "\n\n".join(blocks)


def score_table(scores: list[Score], by_turns: ByTurns | None, estoi: Estoi | None) -> str:
    """A row for each reference, and their mean."""
    more = _more_columns(by_turns, estoi)
    rows = [
        [str(pair.reference), str(pair.source), *_decibels(asdict(pair))]
        + [column[pair.reference - 1] for column in more.values()]
        for pair in scores
    ]
    rows.append(["mean", "", *_decibels(means(scores)), *(column[-1] for column in more.values())])
    lines = [_aligned(["Reference", "Source", *METRICS.values(), *more], rows)]
    if by_turns:
        lines.append("The turn SDR gain fits a new filter in each true turn, and counts a talker with no source as 0.")
        lines.append(f"Speech gain, of all the talkers together: {by_turns.speech_gain:z.1f} dB")
    if estoi and estoi.mixture is not None:
        lines.append(f"ESTOI goes from 0 to 1. The mixture's is {estoi.mixture:z.2f}.")
    return "\n".join(lines)


def _more_columns(by_turns: ByTurns | None, estoi: Estoi | None) -> dict[str, list[str]]:
    """Each has a cell for every reference, and then the mean."""
    columns = {}
    if by_turns:
        columns["Turn SDR gain"] = [_number(each, "{:z.1f}") for each in (*by_turns.references, by_turns.turn_sdr_gain)]
    if estoi:
        columns["ESTOI"] = [_number(each, "{:z.2f}") for each in (*estoi.references, estoi.mean)]
    return columns


def _parts(error: Diarization) -> str:
    parts = f"missed {error.missed:.3f}, false alarm {error.false_alarm:.3f}, confusion {error.confusion:.3f}"
    return f"{error.error_rate:.3f} ({parts})"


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
            **{name: getattr(each, name) and asdict(getattr(each, name)) for name in _MEASURES},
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
