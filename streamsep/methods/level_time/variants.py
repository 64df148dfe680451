"""The level-and-time model under each of the paper's two costs."""

from dataclasses import replace

from streamsep.methods.level_time.divergences import Euclidean, ItakuraSaito
from streamsep.methods.level_time.model import ABOUT, LevelTime


class LevelTimeIs(LevelTime):
    """Under the Itakura-Saito divergence (20), with the updates (22) to (27)."""

    about = replace(ABOUT, good_for="More sources than microphones, in known or findable directions")
    divergence = ItakuraSaito()
    level_seconds = 0.5  # their statistics hold inverse covariances, so a channel that was dead would linger


class LevelTimeEuc(LevelTime):
    """Under the Euclidean distance (12), with the updates (14) to (19)."""

    about = replace(ABOUT, good_for="As level-time-is, but cheaper and better suited to many microphones")
    divergence = Euclidean()
