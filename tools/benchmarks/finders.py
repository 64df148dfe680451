"""Why there is more than one source finder: python -m tools.benchmarks.finders [--write] [PART ...]

Each part gives a method another method's finder. Gains are in dB of SDR.
"""

from typing import Any
from unittest.mock import patch

import numpy as np

from offline.pages import publish_table, run_parts
from offline.scenes import Scene, load_scene
from streamsep.geometry.steering import angle_between, azimuth_grid, steering_vectors
from streamsep.localization.delays.finder import DelayFinder
from streamsep.localization.directions import cells
from streamsep.localization.directions.srp import Search
from streamsep.methods.wavenumber.doa_kernels import laid_flat
from streamsep.pipeline import stft
from streamsep.settings import Settings
from streamsep.simd.packing import pack
from streamsep.starts.clustering import masks
from tools.benchmarks.quality import full_batch, streamed

PAGE = "architecture.md"
LINES = ("trio4", "move4", "drums4", "drums32", "sisec_music")


def directions(write: bool) -> None:
    """SRP-PHAT's votes against the cells, for a wavenumber method and for a beamformer."""
    rows = [(name, *_directions(load_scene(name))) for name in LINES]
    header = "Scene", "`wavenumber-tridiag`, stream", "The same, full batch", "`delay-sum`, full batch"
    publish_table(PAGE if write else None, "direction-finders", header, rows)


def _directions(scene: Scene) -> list[str]:
    flat, frequencies = laid_flat(scene.positions), np.fft.rfftfreq(2048, 1 / scene.rate)
    search = Search(flat, frequencies)

    def votes_as_scores(spectra: np.ndarray, waves: np.ndarray, _: np.ndarray) -> np.ndarray:
        votes = search.votes(spectra)
        apart = angle_between(search.azimuths[votes[:, :1].astype(int)], azimuth_grid(flat, waves.shape[2]))
        return (votes[:, 2:] ** 2 * np.exp(-0.5 * (apart / 5) ** 2)).astype(np.float32)[:, None]

    def wavenumber() -> list[float]:
        options: dict[str, Any] = {"method": "wavenumber-tridiag", "array": scene.positions}
        return [scene.gain(streamed(scene, **options)[0]), scene.gain(full_batch(scene, iterations=30, **options))]

    grid, spectra = (
        azimuth_grid(scene.positions, 180),
        stft.analyse(scene.mix.astype(np.float32), stft.symmetric(2048, 1024)),
    )
    waves = steering_vectors(scene.positions, frequencies, grid).T.astype(np.complex64)
    found = grid[cells.best_directions(cells.cell_scores(spectra, waves, frequencies), scene.sources)]
    beams = [
        scene.gain(full_batch(scene, method="delay-sum", array=scene.positions, azimuths=a)) for a in (None, found)
    ]
    own = wavenumber()
    with patch.object(cells, "cell_scores", votes_as_scores):
        return [f"{first:.1f} / {second:.1f}" for first, second in (*zip(own, wavenumber(), strict=True), beams)]


def delays(write: bool) -> None:
    """The patches against whole frames, in the start from clustering of three sources on two microphones."""
    rows = []
    for name in ("sisec_speech", "sisec_music"):
        scene = load_scene(name)
        own = scene.gain(full_batch(scene, method="ntf2d"), 0)
        with patch.object(masks, "find_delays", _delays_of_frames):
            rows.append((name, f"{own:.1f} / {scene.gain(full_batch(scene, method='ntf2d'), 0):.1f}"))
    publish_table(PAGE if write else None, "delay-finders", ("Scene", "`ntf2d`, full batch"), rows)


def _delays_of_frames(spectra: np.ndarray, settings: Settings, loud_share: float) -> np.ndarray:
    """As `find_delays`, for two microphones. A source that is not found gets no delay."""
    finder = DelayFinder(settings)
    finder.add_new_sources(finder.foreground(finder.measure(pack(spectra), np.ones(len(spectra)))))
    found = np.zeros((settings.sources, 2))
    found[: len(finder.lags), 1] = -settings.rate * finder.delays()[:, 0]
    return found


if __name__ == "__main__":
    run_parts(__doc__, directions, delays)
