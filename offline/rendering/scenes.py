"""Scenes with a known number of sources: dry sounds through a room's responses."""

from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from offline.data import RATE, data_path
from offline.rendering.acoustics import heard_through, measured_array, measured_response, save

Span = tuple[float, float]  # seconds
_PEAK = 0.7


class Source(NamedTuple):
    """It sounds during each of its spans, from the place with the same index."""

    sound: str
    places: tuple[str, ...]
    spans: tuple[Span, ...]


class Scene(NamedTuple):
    mics: tuple[int, ...]
    sources: tuple[Source, ...]
    seconds: int = 30
    noise_db: float = -40  # of the microphones' own white noise, against the mixture


def still(sound: str, place: str, *spans: Span) -> Source:
    return Source(sound, (place,) * max(len(spans), 1), spans or ((0, inf),))


def _at_once(microphones: range, kind: str, room: str, seats: dict[object, object], seconds: int = 30) -> Scene:
    sources = (still(f"{kind}{sound}", f"{room}{place}") for sound, place in seats.items())
    return Scene(tuple(microphones), tuple(sources), seconds)


_TURNS = (
    still("speech/2033", "reverb/room1_far_a", (3, 12), (20, 28), (44, 52)),
    still("speech/3080", "reverb/room1_far_b", (11, 22), (38, 46), (50, 60)),
)
_MOVE = still("speech/3080", "office/7"), Source("speech/2033", ("office/9", "office/5"), ((0, 20), (20, 40)))
SCENES = {
    "duo2": _at_once(range(14, 18, 3), "speech/", "office/", {2033: 7, 3080: 9}),
    "trio4": _at_once(range(12, 20, 2), "speech/", "office/", {2033: 7, 3331: 8, 2414: 9}),
    "circle4": _at_once(range(0, 8, 2), "speech/", "reverb/room2_far_", {2414: "a", 3080: "b"}),
    "circle8": _at_once(range(8), "speech/", "reverb/room1_far_", {2033: "a", 3331: "b"}),
    "turns4": Scene(tuple(range(0, 8, 2)), _TURNS, 60),
    "move4": Scene(tuple(range(12, 20, 2)), _MOVE, 40),
    "music2": _at_once(range(2), "music/nodrums_", "reverb/room1_far_", {2: "a", 3: "b"}, 10),
    "drums4": _at_once(range(13, 17), "music/wdrums_", "office/", {1: 7, 2: 8, 3: 9}, 10),
    "drums32": _at_once(range(32), "music/wdrums_", "office/", {1: 7, 2: 8, 3: 9}, 10),
}
SISEC = {  # scenes that come as source images: how their files' names begin, and the metres between the microphones
    "sisec_speech": ("dev1_female3_liverec_130ms_1m", 1.0),
    "sisec_music": ("dev1_nodrums_synthconv_250ms_5cm", 0.05),
}


def dry(sound: str, samples: int) -> np.ndarray:
    """A talker's utterances in a row, or a piece of music, repeated to this length."""
    files = sorted(data_path(sound).glob("*.flac")) if sound.startswith("speech") else [data_path(f"{sound}.flac")]
    return np.resize(np.hstack([soundfile.read(file)[0] for file in files]), samples)


def image(source: Source, scene: Scene) -> np.ndarray:
    """(samples, microphones). While it sounds, its power at the first microphone is one."""
    sound = dry(source.sound, scene.seconds * RATE)
    heard, is_on = np.zeros((len(sound), len(scene.mics))), np.zeros(len(sound), bool)
    for place, span in zip(source.places, source.spans, strict=True):
        first, last = (round(min(time, scene.seconds) * RATE) for time in span)
        part = heard_through(measured_response(place, scene.mics), sound[first:last])[: len(sound) - first]
        heard[first : first + len(part)] += part
        is_on[first:last] = True
    return heard / np.std(heard[is_on, 0])


def positions(scene: Scene) -> np.ndarray:
    return measured_array(scene.sources[0].places[0]).take(scene.mics, 0)


def render(scene: Scene, folder: Path) -> None:
    _save_images([image(source, scene) for source in scene.sources], scene.noise_db, positions(scene), folder)


def render_sisec(stem: str, spacing: float, folder: Path) -> None:
    images = [soundfile.read(data_path(f"sisec/{stem}_sim_{number}.flac"))[0] for number in (1, 2, 3)]
    _save_images(images, -inf, np.outer([0, spacing], [1, 0, 0]), folder)


def _save_images(images: list[np.ndarray], noise_db: float, array: np.ndarray, folder: Path) -> None:
    mix = np.sum(images, 0)
    mix += np.random.default_rng(0).normal(0, mix.std() * 10 ** (noise_db / 20), mix.shape)
    scale = _PEAK / np.abs(mix).max()
    save(folder, scale * mix, scale * np.column_stack([each[:, 0] for each in images]), array, "PCM_24")
