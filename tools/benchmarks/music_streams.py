"""Music in a stream: python -m tools.benchmarks.music_streams [--write]

The held-out mixtures need FluidSynth: see offline/ensemble.py.
"""

import time
import warnings
from typing import Any

import numpy as np

import streamsep
from offline.experiments.music import SCENES, UNSEEN, cells, gain_and_plain_sdr, named_mixture
from offline.mixtures import RATE, Mixture
from offline.pages import publish_table, run_parts

SCORED = 5 * RATE  # the last samples of each mixture
LATE_STARTS = 5000, 11000, 23000  # samples that the stream misses, which shows how much is luck
STREAMS: dict[str, dict[str, Any]] = {
    "**`preset=music`**, 448 ms": {"preset": "music"},
    "With `--block 768`, 960 ms": {"preset": "music", "block": 768},
    "With `--latency 64`": {"preset": "music", "latency": 64},
    "With `--latency 32`": {"preset": "music", "latency": 32},
    "`fastmnmf2`, 448 ms": {},
}


def streamed(name: str, options: dict[str, Any], missed: int = 0) -> tuple[float, float, float]:
    """The gain, the plain SDR, and the share of a core."""
    mixture = named_mixture(name)
    separator = streamsep.Separator(mixture.mix.shape[1], RATE, mixture.images.shape[1], **options)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=streamsep.SignalWarning):
        separated = np.concatenate([separator.process(mixture.mix[missed:]), separator.flush()])
    share = (time.process_time() - start) * RATE / len(separated)
    scored = Mixture(mixture.mix[-SCORED:], mixture.images[-SCORED:], mixture.positions)
    return *gain_and_plain_sdr(scored, separated[-SCORED:]), share


def streams(write: bool) -> None:
    rows = []
    for label, options in STREAMS.items():
        own = np.array([streamed(name, options) for name in SCENES])
        late = [streamed(name, options, missed) for name in SCENES for missed in LATE_STARTS if options]
        means = np.array([np.mean(each, 0) for each in (own, [streamed(name, options) for name in UNSEEN])])
        later = cells(np.mean(late, 0, keepdims=True)[:, :2]) if late else [""]
        rows.append([label, *cells(np.vstack([own, means])[:, :2]), *later, f"{own[SCENES.index('drums4'), 2]:.0%}"])
    header = ["", *SCENES, "Mean", "Held out", "Started later", "Of a core, drums4"]
    publish_table("music.md" if write else None, "streams", header, rows)


if __name__ == "__main__":
    run_parts(__doc__, streams)
