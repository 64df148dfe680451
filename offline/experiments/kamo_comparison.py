"""The six configurations of Kamo et al. 2020, section 4.1, on two-microphone music mixtures.

    python -m offline.experiments.kamo_comparison [--seeds 10]

The models start as the paper's do, at random and with no guide from delays, and run on the package's kernels.
"""

from pathlib import Path
from typing import Any

import click
import numpy as np
from matplotlib.figure import Figure

from offline.scenes import Scene, shared_module
from streamsep.configure import configure
from streamsep.methods.diagonalized.fastmnmf import ILRMA_ITERATIONS, FastMnmf
from streamsep.methods.diagonalized.ilrma import Ilrma
from streamsep.methods.diagonalized.model import Frames
from streamsep.methods.diagonalized.regularized_fastmnmf import RegularizedFastMnmf
from streamsep.pipeline import stft
from streamsep.settings import Settings
from streamsep.simd.tiles import to_tiles

FFT, HOP, BASES, ITERATIONS = 1024, 256, 10, 300  # 64 ms, 16 ms, and K = 20 in all
FIXED_WEIGHT, FIRST_WEIGHT = 0.1, 1.0  # in the paper's ratio
FIGURE = Path(__file__).resolve().parents[2] / "docs" / "images" / "kamo-comparison.png"
MIXTURES = (  # two instruments and a room
    ("nodrums_2", "nodrums_3", "room1"),
    ("nodrums_1", "nodrums_2", "room2"),
    ("nodrums_1", "nodrums_3", "room1"),
    ("wdrums_2", "wdrums_3", "room2"),
)
CONFIGURATIONS = (
    "ILRMA",
    "FastMNMF, identity start",
    "FastMNMF, PCA start",
    "FastMNMF, ILRMA start",
    "Regularized, fixed weight",
    "Regularized, annealed weight",
)


def render(first: str, second: str, room: str) -> Scene:
    renderer = shared_module("scenes")
    sources = [
        renderer.still(f"music/{first}", f"reverb/{room}_far_a"),
        renderer.still(f"music/{second}", f"reverb/{room}_far_b"),
    ]
    recipe = renderer.Scene((0, 1), tuple(sources), seconds=10)
    images = np.stack([renderer.image(source, recipe) for source in sources])
    return Scene(Path(), images.sum(0), images[:, :, 0].T, renderer.positions(recipe), renderer.RATE)


class Trial:
    """One mixture and one seed."""

    def __init__(self, scene: Scene, seed: int) -> None:
        self.scene, self.seed = scene, seed
        self.framing = stft.symmetric(FFT, HOP)
        self.spectra = stft.analyse(scene.mix.astype(np.float32), self.framing)

    def gains(self) -> list[float]:
        """Of each of CONFIGURATIONS."""
        ilrma = Ilrma(self._settings("ilrma"))
        frames = self._random_start(ilrma)
        for _ in range(ILRMA_ITERATIONS):
            ilrma.iterate(frames)
        demixer = ilrma.parameters.diagonalizer / np.sqrt(frames.power.mean(0))[:, :, None, None]
        for _ in range(ITERATIONS - ILRMA_ITERATIONS):
            ilrma.iterate(frames)
        return [
            self._gain(ilrma, frames),
            self._fastmnmf("identity"),
            self._fastmnmf("pca"),
            self._fastmnmf("identity", demixer),
            self._regularized(demixer, weight=FIXED_WEIGHT, anneal=False),
            self._regularized(demixer, weight=FIRST_WEIGHT, anneal=True),
        ]

    def _fastmnmf(self, start: str, diagonalizer: np.ndarray | None = None) -> float:
        model = FastMnmf(self._settings("fastmnmf", start=start))
        if diagonalizer is not None:
            model.parameters.diagonalizer[:] = diagonalizer
        frames = self._random_start(model)
        model.start(frames)
        for _ in range(ITERATIONS):
            model.iterate(frames)
        return self._gain(model, frames)

    def _regularized(self, demixer: np.ndarray, **options: Any) -> float:
        model = RegularizedFastMnmf(self._settings("regularized-fastmnmf", **options))
        frames = self._random_start(model)
        model.whiten(frames)
        model.set_prior(demixer)
        for done in range(ITERATIONS):
            model.anneal(done / ITERATIONS)
            model.iterate(frames)
        return self._gain(model, frames)

    def _settings(self, method: str, **options: Any) -> Settings:
        return configure(2, self.scene.rate, 2, method, streaming=False, fft=FFT, hop=HOP, bases=BASES, **options)

    def _random_start(self, model: Ilrma | FastMnmf) -> Frames:
        """Random t, v and z, and the identity for every spatial covariance."""
        rng, parameters = np.random.default_rng(self.seed), model.parameters
        frames = model.blank_frames(self.spectra)
        parameters.bases[:] = to_tiles(rng.uniform(size=(*parameters.bases.shape[1:-1], model.settings.bins)))
        frames.activations[:] = rng.uniform(size=frames.activations.shape)
        if isinstance(model, FastMnmf):
            model.parameters.assignment[:] = rng.uniform(size=model.parameters.assignment.shape)
            model.parameters.gains[:] = 1
        return frames

    def _gain(self, model: Ilrma | FastMnmf, frames: Frames) -> float:
        audio = stft.Synthesis(self.framing).push(model.separate(frames, self.spectra, [0])[:, :, 0])
        return self.scene.gain(audio[: len(self.scene.mix)], start=0)


def draw(gains: np.ndarray) -> None:
    """`gains` are (mixtures, seeds, configurations)."""
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes, rows = figure.subplots(), np.arange(len(CONFIGURATIONS))
    axes.barh(rows, gains.mean((0, 1)), color="#b8cbe0", label="mean")
    for index, mixture in enumerate(gains):
        offset = 0.6 * (index + 0.5) / len(gains) - 0.3
        axes.plot(mixture.ravel(), np.tile(rows + offset, len(mixture)), ".", ms=3, label=f"mixture {index + 1}")
    axes.set_yticks(rows, CONFIGURATIONS)
    axes.set_xlabel("SDR gain (dB); a dot for each seed")
    axes.invert_yaxis()
    figure.legend(loc="outside right center", frameon=False, fontsize="small")
    figure.savefig(FIGURE, dpi=100)


@click.command(help=__doc__)
@click.option("--seeds", type=click.IntRange(2), default=10)
def main(seeds: int) -> None:
    scenes = [render(*mixture) for mixture in MIXTURES]
    gains = np.array([[Trial(scene, seed).gains() for seed in range(seeds)] for scene in scenes])
    errors = np.sqrt(gains.var(1, ddof=1).mean(0) / (seeds * len(scenes)))
    numbers = " | ".join(str(index + 1) for index in range(len(scenes)))
    print(f"| Configuration | {numbers} | Mean ± standard error |\n|{' --- |' * (len(scenes) + 2)}")
    for name, means, error in zip(CONFIGURATIONS, gains.mean(1).T, errors, strict=True):
        print(f"| {name} | {' | '.join(f'{mean:.1f}' for mean in means)} | {means.mean():.1f} ± {error:.1f} |")
    draw(gains)


if __name__ == "__main__":
    main()
