"""Test files, written by the ffmpeg program."""

import shutil
import subprocess

import numpy as np
import pytest
import soundfile

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
RATE = 48000


def noise(seconds, channels=2, seed=0):
    """It has 16 bits, so that lossless codecs give it back."""
    return (np.random.default_rng(seed).integers(-5000, 5000, (round(seconds * RATE), channels)) / 2**15).astype("f4")


def ffmpeg(path, *arguments):
    """Text is split into words. Samples, or samples and a rate, become an input."""
    words = []
    for number, argument in enumerate(arguments):
        if isinstance(argument, str):
            words += argument.split()
        else:
            samples, rate = argument if isinstance(argument, tuple) else (argument, RATE)
            soundfile.write(path.parent / f".source{number}.wav", samples, rate, "FLOAT")
            words += ["-i", path.parent / f".source{number}.wav"]
    subprocess.run(["ffmpeg", "-nostdin", "-v", "error", "-y", *words, path], check=True)
    return path
