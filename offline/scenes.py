"""The evaluation scenes and their score, for quality tests, benchmarks and the papers' comparisons."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from offline.data import rendered, shared_module


@dataclass(frozen=True)
class Scene:
    folder: Path  # holds mix.wav, refs.wav and array.csv
    mix: np.ndarray  # (samples, channels)
    references: np.ndarray  # (samples, sources), at microphone 0
    positions: np.ndarray  # (channels, 3)
    rate: int

    @property
    def sources(self) -> int:
        return self.references.shape[1]

    def gain(self, separated: np.ndarray, start: float = 5, end: float | None = None) -> float:
        """The mean SDR gain in dB between two times in seconds."""
        span = slice(int(start * self.rate), None if end is None else int(end * self.rate))
        estimates = separated[span].T.astype(np.float64)
        return float(shared_module("score").improvement(self.references[span].T, estimates, self.mix[span, 0]).mean())


def load_scene(name: str, recipe: object = None) -> Scene:
    """A standard scene by name, or another from a `recipe`, which is a Scene of rendering/scenes.py."""
    renderer = shared_module("scenes")
    if name in renderer.SISEC:
        folder = rendered(name, partial(renderer.render_sisec, *renderer.SISEC[name]))
    else:
        folder = rendered(name, lambda draft: renderer.render(recipe or renderer.SCENES[name], draft))
    mix, rate = soundfile.read(folder / "mix.wav")
    positions = np.loadtxt(folder / "array.csv", delimiter=",", skiprows=1)
    return Scene(folder, mix, soundfile.read(folder / "refs.wav")[0], positions, rate)
