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
    page, gains = "live-quality.md" if write else None, {}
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

    rows = []
    for name in (name for name in recipes() if not name.startswith("move")):
        scene = any_scene(name)
        outputs = streamed(scene)[0], streamed(scene, latency=32)[0], full_batch(scene)
        rows.append((name, f"{scene.mix.shape[1]}, {scene.sources}", *(f"{scene.gain(y):.1f}" for y in outputs)))
    publish_table(page, "more", ("Scene", "Microphones, talkers", "Blocks", "32 ms", "Full batch"), rows)


def changes(write: bool) -> None:
    """How soon separation begins and returns, and whether it lasts."""
    page, rows = "live-quality.md" if write else None, []
    for name in (*FIVE[:4], "move4", "move4b", "move4c"):
        scene, event = any_scene(name), 20 if name.startswith("move") else 0
        output = streamed(scene)[0]
        spans = (event + 2, event + 3), (event + 3, event + 5), (event + 5, None)
        rows.append((name, "a move" if event else "the start", *(f"{scene.gain(output, *span):.1f}" for span in spans)))
    publish_table(page, "changes", ("Scene", "After", "2 to 3 s", "3 to 5 s", "From 5 s"), rows)

    parts = list(converse())
    first = dict(parts[0].outputs)
    table = [
        ("Gain (dB)", *(f"{part.gain_db:.1f}" for part in parts)),
        ("The silent talker's output (dB)", *(f"{part.leak_db:.0f}" for part in parts)),
        ("Swaps", *(sum(first[talker] != output for talker, output in part.outputs) for part in parts)),
    ]
    publish_table(page, "conversation", ("Minutes", *(f"{5 * n} to {5 * n + 5}" for n in range(len(parts)))), table)


def methods(write: bool) -> None:
    """Every method with its defaults, given the array only if it needs one."""
    rows = []
    for method in (name for name in METHODS if not load_method(name).about.finds_talkers):  # see meeting_quality
        about, gains, rtf = load_method(method).about, [], 0.0
        for name in FIVE[:3]:
            scene = any_scene(name)
            options: dict[str, Any] = {"method": method, "array": scene.positions if about.needs_array else None}
            try:
                output, its_rtf = streamed(scene, **options)
            except streamsep.UsageError:  # the wrong shape of array
                gains.append("n/a")
                continue
            gains.append(f"{scene.gain(output):.1f}")
            rtf = its_rtf if name == "trio4" else rtf
        scene = any_scene("trio4")
        options["array"] = scene.positions if about.needs_array else None
        block_ms = streamsep.Separator(4, scene.rate, 3, **options).latency_ms
        low, whole = scene.gain(streamed(scene, latency=32, **options)[0]), scene.gain(full_batch(scene, **options))
        rows.append((f"`{method}`", *gains, f"{low:.1f}", f"{whole:.1f}", f"{rtf:.3f}", f"{block_ms:.0f}"))
    header = "Method", *FIVE[:3], "trio4 at 32 ms", "trio4, full batch", "`rtf` on trio4", "Block latency (ms)"
    publish_table("methods.md" if write else None, "methods", header, rows)


if __name__ == "__main__":
    run_parts(__doc__, scenes, changes, methods)
