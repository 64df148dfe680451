"""The bundled meeting, for tests that need people who take turns."""

from typing import NamedTuple

import numpy as np
import soundfile
from scipy.signal import fftconvolve, stft

import streamsep
from streamsep.evaluation.turn_files import read_turns
from streamsep.geometry import load_array
from streamsep.geometry.steering import steering_vectors
from streamsep.sample import MEETING, REFERENCES

MIX, RATE = soundfile.read(MEETING.mixture, dtype="float32")
MIX.flags.writeable = False
VOICES = soundfile.read(MEETING.references, dtype="float32")[0]
TRUE_TURNS = read_turns(MEETING.turns)
SPEAKERS = [int(turn.speaker[-1]) for turn in TRUE_TURNS]  # who first speak in the order 1, 2, 3
AZIMUTHS_DEG = [30, 150, 265]


def found(x=MIX, rate=RATE, sources="auto", **options):
    """A stream's whole output and its turns, at 32 ms unless the options say otherwise."""
    separator = streamsep.Separator(x.shape[1], rate, sources, **{"latency": 32, **options})
    return np.concatenate([separator.process(x), separator.flush()]), separator.turns


class Heard(NamedTuple):
    sources: np.ndarray
    speech: np.ndarray
    unassigned: np.ndarray
    turns: list


def heard(x=MIX, **options):
    """Like `found`, with the safety net."""
    separator = streamsep.Separator(x.shape[1], RATE, "auto", **{"latency": 32, **options})
    parts = [
        (step(), separator.speech, separator.unassigned) for step in (lambda: separator.process(x), separator.flush)
    ]
    return Heard(*map(np.concatenate, zip(*parts, strict=True)), separator.turns)


def assert_turns_are_true(turns, shift=0, within=0.4):
    """(source, start, end) for each, in any order."""
    turns = sorted(turns, key=lambda turn: turn[1])
    assert [turn[0] for turn in turns] == SPEAKERS
    np.testing.assert_allclose(np.array(turns)[:, 1:] - shift, [turn[1:] for turn in TRUE_TURNS], atol=within)


def from_azimuth(sound, azimuth, decibels):
    """A further source at the microphones, with a faint tail, so many decibels above the meeting."""
    steering = steering_vectors(load_array(MEETING.array).positions, np.fft.rfftfreq(64, 1 / RATE), azimuth)
    responses = 0.01 * np.random.default_rng(0).standard_normal((2000, 4)) * np.logspace(0, -3, 2000)[:, None]
    responses[:64] += np.roll(np.fft.irfft(steering), 32, axis=1).T
    heard = fftconvolve(sound[:, None], responses, axes=0)[: len(MIX)]
    return (heard * 10 ** (decibels / 20) * MIX.std() / heard.std()).astype(np.float32)


def with_loudspeaker():
    """The meeting under the device's own voice, 12 dB louder and a little distorted; then the loopback channel."""
    played = np.resize(soundfile.read(REFERENCES, dtype="float32")[0][:, 1], len(MIX))
    cone = np.pad(np.tanh(played / played.std() / 15), (500, 0))
    return np.column_stack([MIX + from_azimuth(cone, 330, 12), played])


def passed_db(voice, signal, start, end):
    """The level of a voice in a signal between two times, against its own, with a gain for each band."""
    x, y = (stft(each[int(start * RATE) : int(end * RATE)], nperseg=512)[2][:256] for each in (voice, signal))
    x, y = x.reshape(64, -1), y.reshape(64, -1)
    powers = np.sum(np.abs(x) ** 2, 1) + 1e-30
    return 10 * np.log10(np.sum(np.abs(np.sum(y * x.conj(), 1)) ** 2 / powers) / powers.sum() + 1e-12)
