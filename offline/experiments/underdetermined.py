"""Mean SDR gains with default settings when sources outnumber microphones: full batch, and streams from 5 s on."""

import warnings

import numpy as np

import streamsep
from offline.data import shared_module
from offline.experiments.trials import run_trials
from offline.pages import EXPERIMENTS, publish_table, run_parts
from offline.scenes import Scene, load_scene

# name: (microphones, sounds, places). The office's microphones are 3 cm apart; room3 has a T60 of 0.7 s.
RECIPES = {
    "talkers3_6cm": ((15, 17), ("speech/3005", "speech/533", "speech/2414"), ("office/4", "office/8", "office/6")),
    "talkers3_room3": (
        (1, 5),
        ("speech/2033", "speech/367", "speech/3080"),
        ("reverb/room3_near_a", "reverb/room3_far_a", "reverb/room3_near_b"),
    ),
    "talkers4_3mics": (
        (11, 15, 20),
        ("speech/1688", "speech/3331", "speech/3005", "speech/367"),
        ("office/1", "office/7", "office/5", "office/9"),
    ),
    "band3_12cm": ((13, 17), tuple(f"music/nodrums_{n}" for n in (1, 2, 3)), ("office/5", "office/9", "office/4")),
    "drums3_18cm": ((12, 18), tuple(f"music/wdrums_{n}" for n in (1, 2, 3)), ("office/7", "office/6", "office/5")),
}


def load(name: str) -> Scene:
    if name not in RECIPES:
        return load_scene(name)
    renderer, (microphones, sounds, places) = shared_module("scenes"), RECIPES[name]
    return load_scene(name, renderer.Scene(microphones, tuple(map(renderer.still, sounds, places)), seconds=10))


def gains(name: str, method: str) -> tuple[float, float]:
    scene = load(name)
    with warnings.catch_warnings(action="ignore", category=streamsep.SignalWarning):
        whole = streamsep.separate(scene.mix, scene.rate, scene.sources, method)
        separator = streamsep.Separator(scene.mix.shape[1], scene.rate, scene.sources, method)
        return scene.gain(whole, 0), scene.gain(np.concatenate([separator.process(scene.mix), separator.flush()]))


def underdetermined(write: bool) -> None:
    names, methods = ["sisec_speech", "sisec_music", *RECIPES], ["ntf2d", "mnmf", "fastmnmf2"]
    rows = [
        [name, f"{len(load(name).positions)}, {load(name).sources}", *(f"{each:z.1f}" for each in own.flat)]
        for name, own in zip(names, run_trials(gains, names, methods), strict=True)
    ]
    header = [
        "Scene",
        "Microphones, sources",
        *(cell for method in methods for cell in (f"`{method}` batch", "Stream")),
    ]
    publish_table(EXPERIMENTS / "al_tmeme.md" if write else None, "underdetermined", header, rows)


if __name__ == "__main__":
    run_parts(__doc__, underdetermined)
