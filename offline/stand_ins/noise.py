"""A minute each of synthesised noises: two machines, clatter, and the babble of the stand-in talkers."""

from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import butter, oaconvolve, sosfilt

from offline.data import RATE
from offline.rendering.scenes import dry
from offline.stand_ins.speech import VOICES

_TIME = np.arange(60 * RATE) / RATE


def make(folder: Path) -> None:
    rng = np.random.default_rng(0)

    def band(lowest: float, highest: float) -> np.ndarray:
        return sosfilt(butter(1, (lowest, highest), "band", fs=RATE, output="sos"), rng.standard_normal(len(_TIME)))

    clink = np.sin(2 * np.pi * np.outer(_TIME[:2000], rng.uniform(1500, 6000, 5))).sum(1) * np.exp(-40 * _TIME[:2000])
    knocks = rng.exponential(0.3, len(_TIME)) * (rng.random(len(_TIME)) < 2 / RATE)
    noises = {
        "washer": band(70, 500) * (1 + 0.2 * np.sin(2 * np.pi * 0.8 * _TIME)),
        "bike": band(200, 3000) * (1 + 0.3 * np.sin(2 * np.pi * 1.3 * _TIME)),
        "dishes": 0.3 * band(400, 6000) + oaconvolve(knocks, clink)[: len(_TIME)],
        "pub": sum(np.roll(dry(f"speech/{voice}", len(_TIME)), rng.integers(len(_TIME))) for voice in [*VOICES] * 3),
    }
    for name, noise in noises.items():
        soundfile.write(folder / f"{name}.flac", noise / (2 * np.abs(noise).max()), RATE)
