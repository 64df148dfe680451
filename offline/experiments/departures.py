"""What each of our departures from the papers gains in full batch: the defaults, against the defaults without it."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import resample_poly

import streamsep
from offline.experiments.trials import run_trials
from offline.mixtures import RATE, scene_mixture
from offline.pages import EXPERIMENTS, publish_table, run_parts

SEEDS = range(3)
ARRAYS = "duo2", "trio4", "music2", "drums4"  # two of speech, then two of music
STEREO = "duo2", "sisec_speech", "music2", "sisec_music"


@dataclass(frozen=True)
class Departure:
    ours: str
    published: str
    options: dict[str, Any]  # that give the paper's
    only: str = ""  # the end of the name of the one method that it is measured for


def undone(name: str, ours: str, published: str, only: str = "") -> Departure:
    return Departure(ours, published, {"undo": name}, only)


LIMITER = undone("limiter", "Outputs that are far louder than their sum are drawn together", "No limit")
ALL = Departure("**All of them**", "", {"preset": "paper"})
FASTMNMF = (
    Departure("Frames of 256 ms", "64 ms", {"fft": 1024}),
    Departure("100 iterations", "300", {"iterations": 300}),
    Departure("8 bases for each source", "10", {"bases": 10}),
    Departure("Q and v start from the direct paths' delays", "From the identity", {"start": "identity"}),
    undone("flat_start", "As above, with t flat, and z and g dealt out to the sources", "t, v and z random, g even"),
    undone("treble", "Bins above 8 kHz count a hundredth (measured at 48 kHz, with sensor noise)", "All alike"),
    undone(
        "ordered_ilrma", "The prior's ILRMA starts as above, and holds its bases at first", "At random", "d-fastmnmf"
    ),
    Departure(
        "λ is `weight`, 1, over the squared norm of the prior's row",
        "10⁻⁶ for every row",
        {"undo": "relative_weight", "weight": 1e-6},
        "d-fastmnmf",
    ),
    LIMITER,
    ALL,
)
WAVENUMBER = (
    Departure("Frames of 128 ms", "64 ms", {"fft": 1024}),
    Departure("37 directions", "5 or 8", {"kernels": 8}),
    Departure("A start at directions found in the signal", "At random", {"start": "random"}),
    Departure(
        "Self-clustering, Algorithm 3", "Mel-NMF afterwards, in all but one experiment", {"clustering": "mel-nmf"}
    ),
    Departure("A bin counts as its power to the 0.75", "All alike", {"emphasis": 0}),
    Departure("Loaded kernels", "No loading", {"loading": 1e-5}),
    Departure("The filter has the fit's banded kernels", "The full ones of (16)", {"filter": "full"}, "diag"),
    undone("wavenumbers", "Wavenumbers ascend, and for Diag lie half a step off zero", "The DFT matrix's", "diag"),
    LIMITER,
    ALL,
)
LEVEL_TIME = (
    Departure(
        "Weights within 10° of SRP-PHAT's peaks, and 30 iterations of them", "Random, and 300", {"start": "random"}
    ),
    Departure("100 iterations of the second stage", "500", {"iterations": 500}),
    undone("flat_start", "b and g start from 0.5 to 1, and z even", "All from 0 to 1"),
    undone("coherence", "A starts with 0.7 / M off its diagonal", "1 / M, which has rank one"),
    undone("penalties", "A source's penalty follows its part in the model, and only moves weight", "A fixed weight"),
    undone(
        "pruning", "z has a floor, and the second stage keeps those above 5% of the largest", "All that are not zero"
    ),
    undone("level_scale", "One scale for all A, which the activations take up", "(28), which changes the model"),
    undone("level_step", "A gradient step of a safe length for A", "The ratio (17), which may be negative", "euc"),
    LIMITER,
    ALL,
)
NTF2D = (
    Departure("Frames of 256 ms, 75% overlap", "128 ms, 50%", {"fft": 2048, "hop": 1024}),
    Departure("16 bases and 1 time lag", "5 and 10, or others for each set", {"bases": 5, "time_lags": 10}),
    Departure("10 iterations", "50", {"iterations": 50}),
    Departure("The clustered start", "Hierarchical clusters, here put in order", {"start": "hierarchical"}),
    Departure(
        "As above, with SVD2D of each masked source, then 12 updates",
        "Those clusters by size, and SVD2D of the mixture",
        {"start": "hierarchical", "undo": "masked_start"},
    ),
    undone("scale", "The activations take up the scale of w and of the covariances", "w is scaled alone"),
    undone("noise_share", "The sources share the noise, so they sum to the microphone", "(50) leaves it out"),
    LIMITER,
    ALL,
)


def gain(method: str, options: dict[str, Any], scene: str, seed: int) -> float:
    return scene_mixture(scene).gain(method, seed=seed, **options)


def gain_at_48_khz(method: str, options: dict[str, Any], scene: str, seed: int) -> float:
    mixture = scene_mixture(scene)
    mix = resample_poly(mixture.mix, 3, 1)
    mix += 0.01 * mix.std() * np.random.default_rng(0).standard_normal(mix.shape)
    with warnings.catch_warnings(action="ignore"):
        separated = streamsep.separate(mix, 3 * RATE, mixture.images.shape[1], method, seed=seed, **options)
    return float(mixture.gains(resample_poly(separated, 1, 3)).mean())


def _cell(method: str, departure: Departure, defaults: np.ndarray, scenes: tuple[str, ...]) -> str:
    if not method.endswith(departure.only):
        return ""
    if departure.options.get("undo") == "treble":
        defaults, without = run_trials(gain_at_48_khz, [method], [{}, departure.options], scenes, [0])[0]
    else:
        without = run_trials(gain, [method], [departure.options], scenes, SEEDS)[0, 0]
    return " / ".join(f"{each:+z.1f}" for each in (defaults - without).reshape(2, -1).mean(1))


def _table(
    write: bool, page: str, methods: list[str], departures: tuple[Departure, ...], scenes: tuple[str, ...]
) -> None:
    defaults = run_trials(gain, methods, [{}], scenes, SEEDS)[:, 0]
    rows = [
        [
            each.ours,
            each.published,
            " ".join(
                f"`{name}={value:g}`" if isinstance(value, float) else f"`{name}={value}`"
                for name, value in each.options.items()
            ),
            *(_cell(method, each, own, scenes) for method, own in zip(methods, defaults, strict=True)),
        ]
        for each in departures
    ]
    totals = (" / ".join(f"{each:z.1f}" for each in own.reshape(2, -1).mean(1)) for own in defaults)
    rows.append(["The defaults' own gain", "", "", *totals])
    header = ["Our default", "The paper", "To undo it", *(f"`{method}`" for method in methods)]
    publish_table(EXPERIMENTS / f"{page}.md" if write else None, "departures", header, rows)


def fastmnmf(write: bool) -> None:
    _table(write, "kamo", ["fastmnmf", "regularized-fastmnmf"], FASTMNMF, ARRAYS)


def wavenumber(write: bool) -> None:
    _table(write, "mitsufuji", ["wavenumber-diag", "wavenumber-tridiag", "doa-nmf"], WAVENUMBER, ARRAYS)


def level_time(write: bool) -> None:
    _table(write, "carabias", ["level-time-is", "level-time-euc"], LEVEL_TIME, STEREO)


def ntf2d(write: bool) -> None:
    _table(write, "al_tmeme", ["ntf2d"], NTF2D, STEREO)


if __name__ == "__main__":
    run_parts(__doc__, fastmnmf, wavenumber, level_time, ntf2d)
