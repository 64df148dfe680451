"""The simulated room of the wavenumber paper's comparisons: three instruments in front of a line of 4 microphones.

The paper gives the room's size, but neither the spacing nor the sources' distance.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from scipy.signal import fftconvolve

import streamsep
from offline.experiments.report import IMAGES
from offline.scenes import shared_folder, shared_module
from streamsep.extras import require
from streamsep.geometry.steering import unit_vectors

RATE = 16000
INSTRUMENTS = ("wdrums 1", "wdrums 2", "wdrums 3")
PAPER_STFT = {"fft": 1024, "hop": 512}
_ROOM = (12.0, 7.0, 3.0)
_CENTRE = np.array([5.8, 1.4, 1.4])


def arguments(description: str | None, image: str, trials: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--trials", type=int, default=trials, help="seeds for each placing of the instruments")
    parser.add_argument("--spacing", type=float, default=0.15, help="metres between microphones")
    parser.add_argument("--distance", type=float, default=5.0, help="metres from the array to the instruments")
    parser.add_argument("--out", type=Path, default=IMAGES / image, help="the figure")
    return parser


class Stage:
    """Instruments at broadside and `angle` degrees to either side; `t60` is in seconds, 0 for no reflections."""

    def __init__(self, angle: float, t60: float, spacing: float, distance: float) -> None:
        rooms = require("rooms", "A simulated room")
        absorption, order = rooms.inverse_sabine(t60, _ROOM) if t60 else (1.0, 0)
        room = rooms.ShoeBox(_ROOM, RATE, materials=rooms.Material(absorption), max_order=order)
        self.azimuths = 90 + angle * np.array([-1, 0, 1])
        self.array = np.outer((np.arange(4) - 1.5) * spacing, [1, 0, 0])
        room.add_microphone_array((_CENTRE + self.array).T)
        for place in _CENTRE + distance * unit_vectors(self.azimuths):
            room.add_source(place)
        room.compute_rir()
        self._responses = room.rir

    def placings(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The mixture (samples, 4) and references (3, samples) of each rotation of the instruments over the places."""
        music = [soundfile.read(shared_folder() / "data" / "music" / f"wdrums_{n}.flac")[0] for n in (1, 2, 3)]
        for turn in range(3):
            images = np.array(
                [
                    [fftconvolve(dry, heard[(index + turn) % 3])[: len(dry)] for heard in self._responses]
                    for index, dry in enumerate(music)
                ]
            )
            images *= 0.05 / images[:, :1].std(2, keepdims=True)
            yield images.sum(0).T, images[:, 0]

    def gains(self, method: str, trials: int, **options: Any) -> np.ndarray:
        """SDR gains in dB: (placings, trials, instruments)."""

        def trial(mix: np.ndarray, references: np.ndarray, seed: int) -> np.ndarray:
            separated = streamsep.separate(mix, RATE, 3, method, array=self.array, seed=seed, **options)
            return shared_module("score").improvement(references, separated.T.astype(np.float64), mix[:, 0])

        return np.array([[trial(*placing, seed) for seed in range(trials)] for placing in self.placings()])


def mean_and_best(gains: np.ndarray) -> tuple[float, float]:
    """The mean of all trials, and of each placing's best trial."""
    trials = gains.mean(2)
    return float(trials.mean()), float(trials.max(1).mean())
