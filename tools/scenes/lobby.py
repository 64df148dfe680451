"""A simulated lobby, of any length, in which visitors come, say a few things and go. It is made second by second."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import soundfile
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from offline.data import RATE, data_path, given_folder
from offline.rendering.acoustics import from_all_round, heard_through, without_rumble
from streamsep.evaluation.turn_files import Segment
from streamsep.geometry import load_array
from streamsep.geometry.steering import steering_vectors

ARRAY = "respeaker-4"
CHANNELS = 4
_STOCK = 40  # pairs of a voice and an azimuth, which come round again
_AZIMUTH_STEP_DEG = 137.5  # the golden angle: visitors who follow each other stand apart
_TURN_SECONDS, _TURN_EVERY_SECONDS, _MOST_TURNS = 3, 5, 6
_LEVEL, _NOISE_DB, _TAIL_DB = 0.05, -25, -10
_TAIL_SECONDS = 0.3  # to fall by 60 dB
_DIRECT_TAPS = 64
_NOISE_SECONDS = 60


class Lobby:
    def __init__(self, seconds: int, visitors: int) -> None:
        self.seconds = seconds
        apart = (seconds - 1) / visitors
        turns = int(np.clip(apart // _TURN_EVERY_SECONDS, 1, _MOST_TURNS))
        self._turns = [
            (round((1 + visitor * apart + turn * _TURN_EVERY_SECONDS) * RATE), visitor, turn)
            for visitor in range(visitors)
            for turn in range(turns)
        ]

    @property
    def true_turns(self) -> list[Segment]:
        return [Segment(str(who), start / RATE, start / RATE + _TURN_SECONDS) for start, who, _ in self._turns]

    def __iter__(self) -> Iterator[np.ndarray]:
        """(RATE, CHANNELS) for each second. The noise is cut at random from a long one, so that it has no period."""
        rng, coming = np.random.default_rng(0), self._turns[::-1]
        noise = _diffuse(rng.standard_normal((_NOISE_SECONDS * RATE, CHANNELS))).astype(np.float32)
        noise *= _LEVEL * 10 ** (_NOISE_DB / 20)
        ahead = np.zeros(((_TURN_SECONDS + 2) * RATE, CHANNELS), np.float32)
        for now in range(0, self.seconds * RATE, RATE):
            while coming and coming[-1][0] < now + RATE:
                start, visitor, turn = coming.pop()
                sound = _heard(visitor % _STOCK, turn)
                ahead[start - now :][: len(sound)] += sound
            yield ahead[:RATE] + noise[rng.integers(len(noise) - RATE) :][:RATE]
            ahead[:-RATE], ahead[-RATE:] = ahead[RATE:], 0


def _diffuse(independent: np.ndarray) -> np.ndarray:
    return from_all_round(independent, load_array(ARRAY).positions)


@cache
def _heard(visitor: int, turn: int) -> np.ndarray:
    """A plane wave with a diffuse tail, (samples, CHANNELS)."""
    taps = round(_TAIL_SECONDS * RATE)
    tail = (
        _diffuse(np.random.default_rng(visitor).standard_normal((taps, CHANNELS))) * np.logspace(0, -3, taps)[:, None]
    )
    tail[: 2 * _DIRECT_TAPS] = 0
    response = tail * 10 ** (_TAIL_DB / 20) / np.linalg.norm(tail[:, 0])
    frequencies, azimuth = np.fft.rfftfreq(_DIRECT_TAPS, 1 / RATE), visitor * _AZIMUTH_STEP_DEG % 360
    steering = steering_vectors(load_array(ARRAY).positions, frequencies, azimuth)
    response[:_DIRECT_TAPS] = np.fft.fftshift(np.fft.irfft(steering), 1).T
    length = _TURN_SECONDS * RATE
    words = np.resize(_voice(visitor), (turn + 1) * length)[-length:]
    return heard_through(response, _LEVEL * words / words.std()).astype(np.float32)


def _voice(visitor: int) -> np.ndarray:
    """With its pauses cut short, so that any part of it is one turn."""
    files = sorted(data_path("voices" if given_folder() else "speech").rglob("*.flac"))
    sound = without_rumble(soundfile.read(files[visitor * 11 % len(files)])[0])  # a stride, to change the stand-in
    is_loud = uniform_filter1d(sound**2, RATE // 40) > 0.05 * sound.var()
    return sound[maximum_filter1d(is_loud, RATE // 8)]
