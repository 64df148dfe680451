"""What a live process costs, paced in real time: python -m tools.benchmarks.live_speed [--write] [PART ...]

Needs Linux and PulseAudio. Run nothing else meanwhile. `release` is a check against the latest release, on no page.
"""

import json
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import soundfile

from offline.pages import publish_table, run_parts
from offline.scenes import load_scene
from tools.benchmarks.speed import paced
from tools.benchmarks.speed.conversations import RING, round_table
from tools.benchmarks.speed.iterations import spectra_of
from tools.benchmarks.speed.release import LATEST_RELEASE, ROUNDS, in_turns, probes, released_python
from tools.scenes.meetings import load_meeting

_PAGE = "performance.md"
_SECONDS, _STAGED_SECONDS = 18, 60
_HERE = sys.executable, "-P", "-m", "streamsep"
_STAGED = [("live", "auto", 4, 3), ("replay", "auto", 4, 3), ("replay", "auto", 7, 6), ("replay", "auto", 16, 6)]
_STAGED += [("live", "3", 4, 3), ("replay", "3", 7, 3)]


def _stream(mode: str, mix: Path, sources: str, programs: list[paced.Program]) -> list[float]:
    with paced.streaming(programs, mode, mix, "--sources", sources) as streams:
        return paced.subscribed(streams, _SECONDS)


def _shares(programs: list[paced.Program]) -> dict[str, np.ndarray]:
    """(rounds, programs) for each case. The programs run side by side, so the machine's noise hits all alike."""
    meeting, trio = load_meeting("table3").folder / "mix.wav", load_scene("trio4").folder / "mix.wav"
    cases: dict[str, Callable[[list[paced.Program]], list[float]]] = {
        "`live --sources auto`": partial(_stream, "live", meeting, "auto"),
        "`replay --sources auto`": partial(_stream, "replay", meeting, "auto"),
        "`live --sources 3`, which is `fastmnmf2`": partial(_stream, "live", trio, "3"),
        "`replay --sources 3`": partial(_stream, "replay", trio, "3"),
        "`listen --microphone`": partial(paced.microphones, mix=meeting, seconds=_SECONDS),
    }
    shares = {}
    for name, measure in cases.items():
        orders = [1 - 2 * (each % 2) for each in range(ROUNDS)]  # who starts first changes from round to round
        shares[name] = np.array([measure(programs[::order])[::order] for order in orders])
        print(name, shares[name].round(4).tolist(), flush=True)
    return shares


def _publish(shares: dict[str, np.ndarray], write: bool) -> None:
    rows = [(name, f"**{np.median(each[:, 0]):.1%}**") for name, each in shares.items()]
    publish_table(_PAGE if write else None, "processes", ["Process", "Of a core"], rows)


def processes(write: bool) -> None:
    _publish(_shares([_HERE]), write)


def _staged(mode: str, sources: str, channels: int, talkers: int) -> list[Any]:
    whole, rate = soundfile.read(round_table(talkers).folder / "mix.wav", dtype="float32")
    with TemporaryDirectory() as folder:
        soundfile.write(mix := Path(folder, "mix.wav"), whole[:, np.arange(channels) * RING // channels], rate, "FLOAT")
        program = sys.executable, "-m", "tools.benchmarks.speed.staged", f"{folder}/report.json"
        with paced.streaming([program], mode, mix, "--sources", sources, "--duration", _STAGED_SECONDS) as streams:
            paced.subscribed(streams, _STAGED_SECONDS - 2)
            streams[0].process.wait()
        report = json.loads(Path(folder, "report.json").read_text())
    shares = (f"{100 * share:.1f}" if share else "" for share in report["shares"].values())
    hops = map("{:.1f}".format, report["hops_ms"])
    return [f"`{mode} --sources {sources}`", f"{channels}, {talkers}", *shares, *hops, f"{report['peak_mib']:.0f}"]


def stages(write: bool) -> None:
    from tools.benchmarks.speed.staged import EDGES, STAGES

    for *_, talkers in _STAGED:
        round_table(talkers)
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(lambda case: _staged(*case), _STAGED))
    header = ["", "Microphones, talkers", *STAGES, EDGES, "99.9% of hops (ms)", "Slowest", "Peak (MiB)"]
    publish_table(_PAGE if write else None, "stages", header, rows)


def release(write: bool) -> None:
    shares = _shares([_HERE, (released_python(), *_HERE[1:])])
    _publish(shares, write)
    rows = [
        (name, *(f"{share:.1%}" for share in np.median(each, 0)), f"{np.median(each[:, 0] / each[:, 1]):.2f}")
        for name, each in shares.items()
    ]
    with TemporaryDirectory() as folder, probes() as versions:
        for method, sources in ("ilrma", 4), ("auxiva", 4), ("fastmnmf", 3), ("regularized-fastmnmf", 3):
            np.save(path := f"{folder}/spectra.npy", spectra_of(4, sources))
            runs = (partial(probe, "iteration", path, sources, method) for probe in versions)
            now, then, ratio = in_turns(next(runs), next(runs))
            rows.append((f"`{method}`, one iteration", f"{1000 * now:.2f} ms", f"{1000 * then:.2f} ms", f"{ratio:.2f}"))
    publish_table(None, "release", ["", "Now", LATEST_RELEASE, "Ratio"], rows)


if __name__ == "__main__":
    run_parts(__doc__, processes, stages, release)
