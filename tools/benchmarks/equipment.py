"""The figures of docs/equipment.md, through the commands, on the set-ups and gatherings of STREAMSEP_SHARED.

python -m tools.benchmarks.equipment [PART ...] [--write]
"""

import sys
import tempfile
from collections.abc import Callable
from contextlib import redirect_stderr
from functools import partial
from io import StringIO
from pathlib import Path
from typing import Any

from offline.data import data_path, given_folder, rendered, shared_module
from offline.pages import publish_table, run_parts
from streamsep import cli
from streamsep.runs.summary import read_summary

PAGE = "equipment.md"
COMMANDS = ("replay", "--speed", "max", "--latency", "32"), ("offline",)
GATHERINGS = "team4", "debate4", "phone3", "office4", "bench4"
FIGURES = {
    "found": "Found",
    "der": "Diarization error",
    "kept": "Kept",
    "openings": "Openings",
    "speech_db": "Speech (dB)",
}


def run_on(scene: Path, command: tuple[str, ...], out: Path, has_array: bool = True) -> None:
    array = ["--array", str(scene / "array.csv")] * (has_array and (scene / "array.csv").exists())
    with redirect_stderr(StringIO()):
        mix = str(next(scene.glob("mix.*")))
        assert cli.run([*command, mix, "--sources", "auto", "--pause", "0.6", *array, "--out", str(out)]) == 0


def scored(scene: Path, command: tuple[str, ...], has_array: bool = True) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as out:
        run_on(scene, command, Path(out), has_array)
        is_named = any("The array does not match" in warning for warning in read_summary(Path(out))["warnings"])
        return shared_module("score_gathering").score(scene, Path(out)) | {"is_named": is_named}


def _table(name: str, renderers: dict[str, Callable[[Path], None]], write: bool) -> None:
    rows = []
    for scene, render in renderers.items():
        runs = [scored(rendered(f"{name}-{scene}", render), command) for command in COMMANDS]
        cells = [", ".join(str(run[figure]) for run in runs) for figure in FIGURES]
        rows.append([scene + " †" * any(run["is_named"] for run in runs), runs[0]["talkers"], *cells])
    publish_table(PAGE if write else None, name, ["Scene", "Talkers", *FIGURES.values()], rows)


def setups(write: bool) -> None:
    module = shared_module("setups")
    _table("setups", {name: partial(module.render, each, module.Cast()) for name, each in module.SETUPS.items()}, write)


def gatherings(write: bool) -> None:
    module = shared_module("gatherings")
    _table("gatherings", {name: partial(module.render, module.GATHERINGS[name]) for name in GATHERINGS}, write)


def real(write: bool) -> None:
    rows = []
    for scene in sorted(data_path("real").iterdir()):
        runs = [scored(scene, command, has_array) for has_array in (True, False) for command in COMMANDS]
        found = [f"{runs[n]['found']}, {runs[n + 1]['found']}" for n in (0, 2)]
        rows.append([scene.name + " †" * any(run["is_named"] for run in runs), runs[0]["talkers"], *found])
    publish_table(PAGE if write else None, "real", ["Recording", "Talkers", "Found", "Without its array file"], rows)


def import_shared_scripts() -> None:
    if not (folder := given_folder()) or not (folder / "setups.py").exists():
        sys.exit("These scenes have no stand-ins: STREAMSEP_SHARED must name a folder with setups.py.")
    sys.path.append(str(folder))  # its scripts import one another


if __name__ == "__main__":
    import_shared_scripts()
    run_parts(__doc__, setups, gatherings, real)
