"""People who are enrolled in one simulated room, and meet strangers in another, where they say other words."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from offline.data import RATE, data_path, rendered, shared_module

ENROLMENT_SECONDS, AT_A_MEETING = 8, 5
_GAP_SECONDS = 1.5


def voices() -> tuple[list[Path], list[Path]]:
    """The 30 on which the thresholds were chosen, and the 50 others."""
    files = sorted(data_path("voices").glob("*.flac"))
    order = np.random.default_rng(0).permutation(len(files))
    return [files[n] for n in order[:30]], [files[n] for n in order[30:]]


def enrolment(voice: Path) -> Path:
    """A folder with mix.wav: the utterance's first seconds, in a small room with a hum."""
    module = shared_module("gatherings")
    room = module.Gathering("ring4", 0.35, noise="hum", snr_db=20, size=(4.2, 3.6, 2.5))
    sound = module.spoken(voice)[: ENROLMENT_SECONDS * RATE]
    return rendered(f"enrolment-{voice.stem}", partial(_render, room, [sound], 1.0))


def meeting(voices: list[Path]) -> Path:
    """A folder as of gatherings.py: each says the rest of their utterance, in a larger room with babble."""
    module = shared_module("gatherings")
    room = module.Gathering("square4", 0.5, noise="pub", snr_db=18)
    sounds = [module.spoken(voice)[ENROLMENT_SECONDS * RATE :] for voice in voices]
    return rendered(f"introductions-{voices[0].stem}", partial(_render, room, sounds, 1.4))


def _render(gathering: Any, sounds: list[np.ndarray], distance: float, folder: Path) -> None:
    module, meetings = shared_module("gatherings"), shared_module("meetings")
    rng = np.random.default_rng(abs(int(1e6 * sounds[0][RATE // 2])))
    seconds = int(sum(len(sound) / RATE + _GAP_SECONDS for sound in sounds) + 2)
    own = replace(gathering, seconds=seconds)
    room, array = module.Room(own, rng), meetings.ARRAYS[own.array]
    centre = np.array([own.size[0] / 2 - 0.3, own.size[1] / 2 + 0.2, 0.8])
    speech, references = np.zeros(((seconds + 1) * RATE, len(array))), np.zeros(((seconds + 1) * RATE, len(sounds)))
    turns, start, first_azimuth = [], 1.0, rng.uniform(0, 360)
    for number, sound in enumerate(sounds):
        azimuth = (first_azimuth + 144 * number) % 360
        place, facing = centre + meetings.polar(azimuth, distance, 0.4), azimuth + 180 + rng.normal(0, 30)
        heard = room.hear(module.faded(sound), place, facing, centre + array)
        direct = room.hear(module.faded(sound), place, facing, centre + array[:1], 1)[:, 0]
        speech[int(start * RATE) :][: len(heard)] += heard
        references[int(start * RATE) :][: len(direct), number] = direct
        turns.append({"talker": number + 1, "start": start, "end": start + len(sound) / RATE})
        start = turns[-1]["end"] + _GAP_SECONDS
    noise = meetings.diffuse(meetings.Meeting(own.array, own.t60, (), own.noise, seconds=seconds), array, rng)
    level = speech[references.any(1), 0].std()
    mix = speech[: len(noise)] + noise * level * 10 ** (-own.snr_db / 20) / noise[:, 0].std()
    mix += level * 10 ** (-45 / 20) * rng.standard_normal(mix.shape)
    module.save(folder, mix, references[: len(mix)], turns, array)
