"""The figures of docs/faulty-microphones.md: python -m tools.benchmarks.faults [--write] [PART ...]"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from math import inf
from pathlib import Path

import numpy as np
import soundfile

from offline.data import data_path, rendered, shared_module
from offline.pages import publish_table, run_parts
from offline.scenes import Scene, load_scene
from streamsep import sample
from streamsep.evaluation.tracks import read_tracks
from streamsep.inputs.alignment import open_in_step
from streamsep.pipeline.frontend.health import Health
from streamsep.runs.offline import run_offline
from streamsep.runs.replay import run_replay
from streamsep.runs.request import Request
from tools.rigs.damaged_files import DAMAGED, command_for
from tools.scenes.meetings import load_meeting

PAGE = "faulty-microphones.md"
# What each case's warnings must say.
CASES = {
    "idle_first": "Channel 0 is idle",
    "dead_third": "Channel 2 is dead",
    "hiss_first": "Channel 0 hisses",
    "hiss_third": "Channel 2 hisses",
    "inverted": "Channel 1 is inverted",
    "two_clocks": "that is corrected",
    "two_starts": "that is corrected",
    "s24_in_32": "",
    "float_w64": "",
}
_LEVEL_DB = 1.0  # by which the outputs' level may differ from the clean scene's


def rough(write: bool) -> None:
    _against_clean("circle4", load_scene("circle4"), PAGE if write else None)


def rough_sample(_write: bool) -> None:
    _against_clean("sample", _sample(), None)


def _against_clean(name: str, scene: Scene, page: str | None) -> None:
    """Each case of rough.py against the clean scene. A cell says so if its level or its warning is wrong."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        shared_module("rough").render(scene.folder, folder)
        ways = [(sources, streaming) for sources in (2, "auto") for streaming in (True, False)]
        clean, rows = [_run(scene, [scene.folder / "mix.wav"], folder / "out", *way) for way in ways], []
        for case, expected in CASES.items():
            cells = []
            for way, (clean_gain, clean_level, _) in zip(ways, clean, strict=True):
                gain, level, said = _run(scene, sorted((folder / case).iterdir()), folder / "out", *way)
                faults = [
                    ", wrong level" * (abs(level - clean_level) > _LEVEL_DB),
                    ", not named" * (expected not in said),
                ]
                cells.append(f"{gain - clean_gain:+z.1f}{''.join(faults)}")
            rows.append((case, *cells))
    publish_table(page, "rough", (name, "`fastmnmf2`, stream", "Offline", "`--sources auto`, stream", "Offline"), rows)


def _sample() -> Scene:
    mix, rate = soundfile.read(sample.MIXTURE)
    folder = rendered("sample", lambda draft: soundfile.write(draft / "mix.wav", mix, rate, "FLOAT"))
    return Scene(folder, mix, soundfile.read(sample.REFERENCES)[0], np.zeros(0), rate)


def _run(scene: Scene, inputs: list[Path], out: Path, sources: int | str, streaming: bool) -> tuple[float, float, str]:
    """The gain, the level in dB, and the warnings."""
    request = Request(sources=sources, out=out, overwrite=True, align=len(inputs) > 1)
    summary = run_replay(inputs, request, inf) if streaming else run_offline(inputs, request)
    y = read_tracks([out]).audio
    gain = scene.gain(y) if y.shape[1] == scene.sources else -inf
    return gain, float(10 * np.log10(np.square(y[5 * scene.rate :]).mean())), " ".join(summary["warnings"])


def healthy(_write: bool) -> None:
    """Warnings on healthy arrays: whole, as pairs of microphones, in their quiet moments, and as one file for each."""
    totals = np.zeros(3)
    for name, x, rate in _healthy_recordings():
        channels = x.shape[1]
        powers = np.square(x[: len(x) // 4096 * 4096, 0]).reshape(-1, 4096).mean(1)
        quiet = x[: len(powers) * 4096][np.repeat(powers <= np.quantile(powers, 0.2), 4096)]
        pairs = dict.fromkeys([(0, 1), (0, channels // 2), (channels - 1, 0)])
        said = [_notices(each, rate) for each in (x, quiet, *(x[:, pair] for pair in pairs))]
        with tempfile.TemporaryDirectory() as temporary:
            paths = [Path(temporary) / f"{channel}.wav" for channel in (0, channels // 2)]
            for path in paths:
                soundfile.write(path, x[:, int(path.stem)], rate, "FLOAT")
            with open_in_step(paths, None, align=False) as recording:
                said.append(list(recording.notices))
        if any(said):
            print(name, said)
        totals += 1, len(said), sum(map(bool, said))
    publish_table(
        None,
        "healthy",
        ("Recordings", "Variants of them", "With a warning"),
        [totals.astype(int).tolist()],
    )


def _healthy_recordings() -> Iterator[tuple[str, np.ndarray, int]]:
    scenes = shared_module("scenes")
    for name in (*scenes.SCENES, *scenes.SISEC):
        scene = load_scene(name)
        yield name, scene.mix.astype(np.float32), scene.rate
    for name in shared_module("meetings").MEETINGS:
        meeting = load_meeting(name)
        yield name, meeting.mix[:, : len(meeting.positions)], meeting.rate
    for path in (path for kind in ("recordings", "respeaker") for path in sorted(data_path(kind).glob("*.flac"))):
        x, rate = soundfile.read(path, dtype="float32")
        yield path.stem, x[:, :2] if "loopback" in path.stem else x, rate


def _notices(x: np.ndarray, rate: int) -> list[str]:
    health = Health(x.shape[1], rate)
    for start in range(0, len(x) - 4095, 4096):
        health.examine(x[start : start + 4096])
    return [sentence for sentence in health.take_notices() if "DC offset" not in sentence]  # one scene has one


def damaged(_write: bool) -> None:
    """How long the command takes to refuse each damaged text file, from its launch, under a cap of 1 GB on memory."""
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, text in DAMAGED.items():
            Path(folder, name).write_text(text())
            command, start = [sys.executable, "-m", "streamsep", *command_for(name, name)], time.perf_counter()
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, preexec_fn=_cap_memory)
            seconds[name] = time.perf_counter() - start
            if done.returncode != 2 or name not in done.stderr or len(done.stderr.splitlines()) != 1:
                sys.exit(f"{name} was not refused: {done.stderr}")
            print(f"{seconds[name]:.2f} s {done.stderr[:200].strip()}")
    row = len(seconds), f"{np.median(list(seconds.values())):.1f}", f"{max(seconds.values()):.1f}"
    publish_table(None, "damaged", ("Damaged files", "Median (s)", "Slowest (s)"), [row])


def _cap_memory() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))


if __name__ == "__main__":
    run_parts(__doc__, rough, rough_sample, healthy, damaged)
