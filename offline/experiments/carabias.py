"""Carabias-Orti et al. 2018, section VI: the level-and-time model's starts, baselines and convergence on SiSEC 2008."""

from functools import cache
from typing import Any

import numpy as np
from scipy.signal import istft, stft

from offline.experiments.spatial_ntf import SpatialNtf
from offline.experiments.trials import draw_costs, run_trials, settling, spread
from offline.mixtures import RATE, scene_mixture
from offline.pages import EXPERIMENTS, publish_table, run_parts
from streamsep.geometry.steering import steering_vectors

PAGE, SCENES, SEEDS = EXPERIMENTS / "carabias.md", ("sisec_speech", "sisec_music"), range(5)
BASES, ITERATIONS = 30, 500
COSTS = {"EUC": "level-time-euc", "IS": "level-time-is"}
STARTS = "random", "SRP-PHAT", "true directions"
BASELINES = (
    "No separation",
    "Random mask",
    "DSB + Wiener, true directions",
    "Spatial NTF, true levels",
    "Multichannel NMF, by EM",
    "SCM CNMF",
    "DOA kernels",
)
_STFT = {"nperseg": 2048}


@cache
def true_azimuths(scene: str) -> tuple[float, ...]:
    """By SRP-PHAT on each true source alone."""
    mixture, grid = scene_mixture(scene), np.arange(0, 180.1, 0.5)
    frequencies, _, spectra = stft(mixture.images.T, RATE, **_STFT)
    phases = np.exp(1j * np.angle(spectra[1] * spectra[0].conj())).sum(2)
    waves = steering_vectors(mixture.positions, frequencies, grid)
    return tuple(grid[(phases @ (waves[:, 1].conj() * waves[:, 0]).T).real.argmax(1)])


def masked(scene: str, powers: np.ndarray) -> np.ndarray:
    """The mask (37), from (sources, microphones, bins, frames)."""
    mix = scene_mixture(scene).mix
    return istft(powers / powers.sum(0) * stft(mix.T, **_STFT)[2], **_STFT)[1].transpose(2, 0, 1)[: len(mix)]


def baseline(name: str, scene: str, seed: int) -> np.ndarray:
    """The images (samples, sources, microphones), by the nearest that we have to each of section VI C."""
    mixture = scene_mixture(scene)
    magnitudes, sources = np.abs(stft(mixture.mix.T, **_STFT)[2]), mixture.images.shape[1]
    options: dict[str, Any] = {"fft": 2048, "hop": 1024, "seed": seed, "images": True}
    if name == "No separation":
        return np.repeat(mixture.mix[:, None], sources, 1) / sources
    if name == "Random mask":
        return masked(scene, np.random.default_rng(seed).uniform(size=(sources, *magnitudes.shape)))
    if name.startswith("DSB"):
        return mixture.separate("delay-sum", azimuths=true_azimuths(scene), **options)
    if name.startswith("Spatial NTF"):
        ntf = SpatialNtf(magnitudes, sources * BASES, False, seed)
        ntf.panning[:] = mixture.images.std(0).T.repeat(BASES, 1)
        for _ in range(ITERATIONS):
            ntf.iterate(learns_panning=False)
        return masked(scene, np.stack([ntf.model(slice(n * BASES, (n + 1) * BASES)) for n in range(sources)]))
    options |= {"bases": BASES, "iterations": ITERATIONS}
    if name == "DOA kernels":
        return mixture.separate("doa-nmf", preset="paper", kernels=91, clustering="self", **options)
    options["start_from"] = mixture.noise_images(seed)
    if name == "SCM CNMF":
        return mixture.separate("mnmf", **options)
    return mixture.separate("ntf2d", time_lags=0, frequency_lags=0, sparsity="off", **options)


def scores(scene: str, images: np.ndarray) -> tuple[float, float]:
    return scene_mixture(scene).image_sdr(images), float(scene_mixture(scene).gains(images).mean())


def baseline_scores(name: str, scene: str, seed: int) -> tuple[float, float]:
    return scores(scene, baseline(name, scene, seed))


def proposed_scores(cost: str, start: str, scene: str, seed: int) -> tuple[float, float]:
    options = {"start": "random" if start == "random" else "srp", "seed": seed, "images": True}
    azimuths = true_azimuths(scene) if start == "true directions" else None
    return scores(scene, scene_mixture(scene).separate(COSTS[cost], preset="paper", azimuths=azimuths, **options))


def costs(model: str, cost: str, seed: int) -> list[float]:
    mixture = scene_mixture("sisec_speech")
    if model == "Proposed":
        return mixture.costs(COSTS[cost], preset="paper", iterations=1000, seed=seed)
    ntf, values = SpatialNtf(np.abs(stft(mixture.mix.T, **_STFT)[2]), 3 * BASES, cost == "EUC", seed), []
    for _ in range(1000):
        ntf.iterate()
        values.append(ntf.cost())
    return values


def comparison(write: bool) -> None:
    names = [*BASELINES, *(f"Proposed {cost}, {start}" for cost in COSTS for start in STARTS)]
    proposed = run_trials(proposed_scores, COSTS, STARTS, SCENES, SEEDS)
    results = np.concatenate([run_trials(baseline_scores, BASELINES, SCENES, SEEDS), *proposed])
    rows = [
        [name, *(spread(each) for scene in own for each in scene.T)] for name, own in zip(names, results, strict=True)
    ]
    header = ["Method", *(f"{scene}: {score}" for scene in SCENES for score in ("SDR", "gain"))]
    publish_table(PAGE if write else None, "comparison", header, rows)


def convergence(write: bool) -> None:
    """Fig. 4."""
    models = "NTF", "Proposed"
    names = [f"{model} {cost}" for model in models for cost in COSTS]
    curves = dict(zip(names, np.concatenate(list(run_trials(costs, models, COSTS, SEEDS))), strict=True))
    rows = [[name, *settling(own)] for name, own in curves.items()]
    publish_table(
        PAGE if write else None, "convergence", ["Method", "99% of the fall by iteration", "Steps that rose"], rows
    )
    if write:
        draw_costs("carabias-convergence.png", {name: {name: own} for name, own in curves.items()})


if __name__ == "__main__":
    run_parts(__doc__, comparison, convergence)
