"""Music in a stream: python -m tools.benchmarks.music_streams [--write]

The held-out mixtures need FluidSynth: see offline/ensemble.py.
"""

import warnings
from typing import Any

import numpy as np

import streamsep
from offline.experiments.music import SCENES, UNSEEN, cells, gain_and_plain_sdr, named_mixture
from offline.mixtures import RATE, Mixture
from offline.pages import publish_table, run_parts

SCORED = 5 * RATE  # the last samples of each mixture
STREAMS: dict[str, dict[str, Any]] = {
    "**`preset=music`**, 448 ms": {"preset": "music"},
    "With `--latency 32`": {"preset": "music", "latency": 32},
    "`fastmnmf2`, 448 ms": {},
}


def streamed(name: str, options: dict[str, Any]) -> tuple[float, float]:
    """The gain and the plain SDR."""
    mixture = named_mixture(name)
    separator = streamsep.Separator(mixture.mix.shape[1], RATE, mixture.images.shape[1], **options)
    with warnings.catch_warnings(action="ignore", category=streamsep.SignalWarning):
        separated = np.concatenate([separator.process(mixture.mix), separator.flush()])
    scored = Mixture(mixture.mix[-SCORED:], mixture.images[-SCORED:], mixture.positions)
    return gain_and_plain_sdr(scored, separated[-SCORED:])


def streams(write: bool) -> None:
    rows = []
    for label, options in STREAMS.items():
        tuned = [streamed(name, options) for name in SCENES]
        held_out = [streamed(name, options) for name in UNSEEN]
        rows.append([label, *cells(np.array([np.mean(each, 0) for each in (held_out, tuned)]))])
    header = ["Stream", "Held out", "Used in tuning"]
    publish_table("music.md" if write else None, "streams", header, rows)


if __name__ == "__main__":
    run_parts(__doc__, streams)
