"""Mitsufuji et al. 2020, section IV: the wavenumber methods, on synthesised instruments in simulated rooms."""

import time
from functools import cache
from typing import Any

import numpy as np

from offline.ensemble import drummed, played
from offline.experiments.trials import draw_costs, run_trials, settling, spread
from offline.mixtures import Mixture, dry_sound, in_simulated_room
from offline.pages import EXPERIMENTS, publish_table, run_parts
from streamsep.geometry.steering import unit_vectors

PAGE, SECONDS = EXPERIMENTS / "mitsufuji.md", 10
SPACING, DISTANCE = 0.0566, 2.0  # metres. The paper gives neither; these are usual with its RWCP responses
BANDED = {"Diag": "wavenumber-diag", "Tridiag": "wavenumber-tridiag"}
OURS = {f"{name}, our defaults": method for name, method in BANDED.items()}
PUBLISHED_ANECHOIC = {  # Tables III and II: the mean and the best of 10 trials, from 10 to 80 degrees
    "Diag": (
        (13.88, 14.16, 12.64, 7.58, 10.41, 12.95, 11.55, 11.71),
        (16.15, 16.78, 16.29, 16.32, 17.43, 17.45, 17.43, 16.80),
    ),
    "Tridiag": (
        (14.23, 13.45, 13.58, 13.52, 10.52, 12.87, 12.13, 8.91),
        (16.50, 17.49, 17.35, 17.65, 17.79, 18.09, 18.67, 17.51),
    ),
}
PUBLISHED_QUARTET = {"ILRMA": (-1.44, 0.47), "MNMF": (2.65, 4.83), "Diag": (3.63, 5.17), "Tridiag": (3.90, 5.21)}
PUBLISHED_SECONDS = {
    "MVDR": 2.9,
    "IVA": 8.7,
    "ILRMA": 22.9,
    "MNMF": 785.2,
    "DOANMF": 2223.3,
    "Diag": 68.0,
    "Tridiag": 1447.7,
}
CLUSTERINGS = "mel-nmf", "mfcc-kmeans", "lpc-kmedoids", "self", "oracle"
MATERIALS = "hi-hat, snare drum, bass", "SiSEC wdrums"
LADDER: dict[str, dict[str, Any]] = {  # each step keeps the ones before it
    "The preset": {},
    "7 directions, three of which are the sources'": {"kernels": 7},
    "Our start, at the directions found": {"start": "located"},
    "Self-clustering": {"clustering": "self"},
    "Our wavenumbers": {"undo": "limiter"},
    "Our weights for the bins": {"emphasis": 0.75},
}
_T60, _COMPONENTS = 0.47, 24


def azimuths(angle: int) -> np.ndarray:
    return 90 + angle * np.array([-1, 0, 1])


@cache
def trio(angle: int, t60: float, turn: int = 0, material: str = MATERIALS[0]) -> Mixture:
    """At broadside of 4 microphones and `angle` degrees to either side, moved on by `turn` places."""
    if material == MATERIALS[0]:
        sounds = [drummed("hi-hat", SECONDS), drummed("snare drum", SECONDS), played("bass", "bass guitar", SECONDS)]
    else:
        sounds = [dry_sound(f"music/wdrums_{number}") for number in (1, 2, 3)]
    places = DISTANCE * unit_vectors(np.roll(azimuths(angle), turn))
    return in_simulated_room(sounds, places, np.outer(SPACING * (np.arange(4) - 1.5), [1, 0, 0]), (7, 12, 3), t60)


@cache
def quartet() -> Mixture:
    """Table IV and Fig. 9."""
    parts = ("melody1", "oboe"), ("melody2", "flute"), ("midrange", "piano"), ("bass", "trombone")
    places, positions = 1.12 * unit_vectors([26.6, 63.4, 116.6, 153.4]), np.outer([-0.45, 0, 0.45], [1, 0, 0])
    return in_simulated_room([played(*part, 4) for part in parts], places, positions, (3.5, 6, 3), 0.4)


def run(name: str, mixture: Mixture, seed: int, angle: int = 0, iterations: int = 100, **options: Any) -> np.ndarray:
    """One of the paper's seven methods, as near as the package has it."""
    options |= {"fft": 1024, "hop": 512, "seed": seed, "iterations": iterations}
    if name in OURS:
        return mixture.separate(OURS[name], **options)
    if name == "MVDR":
        return mixture.separate("mvdr", **options | {"azimuths": azimuths(angle), "iterations": None})
    if name == "IVA":
        return mixture.separate("auxiva", **options)
    if name == "MNMF":
        return mixture.separate("mnmf", start_from=mixture.noise_images(seed), bases=8, **options)
    if name == "ILRMA":  # a source that it has no output for is left as the mixture
        sources = min(mixture.images.shape[1:])
        return np.c_[mixture.separate("ilrma", preset="paper", sources=sources, **options), mixture.mix[:, 0]]
    return mixture.separate(BANDED.get(name, "doa-nmf"), preset="paper", **{"kernels": 5} | options)


def anechoic_gain(name: str, angle: int, seed: int) -> float:
    return trio(angle, 0).gain(BANDED[name], preset="paper", seed=seed)


def reverberant_gain(name: str, angle: int, seed: int) -> float:
    mixture = trio(angle, _T60, seed % 3)
    return float(mixture.gains(run(name, mixture, seed, angle)).mean())


def quartet_gain(name: str, seed: int) -> float:
    return float(quartet().gains(run(name, quartet(), seed, iterations=500)).mean())


def clustering_gain(material: str, clustering: str, seed: int) -> float:
    mixture = trio(30, 0, material=material)
    if clustering != "oracle":
        return mixture.gain("wavenumber-diag", preset="paper", clustering=clustering, seed=seed)
    # As many outputs as components leave each alone. It then joins the source that it has most of.
    parts = mixture.separate(
        "wavenumber-diag", preset="paper", sources=_COMPONENTS, bases=1, clustering="lpc-kmedoids", seed=seed
    )
    owners = np.argmax(parts.T @ mixture.images[..., 0], axis=1)
    return float(mixture.gains(parts @ np.eye(3)[owners]).mean())


def ladder_gain(steps: int, name: str, seed: int) -> float:
    options = {key: value for step in list(LADDER.values())[: steps + 1] for key, value in step.items()}
    return trio(30, 0).gain(BANDED[name], preset="paper", seed=seed, **options)


def costs(name: str, seed: int) -> list[float]:
    return trio(30, _T60).costs(BANDED.get(name, "doa-nmf"), preset="paper", kernels=5, iterations=200, seed=seed)


def anechoic(write: bool) -> None:
    """Tables II and III."""
    angles = range(10, 81, 10)
    gains, rows = run_trials(anechoic_gain, BANDED, angles, range(10)), []
    for index, angle in [*((slice(at, at + 1), str(each)) for at, each in enumerate(angles)), (slice(None), "All")]:
        row: list[object] = [angle]
        for own, (means, bests) in zip(gains, PUBLISHED_ANECHOIC.values(), strict=True):
            row += [f"{spread(own[index])} / {own[index].max(-1).mean():.1f}"]
            row += [f"{np.mean(means[index]):.1f} / {np.mean(bests[index]):.1f}"]
        rows.append(row)
    header = ["Degrees apart", "Diag", "Diag, paper", "Tridiag", "Tridiag, paper"]
    publish_table(PAGE if write else None, "anechoic", header, rows)


def ladder(write: bool) -> None:
    """What it takes to reach the paper's anechoic figures."""
    gains = run_trials(ladder_gain, range(len(LADDER)), BANDED, range(5))
    rows = [[step, *map(spread, own)] for step, own in zip(LADDER, gains, strict=True)]
    publish_table(PAGE if write else None, "ladder", ["With", *BANDED], rows)


def reverberant(write: bool) -> None:
    """Fig. 7."""
    angles = 10, 20, 30
    gains = np.concatenate(
        [run_trials(reverberant_gain, names, angles, range(6)) for names in (PUBLISHED_SECONDS, OURS)]
    )
    rows = [
        [name, *map(spread, own), f"{own.mean():z.1f}"]
        for name, own in zip([*PUBLISHED_SECONDS, *OURS], gains, strict=True)
    ]
    publish_table(PAGE if write else None, "reverberant", ["Method", *(f"{each}°" for each in angles), "All"], rows)


def clustering(write: bool) -> None:
    """Fig. 8."""
    gains = run_trials(clustering_gain, MATERIALS, CLUSTERINGS, range(10))
    rows = [[material, *map(spread, own)] for material, own in zip(MATERIALS, gains, strict=True)]
    publish_table(PAGE if write else None, "clustering", ["Instruments", *CLUSTERINGS], rows)


def underdetermined(write: bool) -> None:
    """Section IV E, Table V."""
    gains = np.concatenate([run_trials(quartet_gain, names, range(10)) for names in (PUBLISHED_QUARTET, OURS)])
    rows = [
        [name, spread(own), f"{own.max():.1f}", *PUBLISHED_QUARTET.get(name, ("", ""))]
        for name, own in zip([*PUBLISHED_QUARTET, *OURS], gains, strict=True)
    ]
    header = ["Method", "Mean", "Best", "Mean, paper", "Best, paper"]
    publish_table(PAGE if write else None, "underdetermined", header, rows)


def convergence(write: bool) -> None:
    """Fig. 6."""
    names = "DOANMF", *BANDED
    curves = dict(zip(names, run_trials(costs, names, range(5)), strict=True))
    rows = [[name, *settling(own)] for name, own in curves.items()]
    publish_table(
        PAGE if write else None, "convergence", ["Method", "99% of the fall by iteration", "Steps that rose"], rows
    )
    if write:
        draw_costs("mitsufuji-convergence.png", {name: {name: own} for name, own in curves.items()})


def times(write: bool) -> None:
    """Table VI. The methods take turns on one core, after a round that compiles."""
    mixture, seconds = trio(30, _T60), np.zeros((6, len(PUBLISHED_SECONDS)))
    for seed, row in enumerate(seconds):
        for index, name in enumerate(PUBLISHED_SECONDS):
            began = time.process_time()
            run(name, mixture, seed, 30, iterations=100 if seed else 1)
            row[index] = time.process_time() - began
    rows = [
        [name, f"{own.mean():.2f} ± {own.std(ddof=1):.2f}", published]
        for (name, published), own in zip(PUBLISHED_SECONDS.items(), seconds[1:].T, strict=True)
    ]
    publish_table(PAGE if write else None, "times", ["Method", "Seconds", "Seconds, paper"], rows)


if __name__ == "__main__":
    run_parts(__doc__, anechoic, ladder, reverberant, clustering, underdetermined, convergence, times)
