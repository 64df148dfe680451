"""The papers' methods on music, in a stream and in full batch, with and without the preset "music"."""

import warnings
from typing import Any

import numpy as np

import streamsep
from offline.experiments.music import UNSEEN, named_mixture
from offline.mixtures import RATE, Mixture
from offline.pages import EXPERIMENTS, publish_table, run_parts
from streamsep.methods.wavenumber.doa_kernels import line_offsets

SCENES = "music2", "drums4", "sisec_music"
HELD_OUT = [name for name, (_, _, microphones) in UNSEEN.items() if len(microphones) in (2, 4)]
SCORED = slice(5 * RATE, None)
# The method, its options, and those that only its stream gets.
WAYS: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "`fastmnmf`": ("fastmnmf", {}, {}),
    "With **`preset=music`**": ("fastmnmf", {"preset": "music"}, {}),
    "`regularized-fastmnmf`": ("regularized-fastmnmf", {}, {}),
    "The same with **`preset=music`**": ("regularized-fastmnmf", {"preset": "music"}, {}),
    "`wavenumber-diag`": ("wavenumber-diag", {}, {}),
    "With `emphasis=0.75`, `--iterations 16`": ("wavenumber-diag", {}, {"emphasis": 0.75, "iterations": 16}),
    **{f"`{name}`": (name, {}, {}) for name in ("wavenumber-tridiag", "level-time-is", "level-time-euc", "ntf2d")},
}


def gains(way: str, mixture: Mixture) -> list[float]:
    """In a stream and in full batch, from 5 s on."""
    method, options, in_stream = WAYS[way]
    _, sources, channels = mixture.images.shape
    separator = streamsep.Separator(channels, RATE, sources, method, array=mixture.positions, **options, **in_stream)
    with warnings.catch_warnings(action="ignore", category=streamsep.SignalWarning):
        streamed = np.concatenate([separator.process(mixture.mix), separator.flush()])
    scored = Mixture(mixture.mix[SCORED], mixture.images[SCORED], mixture.positions)
    return [float(scored.gains(each[SCORED]).mean()) for each in (streamed, mixture.separate(method, **options))]


def starts(write: bool) -> None:
    rows, held_out = [], [named_mixture(name) for name in HELD_OUT]
    on_lines = [each for each in held_out if line_offsets(each.positions) is not None]
    for way, (method, _, _) in WAYS.items():
        own = [gains(way, named_mixture(name)) for name in SCENES]
        unseen = [gains(way, each) for each in (on_lines if method.startswith("wavenumber") else held_out)]
        results = np.vstack([own, np.mean(own, 0), np.mean(unseen, 0)])
        rows.append([way, *(f"{stream:z.1f} / {batch:z.1f}" for stream, batch in results)])
    publish_table(
        EXPERIMENTS / "music.md" if write else None, "music-starts", ["Method", *SCENES, "Mean", "Held out"], rows
    )


if __name__ == "__main__":
    run_parts(__doc__, starts)
