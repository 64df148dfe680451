"""The evaluation scenes and their score, for quality tests, benchmarks and the papers' comparisons.

STREAMSEP_SHARED names the folder that holds scenes.py, score.py and data/. Scenes are rendered once into a cache.
"""

import importlib.util
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from types import ModuleType

import numpy as np
import soundfile

CACHE = Path(__file__).resolve().parents[1] / "build" / "scenes"


def shared_folder() -> Path:
    if not os.environ.get("STREAMSEP_SHARED"):
        sys.exit("Set STREAMSEP_SHARED to the folder that holds scenes.py, score.py and data/.")
    return Path(os.environ["STREAMSEP_SHARED"]).resolve()


@cache
def shared_module(name: str) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"shared_{name}", shared_folder() / f"{name}.py")
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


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


def rendered(name: str, render: Callable[[Path], None]) -> Path:
    """The cache's folder of this name, which `render` fills the first time."""
    folder = CACHE / name
    if not folder.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=CACHE))
        render(draft)
        try:
            draft.rename(folder)
        except OSError:  # another process rendered it meanwhile
            shutil.rmtree(draft)
    return folder


def load_scene(name: str, recipe: object = None) -> Scene:
    """A scene of scenes.py by name, or one of our own from a `recipe`, which is a Scene of scenes.py."""
    renderer = shared_module("scenes")
    if name in renderer.SISEC:
        folder = rendered(name, partial(renderer.render_sisec, *renderer.SISEC[name]))
    else:
        folder = rendered(name, lambda draft: renderer.render(recipe or renderer.SCENES[name], draft))
    mix, rate = soundfile.read(folder / "mix.wav")
    positions = np.loadtxt(folder / "array.csv", delimiter=",", skiprows=1)
    return Scene(folder, mix, soundfile.read(folder / "refs.wav")[0], positions, rate)
