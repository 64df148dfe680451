"""Kamo et al. 2020, section 4: does a prior from ILRMA help FastMNMF? The paper's pairs of instruments, synthesised."""

from functools import cache
from typing import Any

import numpy as np
from scipy.signal import istft, stft

from offline.ensemble import played
from offline.experiments.trials import difference, run_trials, spread
from offline.mixtures import Mixture, in_measured_room
from offline.pages import EXPERIMENTS, publish_table, run_parts

PAGE, SEEDS, SECONDS = EXPERIMENTS / "kamo.md", range(10), 5
PAIRS = (  # Table 1
    (("midrange", "piano"), ("melody2", "flute")),
    (("melody1", "oboe"), ("melody2", "flute")),
    (("melody2", "violin"), ("midrange", "harpsichord")),
    (("melody2", "violin"), ("bass", "cello")),
    (("melody1", "oboe"), ("bass", "cello")),
    (("melody2", "violin"), ("melody1", "trumpet")),
    (("bass", "bassoon"), ("melody2", "flute")),
    (("bass", "bassoon"), ("melody1", "trumpet")),
)
REGULARIZED = "regularized-fastmnmf"
CONFIGURATIONS: dict[str, tuple[str, dict[str, Any], str]] = {  # with its rank in the paper's Fig. 2
    "FastMNMF, identity start": ("fastmnmf", {}, "3 or 4"),
    "FastMNMF, PCA start": ("fastmnmf", {"start": "pca"}, "3 or 4"),
    "FastMNMF, ILRMA start": ("fastmnmf", {"start": "ilrma"}, "5 or 6"),
    "ILRMA": ("ilrma", {}, "5 or 6"),
    "Regularized 1, fixed weight": (REGULARIZED, {"weight": 1e-7, "anneal": False}, "2"),
    "Regularized 2, annealed": (REGULARIZED, {}, "1"),
}
PRIORS = "ILRMA", "ILRMA, bands put in order", "Oracle"
WEIGHTS = 1e-3, 1.0, 1e3  # at first
STARTS = {  # the departures that are undone
    "The paper's": "all",
    "Ours": "ordered_ilrma,treble,relative_weight,limiter",
}
SWEPT_PAIRS = range(0, len(PAIRS), 2)
_STFT = {"window": "hamming", "nperseg": 1024, "noverlap": 768}


@cache
def duet(pair: int) -> Mixture:
    """In a measured room with a T60 of 0.25 s, 2 m from two microphones that are 7.7 cm apart."""
    sounds = [played(part, instrument, SECONDS) for part, instrument in PAIRS[pair]]
    return in_measured_room(sounds, ["reverb/room1_far_a", "reverb/room1_far_b"], [0, 1])


def prior_images(prior: str, pair: int, seed: int) -> np.ndarray:
    """The sources as the prior's demixing matrix gives them, (samples, 2, 2)."""
    mixture = duet(pair)
    if prior == "Oracle":
        return mixture.images
    images = mixture.separate("ilrma", preset="paper", iterations=50, seed=seed, images=True)
    if prior == "ILRMA":
        return images
    found, true = (stft(each.T, **_STFT)[2] for each in (images, mixture.images))  # (microphones, sources, bins, T)
    errors = [np.sum(np.abs(order - true) ** 2, (0, 1, 3)) for order in (found, found[:, ::-1])]
    ordered = np.where((errors[1] < errors[0])[:, None], found[:, ::-1], found)
    return istft(ordered, **_STFT)[1].T[: len(images)]


def configuration_gain(name: str, pair: int, seed: int) -> float:
    method, options, _ = CONFIGURATIONS[name]
    return duet(pair).gain(method, preset="paper", seed=seed, **options)


def unregularized_gain(start: str, pair: int, seed: int) -> float:
    return duet(pair).gain(REGULARIZED, preset="paper", undo=STARTS[start], weight=0, seed=seed)


def prior_gains(start: str, prior: str, pair: int, seed: int) -> list[float]:
    """Of the prior's own sources, then of the regularized FastMNMF with each of WEIGHTS."""
    mixture, images = duet(pair), prior_images(prior, pair, seed)
    options = {"undo": STARTS[start], "seed": seed, "start_from": None if prior == "ILRMA" else images}
    swept = [mixture.gain(REGULARIZED, preset="paper", weight=weight, **options) for weight in WEIGHTS]
    return [float(mixture.gains(images).mean()), *swept]


def configurations(write: bool) -> None:
    gains = run_trials(configuration_gain, CONFIGURATIONS, range(len(PAIRS)), SEEDS)
    rows = [
        [name, spread(own.mean(0)), difference(own - gains[0]) if index else "", rank]
        for index, ((name, (*_, rank)), own) in enumerate(zip(CONFIGURATIONS.items(), gains, strict=True))
    ]
    header = ["Configuration", "SDR gain (dB)", "Over the first row", "Rank in the paper"]
    publish_table(PAGE if write else None, "configurations", header, rows)


def priors(write: bool) -> None:
    plain = run_trials(unregularized_gain, STARTS, SWEPT_PAIRS, SEEDS)
    gains, rows = run_trials(prior_gains, STARTS, PRIORS, SWEPT_PAIRS, SEEDS), []
    for start, without, by_prior in zip(STARTS, plain, np.moveaxis(gains, -1, 2), strict=True):
        for prior, (own, *swept) in zip(PRIORS, by_prior, strict=True):
            alone = "" if prior == "Oracle" else spread(own.mean(0))
            rows.append([start, prior, alone, spread(without.mean(0)), *(difference(each - without) for each in swept)])
    header = ["Start", "Prior", "The prior's own gain", "λ = 0", *(f"λ₀ = {weight:g}" for weight in WEIGHTS)]
    publish_table(PAGE if write else None, "priors", header, rows)


if __name__ == "__main__":
    run_parts(__doc__, configurations, priors)
