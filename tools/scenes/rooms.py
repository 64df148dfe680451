"""Scenes of our own from the evaluation data, with other talkers, microphones and rooms."""

from functools import cache
from typing import Any

from offline.data import shared_module
from offline.scenes import Scene, load_scene


@cache
def recipes() -> dict[str, Any]:
    renderer = shared_module("scenes")

    def scene(microphones: Any, *sources: Any, **more: Any) -> Any:
        return renderer.Scene(tuple(microphones), sources, **more)

    def still(talker: int, place: str, *spans: tuple[float, float]) -> Any:
        return renderer.still(f"speech/{talker}", place, *spans)

    def moving(talker: int, before: str, after: str) -> Any:
        return renderer.Source(f"speech/{talker}", (before, after), ((0, 20), (20, 40)))

    return {
        "duo2b": scene((9, 13), still(1688, "office/4"), still(533, "office/6")),
        "duo2c": scene((1, 5), still(3005, "reverb/room1_near_a"), still(367, "reverb/room1_far_b")),
        "duo4": scene((20, 21, 22, 23), still(533, "office/8"), still(2414, "office/6"), noise_db=-25),
        "trio4b": scene((8, 11, 14, 17), still(367, "office/7"), still(3005, "office/5"), still(1688, "office/9")),
        "trio6": scene(range(10, 22, 2), still(533, "office/4"), still(3080, "office/8"), still(3005, "office/3")),
        "circle4b": scene((1, 3, 5, 7), still(533, "reverb/room3_far_a"), still(3005, "reverb/room3_far_b")),
        "circle8b": scene(range(8), still(367, "reverb/room2_near_a"), still(1688, "reverb/room2_far_b")),
        "turns4b": scene(
            (1, 3, 5, 7),
            still(3331, "reverb/room2_far_a", (0, 14), (30, 37), (47, 60)),
            still(1688, "reverb/room2_far_b", (13, 31), (40, 50)),
            seconds=60,
        ),
        "turns3": scene(
            (11, 14, 17, 20),
            still(367, "office/7", (1, 9), (24, 33), (50, 60)),
            still(2414, "office/8", (8, 18), (31, 42)),
            still(533, "office/6", (17, 26), (40, 53)),
            seconds=60,
        ),
        "move4b": scene((9, 11, 13, 15), still(1688, "office/9"), moving(533, "office/4", "office/8"), seconds=40),
        "move4c": scene((14, 17, 20, 23), moving(3331, "office/5", "office/3"), still(3005, "office/7"), seconds=40),
    }


def any_scene(name: str) -> Scene:
    return load_scene(name, recipes().get(name))
