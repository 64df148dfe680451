"""run.json: what a run was given, and how it went. It is written last, so it marks a run that has ended."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamsep.errors import UsageError
from streamsep.outputs.folder import SUMMARY_NAME
from streamsep.outputs.receipts import replace_file
from streamsep.textfiles import read_text
from streamsep.version import __version__

if TYPE_CHECKING:
    from streamsep.pipeline.offline_path import OfflinePath
    from streamsep.pipeline.path import Path as StreamPath
    from streamsep.pipeline.path import Status

FORMAT = "streamsep-run"
VERSION = 1

Summary = dict[str, Any]


def new_summary(**facts: Any) -> Summary:
    return {"format": FORMAT, "version": VERSION, "streamsep": __version__, **facts}


def direction_facts(status: "Status") -> Summary:
    """Nothing without an array, and elevations only of talkers."""
    facts = {"azimuths_deg": status.azimuths_deg, "elevations_deg": status.elevations_deg}
    return {name: angles for name, angles in facts.items() if angles is not None}


def unassigned_facts(path: "StreamPath | OfflinePath") -> Summary:
    return {"unassigned_s": round(path.unassigned_seconds, 2)} if path.has_unassigned else {}


def write_summary(folder: Path, summary: Summary) -> None:
    """One key on each line, so that the lists do not bury the figures."""
    lines = [f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in summary.items()]
    replace_file(folder / SUMMARY_NAME, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def read_summary(folder: Path) -> Summary:
    path = folder / SUMMARY_NAME
    text = read_text(path)
    try:
        summary = json.loads(text)
    except (ValueError, RecursionError):
        summary = None
    if not isinstance(summary, dict) or summary.get("format") != FORMAT or type(summary.get("version")) is not int:
        raise UsageError(f"{path} was not written by streamsep, or is damaged: run the separation again.")
    if summary["version"] > VERSION:
        raise UsageError(f"{path} has format version {summary['version']}: upgrade streamsep to read it.")
    return summary
