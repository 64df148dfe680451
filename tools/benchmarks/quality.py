"""Separation quality on the evaluation scenes: python -m tools.benchmarks.quality [--write] [PART ...]

Gains are in dB of SDR over the first microphone, from 5 s on unless stated.
"""

import time
from typing import Any

import numpy as np

import streamsep
from offline.pages import publish_table, run_parts
from offline.scenes import Scene
from streamsep.methods import METHODS, load_method
from tools.scenes.conversation import converse
from tools.scenes.rooms import any_scene, recipes

FIVE = ("duo2", "trio4", "circle4", "circle8", "turns4")
SEEDS = range(5)
_PAGE = "given-count.md"


def streamed(scene: Scene, **options: Any) -> tuple[np.ndarray, float]:
    """The output and the `rtf`."""
    separator = streamsep.Separator(scene.mix.shape[1], scene.rate, scene.sources, **options)
    start = time.process_time()
    output = np.concatenate([separator.process(scene.mix), separator.flush()])
    return output, (time.process_time() - start) * scene.rate / len(output)


def full_batch(scene: Scene, **options: Any) -> np.ndarray:
    return streamsep.separate(scene.mix, scene.rate, scene.sources, **options)


def scenes(write: bool) -> None:
    """The default method on each scene."""
    page, gains = _PAGE if write else None, {}
    for name in FIVE:
        scene = any_scene(name)
        seeded = [scene.gain(streamed(scene, seed=seed)[0]) for seed in SEEDS]
        gains[name] = (
            seeded[0],
            min(seeded),
            scene.gain(streamed(scene, latency=32)[0]),
            scene.gain(full_batch(scene)),
        )
    gains["**Mean**"] = tuple(np.array(list(gains.values())).mean(0))
    header = "Scene", "Blocks", "Worst of 5 seeds", "32 ms", "Full batch"
    publish_table(page, "five", header, [(name, *(f"{gain:.1f}" for gain in row)) for name, row in gains.items()])


def more_scenes(_write: bool) -> None:
    rows = []
    for name in (name for name in recipes() if not name.startswith("move")):
        scene = any_scene(name)
        outputs = streamed(scene)[0], streamed(scene, latency=32)[0], full_batch(scene)
        rows.append((name, f"{scene.mix.shape[1]}, {scene.sources}", *(f"{scene.gain(y):.1f}" for y in outputs)))
    publish_table(None, "more", ("Scene", "Microphones, talkers", "Blocks", "32 ms", "Full batch"), rows)


def changes(_write: bool) -> None:
    """How soon separation begins and returns, and whether it lasts."""
    rows = []
    for name in (*FIVE[:4], "move4", "move4b", "move4c"):
        scene, event = any_scene(name), 20 if name.startswith("move") else 0
        output = streamed(scene)[0]
        spans = (event + 2, event + 3), (event + 3, event + 5), (event + 5, None)
        rows.append((name, "a move" if event else "the start", *(f"{scene.gain(output, *span):.1f}" for span in spans)))
    publish_table(None, "changes", ("Scene", "After", "2 to 3 s", "3 to 5 s", "From 5 s"), rows)

    parts = list(converse())
    first = dict(parts[0].outputs)
    table = [
        ("Gain (dB)", *(f"{part.gain_db:.1f}" for part in parts)),
        ("The silent talker's output (dB)", *(f"{part.leak_db:.0f}" for part in parts)),
        ("Swaps", *(sum(first[talker] != output for talker, output in part.outputs) for part in parts)),
    ]
    publish_table(None, "conversation", ("Minutes", *(f"{5 * n} to {5 * n + 5}" for n in range(len(parts)))), table)


def methods(write: bool) -> None:
    """Every method with its defaults on trio4, given the array only if it needs one."""
    scene, rows = any_scene("trio4"), []
    for method in (name for name in METHODS if not load_method(name).about.finds_talkers):  # see meeting_quality
        about = load_method(method).about
        options: dict[str, Any] = {"method": method, "array": scene.positions if about.needs_array else None}
        (blocks, rtf), low = streamed(scene, **options), streamed(scene, latency=32, **options)[0]
        gains = (f"{scene.gain(output):.1f}" for output in (blocks, low, full_batch(scene, **options)))
        rows.append((f"`{method}`", *gains, f"{rtf:.2f}"))
    header = "Method", "Blocks", "32 ms", "Full batch", "`rtf` in blocks"
    publish_table("methods.md" if write else None, "methods", header, rows)


if __name__ == "__main__":
    run_parts(__doc__, scenes, methods, more_scenes, changes)
