"""The two options that lead from a method's defaults back to its paper: `preset` and `undo`.

Most of our departures from a paper are the default of some option. Each of the others has a name, which `undo` takes
and a model asks for with `Settings.undoes`. The preset "paper" gives the paper's values, and undoes all of those.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from streamsep.options import Option


@dataclass(frozen=True)
class Preset:
    """Other defaults. What the user gives still wins."""

    frame_ms: float
    overlap: int
    values: Mapping[str, Any]  # by the option's name
    beyond_stereo: Mapping[str, Any] = field(default_factory=dict)  # those that differ with more than 2 microphones
    models: tuple[str, str] | None = None  # in the method's place in full batch and in a stream, named as in METHODS
    in_streams: bool = False  # else it needs a whole recording

    def defaults(self, channels: int) -> dict[str, Any]:
        return {**self.values, **(self.beyond_stereo if channels > 2 else {})}


def music_preset(model: str) -> Preset:
    """For a method that has one model for music, in full batch and in streams."""
    return Preset(256, 4, {}, models=(model, model), in_streams=True)


def preset_option(presets: Mapping[str, Preset]) -> Option:
    return Option("preset", str, None, "other defaults; paper is for full batch", choices=tuple(presets))


def undo_option(*departures: str) -> Option:
    """Every method has the departure "limiter", which the pipeline makes."""
    choices = (*departures, "limiter")
    return Option(
        "undo", set, (), "departures from the paper to leave out, in full batch: all, or some", choices=choices
    )
