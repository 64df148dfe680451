"""The equipment of docs/results.md, through the commands, on the set-ups and gatherings of STREAMSEP_SHARED.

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

PAGE = "results.md"
COMMANDS = ("replay", "--speed", "max", "--latency", "32"), ("offline",)
GATHERINGS = "team4", "debate4", "phone3", "office4", "bench4"
FIGURES = {
    "found": "Found",
    "der": "Error without collar",
    "kept": "Kept",
    "speech_db": "Speech gain",
}


def run_on(scene: Path, command: tuple[str, ...], out: Path) -> None:
    array = ["--array", str(scene / "array.csv")] * (scene / "array.csv").exists()
    with redirect_stderr(StringIO()):
        mix = str(next(scene.glob("mix.*")))
        assert cli.run([*command, mix, "--sources", "auto", "--pause", "0.6", *array, "--out", str(out)]) == 0


def scored(scene: Path, command: tuple[str, ...]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as out:
        run_on(scene, command, Path(out))
        is_named = any("The array does not match" in warning for warning in read_summary(Path(out))["warnings"])
        return shared_module("score_gathering").score(scene, Path(out)) | {"is_named": is_named}


def _table(name: str, renderers: dict[str, Callable[[Path], None]], write: bool) -> None:
    rows = []
    for scene, render in renderers.items():
        runs = [scored(rendered(f"{name}-{scene}", render), command) for command in COMMANDS]
        cells = [", ".join(str(run[figure]) for run in runs) for figure in FIGURES]
        cells[0] += f" of {runs[0]['talkers']}"
        rows.append([scene + " †" * any(run["is_named"] for run in runs), *cells])
    publish_table(PAGE if write else None, name, ["Scene", *FIGURES.values()], rows)


def setups(write: bool) -> None:
    module = shared_module("setups")
    _table("setups", {name: partial(module.render, each, module.Cast()) for name, each in module.SETUPS.items()}, write)


def held_out(write: bool) -> None:
    """The set-ups that can tell people apart, with other voices, seats, turns and noise. Never tune on these."""
    module, rows = shared_module("setups"), []
    cast = module.Cast(("533", "1688", "2414"), (50, 160, 105), ("IB4004", 900), 0.5, seed=77)
    names = [name for name in module.SETUPS if "mono" not in name]
    scenes = [rendered(f"held-out-{name}", partial(module.render, module.SETUPS[name], cast)) for name in names]
    for mode, command in zip(("Live", "Offline"), COMMANDS, strict=True):
        runs = [scored(scene, command) for scene in scenes]
        wrong = [name for name, run in zip(names, runs, strict=True) if run["found"] != run["talkers"]]
        error, kept = sum(run["der"] for run in runs) / len(runs), min(run["kept"] for run in runs)
        rows.append([mode, f"{len(runs) - len(wrong)} of {len(runs)}", ", ".join(wrong), f"{error:.2f}", kept])
    header = ["", "Counted", "Miscounted", "Mean error without collar", "Least kept"]
    publish_table(PAGE if write else None, "held_out_setups", header, rows)


def gatherings(write: bool) -> None:
    module = shared_module("gatherings")
    _table("gatherings", {name: partial(module.render, module.GATHERINGS[name]) for name in GATHERINGS}, write)


def real(write: bool) -> None:
    rows = []
    for scene in sorted(data_path("real").iterdir()):
        runs = [scored(scene, command) for command in COMMANDS]
        found = f"{runs[0]['found']}, {runs[1]['found']} of {runs[0]['talkers']}"
        rows.append([scene.name + " †" * any(run["is_named"] for run in runs), found])
    publish_table(PAGE if write else None, "real", ["Recording", "Found"], rows)


def import_shared_scripts() -> None:
    if not (folder := given_folder()) or not (folder / "setups.py").exists():
        sys.exit("These scenes have no stand-ins: STREAMSEP_SHARED must name a folder with setups.py.")
    sys.path.append(str(folder))  # its scripts import one another


if __name__ == "__main__":
    import_shared_scripts()
    run_parts(__doc__, setups, held_out, gatherings, real)
