"""How much two stretches of speech sound like one person, on a scale that suits any model.

The score is the mean cosine between their pieces' embeddings. It is taken to be Gaussian around one value for the same
person and another for different people. A cohort gives both values at first, and the recording itself corrects them.
"""

from collections import deque
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple, Self

import numpy as np

PIECE_SECONDS = 3.0  # of speech for one embedding; more tells little more, and costs in proportion
LEAST_SECONDS = 0.4
SEPARATION = 3.6  # standard deviations between the two values, for two whole pieces
_GAP_EXPONENT, _FLOOR_EXPONENT = 0.4, 0.09  # of a short piece's length, in the values' difference and in the lower one
_ROOM_SHARE = 0.8  # of the cohort's difference, that is left in a room and with real voices
_LEAST_SHARE = 0.5  # of it, for a recording whose places do not keep people apart
_COHORT_PAIRS, _LATEST_PAIRS = 5, 100  # that the cohort counts for, and that are kept of the recording
_TRUSTED_SECONDS = 2.0  # of both pieces of such a pair
_NEAR_SECONDS = 10.0  # within which two places hold two people


class Cosines(NamedTuple):
    """The usual ones between two whole pieces."""

    same: float
    different: float


class Piece(NamedTuple):
    """Some of a turn. `place` stands for the talker's track."""

    place: str
    start: float
    end: float
    embedding: np.ndarray | None  # of unit length; None if it is too short
    seconds: float  # of speech


@dataclass(frozen=True)
class Profile:
    """Sums over pieces, each weighted by its seconds. An empty one has no `seconds`."""

    embeddings: np.ndarray | float = 0.0
    seconds: float = 0.0
    gaps: float = 0.0
    floors: float = 0.0

    @classmethod
    def of(cls, piece: Piece) -> Self:
        if piece.embedding is None:
            return cls()
        seconds, share = piece.seconds, min(piece.seconds / PIECE_SECONDS, 1)
        return cls(seconds * piece.embedding, seconds, seconds * share**_GAP_EXPONENT, seconds * share**_FLOOR_EXPONENT)

    def plus(self, other: "Profile", weight: float = 1) -> "Profile":
        return Profile(
            *(own + weight * theirs for own, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )


class Likeness:
    def __init__(self, cohort: Cosines) -> None:
        self._gap = cohort.same - cohort.different
        self._first = self._usual = Cosines(cohort.different + _ROOM_SHARE * self._gap, cohort.different)
        self._pairs: tuple[deque[float], ...] = deque(maxlen=_LATEST_PAIRS), deque(maxlen=_LATEST_PAIRS)
        self._latest: dict[str, Piece] = {}  # of each place that was heard of late

    def calibrate(self, piece: Piece) -> None:
        """Take the next piece. Most that follow each other at one place are one person's, and at two places two's."""
        if piece.embedding is None or piece.seconds < _TRUSTED_SECONDS:
            return
        self._latest = {place: each for place, each in self._latest.items() if piece.start - each.end < _NEAR_SECONDS}
        for place, earlier in self._latest.items():
            self._pairs[place != piece.place].append(float(piece.embedding @ earlier.embedding))
        self._latest[piece.place] = piece
        same, different = (
            median([*pairs, *[first] * _COHORT_PAIRS]) for pairs, first in zip(self._pairs, self._first, strict=True)
        )
        self._usual = Cosines(max(same, different + _LEAST_SHARE * self._gap), different)

    def log_odds(self, one: Profile, other: Profile) -> float:
        """Of one person against two, in nats. Zero if either is empty."""
        if min(one.seconds, other.seconds) < LEAST_SECONDS / 2:
            return 0.0
        (same, different), weight = self._usual, one.seconds * other.seconds
        score = float(np.dot(one.embeddings, other.embeddings)) / weight
        gap = (same - different) * one.gaps * other.gaps / weight
        # Half of the scatter is that of people and of rooms, which no amount of speech averages out.
        scatter = 0.5 + sum(0.25 * min(PIECE_SECONDS / each.seconds, 1) for each in (one, other))
        variance = scatter * ((same - different) / SEPARATION) ** 2
        return gap * (score - different * one.floors * other.floors / weight - gap / 2) / variance
