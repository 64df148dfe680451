"""The figures of docs/robots.md, through the commands, on the gatherings of STREAMSEP_SHARED.

python -m tools.benchmarks.robots [PART ...] [--write]
"""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from offline.data import RATE, rendered, shared_module
from offline.pages import publish_table, run_parts
from tools.benchmarks.equipment import COMMANDS, import_shared_scripts, run_on, scored
from tools.scenes.meetings import read_meeting

PAGE = "robots.md"
STREAM = COMMANDS[0]
LATE_SECONDS, TAIL_SECONDS = 0.1, 0.25


def scene(name: str) -> Path:
    """One of gatherings.py, or one with other voices, seats, arrays and timelines that was not used in tuning."""
    module = shared_module("gatherings")
    gathering, seat, known = module.Gathering, module.Seat, module.GATHERINGS
    table = seat("367", 310, 1.1), seat("1688", 40, 1.4), seat("533", 130, 1.2), seat("3005", 215, 1.0)
    moving = replace(table[0], moves=(45, 265)), replace(table[1], moves=(75, 310)), *table[2:]
    recipes = known | {
        "robot3-still": replace(known["robot3"], turns_by=0),
        "foyer20": gathering("ring6", 0.55, visitors=20, noise="dishes", snr_db=15, seed=51),
        "rover3": gathering("square4", 0.45, table[1:], ("TS3004d", 300), turns_by=60, seed=52),
        "studio4": gathering("ring7", 0.4, table, ("IB4010", 300), seed=53),
        "shuffle3": gathering("ring4", 0.45, moving, ("IB4004", 300), seed=54),
    }
    return rendered(f"gatherings-{name}", partial(module.render, recipes[name]))


def _cells(figures: dict[str, Any], *names: str) -> list[Any]:
    return [f"{figures['found']} of {figures['talkers']}", *(figures[name] for name in names)]


def visitors(write: bool) -> None:
    rows = []
    for name in "lobby20", "foyer20":
        flags = "--max-sources", "4", "--forget-after", "10"
        rows.append([name, *_cells(scored(scene(name), (*STREAM, *flags)), "der", "heard")])
    publish_table(PAGE if write else None, "visitors", ["Scene", "Speakers", "Diarization error", "Heard"], rows)


def turning(write: bool) -> None:
    rows = [["robot3", "A still array", *_cells(scored(scene("robot3-still"), STREAM), "der", "gain_db")]]
    with tempfile.TemporaryDirectory() as folder:
        for name in "robot3", "rover3":
            given, late = scene(name) / "heading.csv", Path(folder, "late.csv")
            delayed = np.loadtxt(given, delimiter=",", skiprows=1) + np.array([LATE_SECONDS, 0])
            np.savetxt(late, delayed, "%g", ",", header="time_s,heading_deg", comments="")
            runs = {
                "Headings": (*STREAM, "--heading", str(given)),
                "Headings 100 ms late": (*STREAM, "--heading", str(late)),
                "No headings": STREAM,
            }
            rows += [[name, label, *_cells(scored(scene(name), run), "der", "gain_db")] for label, run in runs.items()]
    publish_table(
        PAGE if write else None, "turning", ["Scene", "Run", "Talkers", "Diarization error", "Turn SDR gain"], rows
    )


def _gains_and_levels(folder: Path, inside: list[int], *flags: str) -> tuple[int, np.ndarray, np.ndarray]:
    """The sources; the gain of each talker `inside`; and speech.wav's level while another sounds without those."""
    meeting = read_meeting(folder)
    with tempfile.TemporaryDirectory() as out:
        run_on(folder, (*STREAM, *flags), Path(out))
        sources = np.stack([soundfile.read(path)[0] for path in sorted(Path(out).glob("source_*.wav"))], 1)
        speech = soundfile.read(Path(out, "speech.wav"))[0]
    gains, sounds = meeting.gains(sources)[0], np.zeros(meeting.references.T.shape, bool)
    for turn in meeting.turns:
        sounds[turn["talker"] - 1, int(turn["start"] * RATE) : int((turn["end"] + TAIL_SECONDS) * RATE)] = True
    others = np.delete(sounds, inside, 0) & ~sounds[inside].any(0)
    return sources.shape[1], gains[inside], 10 * np.log10([np.mean(speech[each] ** 2) + 1e-20 for each in others])


def zones(write: bool) -> None:
    rows = []
    for name, flags in ("team4", ("--listen-to", "0-120")), ("studio4", ("--ignore", "90-260")):
        (_, usual_gains, usual_levels), (count, gains, levels) = (
            _gains_and_levels(scene(name), [0, 1], *each) for each in ((), flags)
        )
        cells = [", ".join(f"{value:z.1f}" for value in each) for each in (gains - usual_gains, levels - usual_levels)]
        rows.append([name, f"`{' '.join(flags)}`", count, *cells])
    header = ["Scene", "Flags", "Sources", "Change in their turn SDR gain (dB)", "Change in the others' level (dB)"]
    publish_table(PAGE if write else None, "zones", header, rows)


if __name__ == "__main__":
    import_shared_scripts()
    run_parts(__doc__, visitors, turning, zones)
