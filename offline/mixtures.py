"""Mixtures whose source images are known at every microphone, as an oracle needs them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import soundfile
from scipy.optimize import linear_sum_assignment
from scipy.signal import fftconvolve

import streamsep
from offline.data import data_path, shared_module
from offline.scenes import load_scene
from streamsep.extras import require

RATE = 16000
_LEVEL = 0.05


@dataclass(frozen=True)
class Mixture:
    mix: np.ndarray  # (samples, microphones)
    images: np.ndarray  # (samples, sources, microphones)
    positions: np.ndarray  # (microphones, 3)

    def separate(self, method: str, **options: Any) -> np.ndarray:
        """By the public API. Notices about the signal, such as its DC offset, are left out."""
        options = {"sources": self.images.shape[1], "array": self.positions} | options
        with warnings.catch_warnings(action="ignore", category=streamsep.SignalWarning):
            return streamsep.separate(self.mix, RATE, method=method, **options)

    def gains(self, separated: np.ndarray) -> np.ndarray:
        """Each source's SDR gain in dB at microphone 0, over the whole recording."""
        estimates = separated.reshape(*separated.shape[:2], -1)[..., 0].T.astype(np.float64)
        return shared_module("score").improvement(self.images[..., 0].T, estimates, self.mix[:, 0])

    def gain(self, method: str, **options: Any) -> float:
        """The mean SDR gain of a method."""
        return float(self.gains(self.separate(method, **options)).mean())

    def noise_images(self, seed: int) -> np.ndarray:
        """As `start_from`, these give a random source model, and covariances near the identity."""
        return self.mix.std() * np.random.default_rng(seed).standard_normal(self.images.shape)

    def costs(self, method: str, **options: Any) -> list[float]:
        """After each iteration."""
        costs: list[float] = []
        self.separate(method, callback=lambda _, cost: costs.append(cost), **options)
        return costs

    def image_sdr(self, separated: np.ndarray) -> float:
        """The mean SDR of source images, as in SiSEC: each one's energy over its error's, with no filter forgiven."""
        truths = self.images.swapaxes(0, 1)
        errors = [np.sum((separated - truth[:, None]) ** 2, (0, 2)) / np.sum(truth**2) for truth in truths]
        sdr = -10 * np.log10(errors)
        return float(sdr[linear_sum_assignment(sdr, maximize=True)].mean())


def dry_sound(name: str, seconds: int = 10) -> np.ndarray:
    """From the evaluation data, such as "music/wdrums_1"."""
    return shared_module("scenes").dry(name, seconds * RATE)


def convolved(
    sounds: Sequence[np.ndarray], responses: Sequence[np.ndarray], positions: np.ndarray, noise_db: float = -np.inf
) -> Mixture:
    """Each sound through its responses (taps, microphones), all equally loud at microphone 0, plus sensor noise."""
    heard = [fftconvolve(dry[:, None], taps, axes=0)[: len(dry)] for dry, taps in zip(sounds, responses, strict=True)]
    images = np.stack([_LEVEL * image / image[:, 0].std() for image in heard], 1)
    mix = images.sum(1)
    noise = mix.std() * 10 ** (noise_db / 20) * np.random.default_rng(0).standard_normal(mix.shape)
    return Mixture(mix + noise, images, positions)


def in_measured_room(
    sounds: Sequence[np.ndarray], places: Sequence[str], microphones: Sequence[int], noise_db: float = -np.inf
) -> Mixture:
    """`places` are those of scenes.py, such as "office/7"."""
    scenes = shared_module("scenes")
    responses = [soundfile.read(data_path(f"rooms/{place}.wav"))[0][:, microphones] for place in places]
    positions = scenes.positions(scenes.Scene(tuple(microphones), (scenes.still("", places[0]),)))
    return convolved(sounds, responses, positions, noise_db)


def in_simulated_room(
    sounds: Sequence[np.ndarray], places: np.ndarray, positions: np.ndarray, size: Sequence[float], t60: float
) -> Mixture:
    """`places` and `positions` are in metres from a point near the room's centre. A `t60` of 0 gives no reflections."""
    rooms, centre = require("rooms", "A simulated room"), np.multiply(size, (0.48, 0.4, 0.45))
    absorption, order = rooms.inverse_sabine(t60, size) if t60 else (1.0, 0)
    room = rooms.ShoeBox(size, RATE, materials=rooms.Material(absorption), max_order=order)
    room.add_microphone_array((centre + positions).T)
    for place in places:
        room.add_source(centre + place)
    room.compute_rir()
    taps = min(len(response) for heard in room.rir for response in heard)
    responses = [np.stack([heard[source][:taps] for heard in room.rir], 1) for source in range(len(places))]
    return convolved(sounds, responses, positions)


@cache
def scene_mixture(name: str, seconds: int = 10) -> Mixture:
    """The first seconds of a scene of scenes.py."""
    scenes, scene, kept = shared_module("scenes"), load_scene(name), slice(seconds * RATE)
    if name in scenes.SISEC:
        files = sorted(data_path("sisec").glob(f"{scenes.SISEC[name][0]}_sim_*"))
        images = np.stack([soundfile.read(file)[0] for file in files], 1)
    else:
        images = np.stack([scenes.image(source, scenes.SCENES[name]) for source in scenes.SCENES[name].sources], 1)
    images *= scene.references.std() / images[..., 0].std()
    return Mixture(scene.mix[kept], images[kept], scene.positions)
