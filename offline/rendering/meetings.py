"""Meetings: turns and interruptions in a noisy room. The references are each talker's direct sound at microphone 0."""

import json
from collections.abc import Iterator
from functools import cache
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from offline.data import RATE, data_path
from offline.rendering import acoustics
from offline.rendering.acoustics import heard_through, ring, towards, without_rumble
from offline.rendering.meeting_recipes import ARRAYS, MEETINGS, Meeting, Talker

__all__ = ["ARRAYS", "MEETINGS", "Meeting", "Talker", "diffuse", "render", "ring"]

_LONGEST_UTTERANCE = 13 * RATE
_MARGIN = RATE // 20  # kept around an utterance's speech
_STRIDE = RATE // 10  # between two places of a walker
_SWAY, _TOLERANCE = 0.023, 0.0005  # metres along each axis: of a seated head between turns, and of a microphone
_SENSOR_DB, _MISMATCH_DB = -45, 1


class Speech(NamedTuple):
    talker: int
    first: int  # sample
    sound: np.ndarray
    words: str


@cache
def _utterances(voice: str) -> list[tuple[np.ndarray, str]]:
    """Each at unit power, with its words."""
    lines = (line.partition(" ") for line in data_path("speech/transcripts.txt").read_text().splitlines())
    words, found = {name: text for name, _, text in lines}, []
    for path in sorted(data_path(f"speech/{voice}").glob("*.flac")):
        sound = without_rumble(soundfile.read(path)[0])
        (spoken,) = np.nonzero(uniform_filter1d(sound * sound, _MARGIN // 2) > sound.var() / 100)
        trimmed = sound[max(0, spoken[0] - _MARGIN) : spoken[-1] + _MARGIN]
        found += [(trimmed / trimmed.std(), words[path.stem])] * (len(trimmed) < _LONGEST_UTTERANCE)
    return found


def _script(meeting: Meeting, rng: np.random.Generator) -> Iterator[Speech]:
    """In rounds, in each of which all who have joined speak once."""
    supply = [cycle(_utterances(talker.voice)) for talker in meeting.talkers]
    ends = dict.fromkeys(range(len(supply)), 0.0)
    due: list[int] = []
    time, latest = 1.0, None
    while True:
        if meeting.overlap >= 1:
            due, time = [min(ends, key=ends.__getitem__)], 0
        elif not due:
            present = rng.permutation([n for n, talker in enumerate(meeting.talkers) if talker.joins <= time]).tolist()
            due = sorted(present, key=lambda talker: talker == latest)
        latest = due.pop(0)
        (sound, words), start = next(supply[latest]), max(time, ends[latest] + 0.3)
        ends[latest] = start + len(sound) / RATE
        if ends[latest] + 0.5 > meeting.seconds:
            return
        yield Speech(latest, round(start * RATE), sound, words)
        pause = rng.uniform(-4, -1) if rng.random() < meeting.overlap else rng.uniform(0.2, 1.5)
        time = max(max(ends.values()) + pause, start + 1)


def diffuse(meeting: Meeting, array: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The meeting's noise, (samples, microphones). A recording gives each microphone another part of itself."""
    samples, count = meeting.seconds * RATE, len(array)
    if meeting.noise == "hum":
        independent = lfilter([1, 1], [1, -0.924], rng.standard_normal((samples, count)), axis=0)  # falls from 200 Hz
    else:
        noise = _noise(meeting.noise)
        independent = noise.take(np.arange(samples)[:, None] + np.arange(count) * (len(noise) // count), mode="wrap")
    return acoustics.from_all_round(without_rumble(independent), array)


def _noise(name: str) -> np.ndarray:
    return soundfile.read(data_path(f"noise/{name}.flac"), always_2d=True)[0][:, 0]


class _Room:
    def __init__(self, meeting: Meeting, rng: np.random.Generator) -> None:
        self._meeting, self._rng = meeting, rng
        if isinstance(meeting.array, str):
            self.array = ARRAYS[meeting.array]
        else:
            self.array = acoustics.measured_array(meeting.talkers[0].place or "").take(meeting.array, 0)
        self._centre = np.multiply(meeting.size, [0.5, 0.5, 0]) + np.array([-0.3, 0.2, 0.8])
        self._microphones = rng.normal(self._centre + self.array, _TOLERANCE)

    def response(self, offset: np.ndarray, reflects: bool = True) -> np.ndarray:
        """Of a source at this offset from the array."""
        size, t60 = self._meeting.size, self._meeting.t60
        return acoustics.simulated_response(size, t60, self._microphones, self._centre + offset, reflects)

    def pieces(self, speech: Speech) -> Iterator[tuple[int, np.ndarray]]:
        """Parts that add up to a turn: each one's first sample, and it at the microphones, then its direct sound."""
        talker, sound = self._meeting.talkers[speech.talker], speech.sound
        mouth = self._rng.normal([0, 0, talker.height], _SWAY)
        for knot in range(0, len(sound) + _STRIDE, _STRIDE) if talker.walks else [0]:
            first, part = 0, sound
            if talker.walks:
                first, part = max(knot - _STRIDE, 0), sound[max(knot - _STRIDE, 0) : knot + _STRIDE]
                part = part * (1 - np.abs(first + np.arange(len(part)) - knot) / _STRIDE)
            if talker.place and not isinstance(self._meeting.array, str):
                response = acoustics.measured_response(talker.place, self._meeting.array)
                onset = np.flatnonzero(np.abs(response[:, 0]) > np.abs(response[:, 0]).max() / 2)[0]
                direct = response[:, 0] * (np.arange(len(response)) < onset + 24)
            else:
                place = mouth + talker.distance * towards(talker.azimuth + talker.walks * (speech.first + knot) / RATE)
                response, direct = self.response(place), self.response(place, reflects=False)[:, 0]
            scale = 10 ** (talker.level_db / 20) / np.linalg.norm(response[:, 0])
            yield speech.first + first, heard_through(np.column_stack([response, direct]), scale * part)


def render(meeting: Meeting, folder: Path) -> None:
    """mix.wav, refs.wav, array.csv and turns.json. With a loudspeaker, mix.wav ends with its loopback channel."""
    rng, samples = np.random.default_rng(meeting.seed), meeting.seconds * RATE
    room, script = _Room(meeting, rng), list(_script(meeting, rng))
    mix, references = np.zeros((samples, len(room.array))), np.zeros((samples, len(meeting.talkers)))
    is_spoken, turns = np.zeros(samples, bool), []
    for speech in script:
        for first, heard in room.pieces(speech):
            span = slice(first, min(first + len(heard), samples))
            mix[span] += heard[: samples - first, :-1]
            references[span, speech.talker] += heard[: samples - first, -1]
        start, end = speech.first, speech.first + len(speech.sound)
        is_spoken[start:end] = True
        turns.append({"talker": speech.talker + 1, "start": start / RATE, "end": end / RATE, "words": speech.words})
    others = [(diffuse(meeting, room.array, rng), -meeting.snr_db), (rng.standard_normal(mix.shape), _SENSOR_DB)]
    loopback = np.zeros((samples, 0))
    if meeting.machine:
        noise, azimuth, decibels = meeting.machine
        others.append(
            (heard_through(room.response(1.5 * towards(azimuth)), np.resize(_noise(noise), samples)), decibels)
        )
    if meeting.loudspeaker:
        sent = np.resize(np.hstack([sound for sound, _ in _utterances(meeting.loudspeaker[0])]), samples)
        distorted = np.pad(np.tanh(sent / 20), (RATE // 50, 0))
        others.append((heard_through(room.response(np.array([0, 0.12, -0.02])), distorted), meeting.loudspeaker[1]))
        loopback = sent[:, None] / (2 * np.abs(sent).max())
    level = mix[is_spoken, 0].std()
    for sound, decibels in others:
        mix += sound[:samples] * (level / sound[:, 0].std() * 10 ** (decibels / 20))
    mix *= 10 ** (np.r_[0, rng.uniform(-_MISMATCH_DB, _MISMATCH_DB, mix.shape[1] - 1)] / 20)
    scale = 1 / (2 * np.abs(mix).max())
    acoustics.save(folder, np.hstack([scale * mix, loopback]), scale * references, room.array, "PCM_16")
    (folder / "turns.json").write_text(json.dumps(turns))
