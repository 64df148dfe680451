"""Who spoke when, and from where."""

from typing import NamedTuple


class Turn(NamedTuple):
    """A stretch in which one talker speaks. Sources count from 1, and times are in seconds."""

    source: int
    start: float
    end: float


class TurnNews(NamedTuple):
    """Told once when a turn begins, with `end` None, and again when it is over."""

    source: int
    start: float
    end: float | None


class Bearing(NamedTuple):
    """Where a talker is at some time while they speak, in degrees."""

    time: float
    source: int
    azimuth: float
    elevation: float | None
