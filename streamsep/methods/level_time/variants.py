"""The level-and-time model under each of the paper's two costs, and its options."""

from dataclasses import replace

from streamsep.methods.level_time.divergences import Euclidean, ItakuraSaito, PrintedEuclidean
from streamsep.methods.level_time.model import LevelTime
from streamsep.methods.presets import Preset, preset_option, undo_option
from streamsep.methods.steered import AZIMUTHS, STEERED
from streamsep.options import Option
from streamsep.settings import Settings

_PAPER = Preset(
    128,
    2,
    {"start": "random", "azimuth_step": 2, "localization_iterations": 300, "iterations": 500, "undo": "all"},
    beyond_stereo={"azimuth_step": 4, "elevations": (-67.5, -45, -22.5, 0, 22.5, 45, 67.5)},
)
_ABOUT = replace(STEERED, frame_ms=128, overlap=2, bases=30, presets={"paper": _PAPER})
_OPTIONS = (
    Option("start", str, "srp", "direction weights around SRP-PHAT's peaks, or random", choices=("srp", "random")),
    AZIMUTHS,
    Option("azimuth_step", float, None, "degrees between the grid's azimuths: 2, or less for wide arrays", 0.5, 20),
    Option("elevations", tuple, (0.0,), "the grid's elevations in degrees", -90, 90),
    Option("localization_iterations", int, None, "of the first stage in full batch: 30, or 300 from random", 0, 1e6),
    Option("overlap_penalty", float, 1.0, "against two sources in one direction", 0, 1e3),
    Option("spread_penalty", float, 0.3, "against one source in several directions", 0, 1e3),
    preset_option(_ABOUT.presets),
)
_DEPARTURES = "flat_start", "coherence", "penalties", "pruning", "level_scale"


class LevelTimeIs(LevelTime):
    """Under the Itakura-Saito divergence (20), with the updates (22) to (27)."""

    about = replace(
        _ABOUT,
        good_for="More sources than microphones, in known or findable directions",
        options=(*_OPTIONS, undo_option(*_DEPARTURES)),
    )
    divergence = ItakuraSaito()
    level_seconds = 0.5  # their statistics hold inverse covariances, so a channel that was dead would linger


class LevelTimeEuc(LevelTime):
    """Under the Euclidean distance (12), with the updates (14) to (19)."""

    about = replace(
        _ABOUT,
        good_for="As level-time-is, but cheaper and better suited to many microphones",
        options=(*_OPTIONS, undo_option(*_DEPARTURES, "level_step")),
    )

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.divergence = PrintedEuclidean() if settings.undoes("level_step") else Euclidean()
