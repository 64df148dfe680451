"""A scene as faulty hardware and other programs deliver it. Each case is a folder of inputs, in their names' order."""

import struct
from pathlib import Path

import numpy as np
import soundfile
import soxr

from offline.data import RATE


def render(scene: Path, out: Path) -> None:
    mix, rng = soundfile.read(scene / "mix.wav")[0], np.random.default_rng(0)
    hiss, idle = rng.normal(0, mix.std(), len(mix)), rng.integers(-2, 3, len(mix)) / 32768
    spare = {"idle_first": (0, idle), "dead_third": (2, 0 * idle), "hiss_first": (0, hiss), "hiss_third": (2, hiss)}
    cases = {name: [np.insert(mix, *channel, axis=1)] for name, channel in spare.items()}
    one, other = np.array_split(mix, 2, axis=1)
    cases["inverted"] = [np.where(np.arange(mix.shape[1]) == 1, -mix, mix)]
    cases["two_clocks"] = [one, soxr.resample(other, 1 + 20e-6, 1)]
    cases["two_starts"] = [one, other[RATE // 20 :]]
    for name in *cases, "s24_in_32", "float_w64":
        (out / name).mkdir(parents=True)
    for name, recorders in cases.items():
        for number, samples in enumerate(recorders, 1):
            soundfile.write(out / name / f"input_{number}.wav", samples, RATE, "FLOAT")
    soundfile.write(out / "float_w64" / "input_1.w64", mix, RATE, "FLOAT")
    # arecord's S24_LE is 32-bit WAV but for the depth that its header states.
    path = out / "s24_in_32" / "input_1.wav"
    soundfile.write(path, np.int32(mix * 2**23), RATE, "PCM_32")
    with open(path, "r+b") as file:
        file.seek(file.read(100).index(b"fmt ") + 22)
        file.write(struct.pack("<H", 24))
