"""Full-batch quality beside pyroomacoustics and ssspy, at the same STFT, bases and iterations.

    python -m tools.benchmarks.peer_quality [METHOD ...]

Prints the mean SDR gain over three seeds as a Markdown table, and fails if a method's mean is more than
0.5 dB below a peer's. The peers' scores are cached under build/.
"""

import json
import sys
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

import click
import numpy as np

import streamsep
from offline.data import cache_folder
from offline.scenes import Scene, load_scene
from streamsep.pipeline import stft
from tools.benchmarks.peers import PEERS, Job

SCENES = ("duo2", "trio4", "circle4")
SEEDS = (0, 1, 2)
FFT, HOP, BASES = 4096, 2048, 8
TOLERANCE_DB = 0.5
METHODS = ("auxiva", "ilrma", "fastmnmf", "regularized-fastmnmf", "mnmf")


@dataclass(frozen=True)
class Effort:
    seconds: int = 30
    iterations: int = 50


# ssspy's full-rank iteration is about 50 times slower than the other peers'.
EFFORTS = {"mnmf": Effort(seconds=5, iterations=20)}


def excerpt(name: str, seconds: int) -> Scene:
    scene = load_scene(name)
    return replace(scene, mix=scene.mix[: seconds * scene.rate], references=scene.references[: seconds * scene.rate])


def own_gain(method: str, name: str, seed: int, effort: Effort) -> float:
    scene = excerpt(name, effort.seconds)
    options: dict[str, Any] = {"fft": FFT, "hop": HOP, "bases": BASES, "iterations": effort.iterations, "seed": seed}
    return scene.gain(streamsep.separate(scene.mix, scene.rate, scene.sources, method, **options), start=0)


def peer_gain(method: str, library: str, name: str, seed: int, effort: Effort) -> float:
    """Where a peer gives more outputs than there are sources, the score takes the best of them."""
    method = next(first for first, peers in PEERS.items() if peers is PEERS[method])
    seed = 0 if method == "auxiva" else seed  # it has no random start
    key = (method, library, version(library), name, seed, FFT, HOP, BASES, effort.seconds, effort.iterations)
    cached = cache_folder() / "peers" / f"{'_'.join(map(str, key))}.json"
    if not cached.exists():
        scene, framing = excerpt(name, effort.seconds), stft.symmetric(FFT, HOP)
        spectra = stft.analyse(scene.mix.astype(np.float32), framing)
        separated = PEERS[method][library](spectra, Job(scene.sources, effort.iterations, BASES, seed))
        audio = stft.Synthesis(framing).push(separated.astype(np.complex64))[: len(scene.mix)]
        cached.parent.mkdir(parents=True, exist_ok=True)
        cached.write_text(json.dumps(scene.gain(audio, start=0)))
    return json.loads(cached.read_text())


def print_row(method: str, library: str, gains: list[list[float]]) -> float:
    """Returns the mean of `gains`, which are (scenes, seeds)."""
    figures = [*np.mean(gains, axis=1), np.mean(gains)]
    print(f"| `{method}` | {library} | {' | '.join(f'{figure:.1f}' for figure in figures)} |", flush=True)
    return float(figures[-1])


@click.command(help=__doc__)
@click.argument("methods", nargs=-1, type=click.Choice(list(PEERS)))
@click.option("--seconds", type=click.IntRange(2, 30), help="Use this much of each scene.")
@click.option("--iterations", type=click.IntRange(1))
def main(methods: tuple[str, ...], seconds: int | None, iterations: int | None) -> None:
    print(f"| Method | Library | {' | '.join(SCENES)} | Mean |\n|{' --- |' * (len(SCENES) + 3)}")
    behind = []
    for method in methods or METHODS:
        usual = EFFORTS.get(method, Effort())
        effort = Effort(seconds or usual.seconds, iterations or usual.iterations)
        own = print_row(
            method, "streamsep", [[own_gain(method, name, seed, effort) for seed in SEEDS] for name in SCENES]
        )
        for library in PEERS[method]:
            gains = [[peer_gain(method, library, name, seed, effort) for seed in SEEDS] for name in SCENES]
            if print_row(method, library, gains) > own + TOLERANCE_DB:
                behind.append(f"{method} is more than {TOLERANCE_DB} dB below {library}.")
    sys.exit("\n".join(behind) or None)


if __name__ == "__main__":
    main()
