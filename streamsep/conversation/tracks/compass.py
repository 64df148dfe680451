"""From a talker's delays to their direction, by an array's stated positions, which are checked against the delays.

The positions serve nothing else, so a wrong file cannot harm the separation.
"""

from cmath import rect
from collections.abc import Sequence
from math import acos, asin, degrees, hypot, isnan, radians, sqrt
from operator import mul
from statistics import median
from typing import NamedTuple

import numpy as np

from streamsep.conversation.config import ArrayCheckTuning
from streamsep.conversation.tracks.track import difference, rms
from streamsep.geometry import steering
from streamsep.geometry.steering import FLATNESS, SPEED_OF_SOUND

_LEFT_OUT = "Directions are left out, and the separation does not depend on them."
_REMEMBERED = 64  # directions, since a silent talker's delays stay the same


def direction_table(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The directions that the array can tell apart: azimuths, elevations, and delays (directions, channels).

    Its elevations are closer than those of `steering.elevation_grid`, because these directions are reported.
    """
    if steering.line_azimuth(positions) is not None:
        elevations = np.zeros(1) if np.ptp(positions[:, 2]) < 1e-3 else np.arange(-60, 61, 6.0)
    elif steering.is_level(positions):
        elevations = np.array([0, 15, 23, 30, 36, 42, 48, 54, 60, 67, 75.0])
    else:
        elevations = np.arange(-60, 76, 7.5)
    grid = steering.direction_grid(steering.azimuth_grid(positions, 180), elevations)
    return *grid, steering.delays(positions, *grid)


class _Fit(NamedTuple):
    """For one set of microphones. Delays that are unknown count as zero, and have no effect."""

    misses: (
        np.ndarray
    )  # (channels + 1, directions): times the delays and a one, each one's squared miss less a constant
    inverse: list[list[float]]  # (3, channels): from the delays to the vector towards their source


class Compass:
    """Delays are (channels,) seconds, with NaN for a microphone that has not heard the talker."""

    def __init__(self, positions: np.ndarray, tuning: ArrayCheckTuning) -> None:
        self.positions, self._tuning = positions - positions.mean(0), tuning
        self._azimuths, _, self._delays = direction_table(positions)
        self._spans = np.linalg.norm(positions[:, None] - positions, axis=2)[np.tril_indices(len(positions), -1)]
        spanned = (np.linalg.pinv(self.positions, FLATNESS) @ self.positions).diagonal() > 0.95  # the axes it has
        self._is_upright, self._is_level = bool(spanned[2]), bool(spanned[0] and spanned[1])
        self._fits: dict[tuple[bool, ...], _Fit] = {}
        self._directions: dict[bytes, tuple[float | None, float | None]] = {}
        self._largest_size = float(self._delays.std(1).max())
        self._line = steering.line_azimuth(positions)
        self._scale = 1.0  # of the true array, over the stated one
        self.is_trusted = True

    def direction(self, delays: np.ndarray) -> tuple[float | None, float | None]:
        """Azimuth and elevation in degrees; None if it cannot be told. A level array takes talkers to be above."""
        if not self.is_trusted:
            return None, None
        if (key := delays.tobytes()) not in self._directions:
            if len(self._directions) == _REMEMBERED:
                self._directions.clear()
            self._directions[key] = self._direction([each / self._scale for each in delays.tolist()])
        return self._directions[key]

    def mirrored(self, azimuth: float) -> float:
        """The other azimuth that has the same delays at a line of microphones. For any other array, the same one."""
        return azimuth if self._line is None else (2 * self._line - azimuth) % 360

    def turned(self, delays: np.ndarray, is_behind: bool, angle_deg: float) -> tuple[np.ndarray, bool]:
        """A source's delays after the array has turned so far, and whether it is then behind a line of microphones.

        What no plane wave explains is the microphones' own, and stays.
        """
        if sum([each == each for each in delays.tolist()]) < 2:
            return delays, is_behind
        (x, y, z), front = self._ray(delays.tolist()), rect(1, radians((self._line or 0) + 90))
        ray = complex(x, y)  # as seen from above
        if self._line is not None:  # which hears only the part along itself
            ray += (-1 if is_behind else 1) * sqrt(max(self._scale**2 - hypot(x, y, z) ** 2, 0)) * front
        after = ray * rect(1, -radians(angle_deg))
        change = (after - ray) / SPEED_OF_SOUND
        is_behind = self._line is not None and (after / front).real < 0
        return delays - self.positions.dot([change.real, change.imag, 0]), is_behind

    def check(self, talkers: Sequence[np.ndarray], spans: np.ndarray) -> str | None:
        """Compare the positions with some talkers' delays, and with the `spans` that the diffuse sound shows.

        Returns a warning when they first disagree.
        """
        tuning, has_warned = self._tuning, self._scale != 1
        talkers = [delays for delays in talkers if not isnan(sum(delays.tolist()))]
        if not talkers or not self.is_trusted or self._spans.max() > tuning.plane_wave_span_metres:
            return None
        lengths, misfits = [], []
        for delays in talkers:
            ray, size = self._ray(delays.tolist()), rms(difference(delays, 0 * delays))
            lengths.append(hypot(*ray))
            miss = rms(difference(delays, self.positions.dot(ray) / -SPEED_OF_SOUND))
            # A talker straight above a ring, or broadside to a line, has no delays to speak of.
            misfits.append(miss / max(size, tuning.least_size * self._largest_size))
        if (misfit := median(misfits)) > tuning.most_misfit:
            self.is_trusted = False
            return (
                f"The array does not match the sound: the talkers' delays miss any direction by {misfit:.0%}. "
                f"Check the order of its channels, and its positions. {_LEFT_OUT}"
            )
        # A talker who sits higher has shorter delays, so only longer ones prove a wrong size by themselves.
        # Shorter ones prove nothing at all on a line, before which everyone may sit.
        longest, diffuse = sorted(lengths)[3 * (len(lengths) - 1) // 4], median((spans / self._spans).tolist())
        if longest > tuning.most_scale:
            self._rescale(longest)
        elif self._is_level and len(talkers) > 1 and max(*lengths, diffuse) < tuning.least_scale:
            self._rescale(max(*lengths, diffuse))
        if has_warned or self._scale == 1:
            return None
        return (
            f"The array does not match the sound: by the talkers' delays it is about {self._scale:.2f} times as large "
            "as its positions say. Check their size and unit. Directions are corrected for that."
        )

    def _rescale(self, scale: float) -> None:
        self._scale = scale
        self._directions.clear()

    def _direction(self, delays: list[float]) -> tuple[float | None, float | None]:
        if sum([each == each for each in delays]) < 2:
            return None, None
        fit, given = self._fit(delays)
        azimuth, (x, y, z) = (
            round(self._azimuths.item(np.dot([*given, 1.0], fit.misses).argmin()), 1),
            self._ray(delays),
        )
        if self._is_upright:
            return azimuth, round(degrees(asin(min(max(z, -1), 1))), 1)
        return azimuth, round(degrees(acos(min(hypot(x, y), 1))), 1) if self._is_level else None

    def _ray(self, delays: list[float]) -> list[float]:
        """The vector towards the source, of length one if the array is right."""
        fit, given = self._fit(delays)
        return [sum(map(mul, row, given)) for row in fit.inverse]

    def _fit(self, delays: list[float]) -> tuple[_Fit, list[float]]:
        """That of the microphones which have these delays, and the delays as it takes them."""
        if (key := tuple([each == each for each in delays])) not in self._fits:
            known, inverse = np.array(key), np.zeros((3, len(key)))
            centred = self.positions[known] - self.positions[known].mean(0)
            inverse[:, known] = -SPEED_OF_SOUND * np.linalg.pinv(centred, FLATNESS)
            table = (self._delays - self._delays[:, known].mean(1, keepdims=True)) * known
            self._fits[key] = _Fit(np.array([*(-2 * table.T), np.square(table).sum(1)]), inverse.tolist())
        return self._fits[key], [each if each == each else 0.0 for each in delays]
