"""What a meeting is made of, and the standard ones."""

from dataclasses import dataclass

import numpy as np

from offline.rendering.acoustics import ring

ARRAYS = {
    "pair": ring(2, 0.05)[::-1],
    "ring4": ring(4, 0.032),
    "square4": ring(4, 0.0467),
    "ring6": ring(6, 0.0463),
    "ring7": np.pad(ring(6, 0.0425), ((1, 0), (0, 0))),
}


@dataclass(frozen=True)
class Talker:
    """Places are in degrees and metres from the array. A `place` of the measured rooms overrides them."""

    voice: str
    azimuth: float = 0
    distance: float = 1
    level_db: float = 0
    joins: float = 0  # the second from which they may speak
    walks: float = 0  # degrees a second
    height: float = 0.4
    place: str | None = None


@dataclass(frozen=True)
class Meeting:
    array: str | tuple[int, ...]  # one of ARRAYS, or for measured places their microphones
    t60: float
    talkers: tuple[Talker, ...]
    noise: str = "hum"  # which is made here; any other is a recording
    snr_db: float = 20
    overlap: float = 0.4  # the share of turns that interrupt. At 1, nobody ever stops
    seconds: int = 90
    size: tuple[float, float, float] = (6.4, 5.1, 2.8)
    machine: tuple[str, float, float] | None = None  # its noise, its azimuth, and its dB against the speech
    loudspeaker: tuple[str, float] | None = None  # its voice, and its dB against the speech
    seed: int = 0


def seated(*seats: tuple[float, ...]) -> tuple[Talker, ...]:
    """Each seat has the fields of `Talker`, from the voice's number on."""
    return tuple(Talker(str(voice), *rest) for voice, *rest in seats)  # type: ignore[arg-type]


def placed(room: str, places: dict[int, object]) -> tuple[Talker, ...]:
    return tuple(Talker(str(voice), place=f"{room}{place}") for voice, place in places.items())


_TWO = seated((2414, 300, 1.3), (3080, 40, 1.2))
_FOUR = seated((2033, 0, 1.2), (3331, 45, 1.5), (2414, 160, 1.0, 3), (3080, 260, 1.8, -5, 40))
_FIVE = seated((2033, 0, 1.2), (3331, 60, 1.4), (2414, 140, 1.1), (3080, 210, 1.5), (367, 290, 1.3))
_HALL = placed("reverb/room3_far_", {3080: "a", 2414: "b"})
MEETINGS = {
    "solo": Meeting("ring4", 0.5, seated((2033, 70, 2.0)), snr_db=10, seconds=60, seed=1),
    "chat": Meeting("ring4", 0.35, seated((2033, 20, 1.2), (3080, 130, 1.4)), seconds=60, seed=2),
    "table3": Meeting("square4", 0.45, seated((2414, 10, 1.1), (3080, 100, 1.5, -4), (2033, 230, 1.3)), seed=3),
    "table4": Meeting("ring7", 0.5, _FOUR, snr_db=15, seconds=120, seed=4),
    "crowd5": Meeting("ring4", 0.4, _FIVE, seconds=120, seed=5),
    "loud2": Meeting("ring6", 0.4, _TWO, snr_db=5, seconds=60, seed=6),
    "pub2": Meeting(
        "square4", 0.5, seated((3331, 80, 0.9, 0, 0, 0, 0.8), (2033, 190, 1.1)), "pub", 8, seconds=60, seed=8
    ),
    "office3": Meeting(tuple(range(14, 18)), 0.2, placed("office/", {2033: 4, 3331: 8, 2414: 6}), "bike", 15, seed=9),
    "hall2": Meeting(tuple(range(0, 8, 2)), 0.7, _HALL, "washer", 12, seconds=60, seed=10),
    "walk2": Meeting("ring6", 0.35, seated((3080, 200, 1.3), (2033, -30, 1.7, 0, 0, 3)), seconds=50, seed=7),
    "clash2": Meeting("ring4", 0.4, _TWO, seconds=45, overlap=1, seed=13),
    "clash3": Meeting("ring6", 0.4, _TWO + seated((2033, 150, 1.4)), seconds=45, overlap=1, seed=14),
    "robot2": Meeting("ring4", 0.4, _TWO, machine=("washer", 170, 0), seconds=60, seed=11),
    "echo2": Meeting("ring4", 0.4, _TWO, loudspeaker=("3331", 15), seconds=60, seed=12),
}
