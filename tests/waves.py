"""Talkers in known directions, with no room."""

import numpy as np

from streamsep.configure import configure
from streamsep.geometry import load_array
from streamsep.pipeline import stft
from streamsep.pipeline.fullbatch import separate_recording
from streamsep.pipeline.stream import Pipeline
from tests.signals import mixture

RATE = 16000
CIRCLE = load_array("circle:4:0.06").positions
SCENE_AZIMUTHS = (47.5, 135.5)  # of the circle scenes: the middles of the ranges fitted from the direct paths


def images(positions, azimuths, seconds=4.0, elevation=0.0):
    """(sources, samples, channels). The delays are worked out here, apart from the code under test."""
    dry = mixture(2, len(azimuths), seconds)[1].T
    turn, lift = np.radians(azimuths), np.radians(elevation)
    far = 1e4 * np.c_[np.cos(turn) * np.cos(lift), np.sin(turn) * np.cos(lift), np.sin(lift) + 0 * turn]
    lags = (np.linalg.norm(far[:, None] - positions, axis=-1) - 1e4) / 343
    shifts = np.exp(-2j * np.pi * np.fft.rfftfreq(dry.shape[1], 1 / RATE)[:, None] * lags[:, None])
    return np.fft.irfft(np.fft.rfft(dry)[..., None] * shifts, axis=1)


def with_noise(sound):
    return (sound + 1e-4 * np.random.default_rng(0).standard_normal(sound.shape)).astype(np.float32)


def spectra_of(samples, fft=1024):
    return stft.analyse(samples, stft.symmetric(fft, fft // 2))


def run(mix, positions, method, streaming, sources=2, **options):
    """The separated samples and the reported azimuths."""
    settings = configure(mix.shape[1], RATE, sources, method, streaming=streaming, array=positions, **options)
    if not streaming:
        separation = separate_recording(mix, settings)
        return separation.audio, separation.azimuths_deg
    pipeline = Pipeline(settings)
    audio = np.concatenate([piece.audio for piece in pipeline.process(mix) + pipeline.flush()])
    assert pipeline.path.status().resets == 0
    return audio, pipeline.path.status().azimuths_deg


def owners(separated, references):
    """For each output, the reference that it is most like."""
    return np.abs(separated.T @ references / np.linalg.norm(references, axis=0)).argmax(1)
