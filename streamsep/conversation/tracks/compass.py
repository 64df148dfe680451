"""From a talker's delays to their direction, by an array's stated positions, which are checked against the delays.

The positions serve nothing else, so a wrong file cannot harm the separation.
"""

from collections.abc import Sequence
from math import acos, asin, degrees, sqrt

import numpy as np

from streamsep.conversation.config import ArrayCheckTuning
from streamsep.conversation.tracks.track import difference, rms
from streamsep.geometry import steering
from streamsep.geometry.steering import FLATNESS, SPEED_OF_SOUND

_LEFT_OUT = "Directions are left out, and the separation does not depend on them."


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


class Compass:
    """Delays are (channels,) seconds, with NaN for a microphone that has not heard the talker."""

    def __init__(self, positions: np.ndarray, tuning: ArrayCheckTuning) -> None:
        self.positions, self._tuning = positions - positions.mean(0), tuning
        self._azimuths, _, self._delays = direction_table(positions)
        self._spans = np.linalg.norm(positions[:, None] - positions, axis=2)[np.tril_indices(len(positions), -1)]
        spanned = (np.linalg.pinv(self.positions, FLATNESS) @ self.positions).diagonal() > 0.95  # the axes it has
        self._is_upright, self._is_level = bool(spanned[2]), bool(spanned[0] and spanned[1])
        self._inverses: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}  # for each set of microphones
        self._line = steering.line_azimuth(positions)
        self._scale = 1.0  # of the true array, over the stated one
        self.is_trusted = True

    def direction(self, delays: np.ndarray) -> tuple[float | None, float | None]:
        """Azimuth and elevation in degrees; None if it cannot be told. A level array takes talkers to be above."""
        if not self.is_trusted or (known := delays == delays).sum() < 2:
            return None, None
        misses = (self._delays - delays / self._scale)[:, known]
        misses = misses @ (np.eye(misses.shape[1]) - 1 / misses.shape[1])
        azimuth = round(float(self._azimuths[np.einsum("dm,dm->d", misses, misses).argmin()]), 1)
        ray = self._plane_wave(delays / self._scale)[0]
        if self._is_upright:
            return azimuth, round(degrees(asin(np.clip(ray[2], -1, 1))), 1)
        return azimuth, round(degrees(acos(min(np.hypot(*ray[:2]), 1))), 1) if self._is_level else None

    def mirrored(self, azimuth: float) -> float:
        """The other azimuth that has the same delays at a line of microphones. For any other array, the same one."""
        return azimuth if self._line is None else (2 * self._line - azimuth) % 360

    def turned(self, delays: np.ndarray, is_behind: bool, angle_deg: float) -> tuple[np.ndarray, bool]:
        """A source's delays after the array has turned so far, and whether it is then behind a line of microphones.

        What no plane wave explains is the microphones' own, and stays.
        """
        if (delays == delays).sum() < 2:
            return delays, is_behind
        ray, front = self._plane_wave(delays)[0], steering.unit_vectors((self._line or 0) + 90)
        if self._line is not None:  # which hears only the part along itself
            ray = ray + (-1 if is_behind else 1) * sqrt(max(self._scale**2 - ray @ ray, 0)) * front
        after = steering.turned(ray, -angle_deg)
        return delays - self.positions @ (after - ray) / SPEED_OF_SOUND, self._line is not None and after @ front < 0

    def check(self, talkers: Sequence[np.ndarray], spans: np.ndarray) -> str | None:
        """Compare the positions with some talkers' delays, and with the `spans` that the diffuse sound shows.

        Returns a warning when they first disagree.
        """
        tuning, has_warned = self._tuning, self._scale != 1
        talkers = [delays for delays in talkers if not np.isnan(delays).any()]
        if not talkers or not self.is_trusted or self._spans.max() > tuning.plane_wave_span_metres:
            return None
        rays, misses = map(np.array, zip(*map(self._plane_wave, talkers), strict=True))
        lengths, sizes = np.linalg.norm(rays, axis=1), np.std(talkers, 1)
        # A talker straight above a ring, or broadside to a line, has no delays to speak of.
        misfits = misses / np.maximum(sizes, tuning.least_size * self._delays.std(1).max())
        if (misfit := float(np.median(misfits))) > tuning.most_misfit:
            self.is_trusted = False
            return (
                f"The array does not match the sound: the talkers' delays miss any direction by {misfit:.0%}. "
                f"Check the order of its channels, and its positions. {_LEFT_OUT}"
            )
        # A talker who sits higher has shorter delays, so only longer ones prove a wrong size by themselves.
        # Shorter ones prove nothing at all on a line, before which everyone may sit.
        longest, diffuse = float(np.quantile(lengths, 0.75, method="lower")), float(np.median(spans / self._spans))
        if longest > tuning.most_scale:
            self._scale = longest
        elif self._is_level and len(talkers) > 1 and max(lengths.max(), diffuse) < tuning.least_scale:
            self._scale = max(float(lengths.max()), diffuse)
        if has_warned or self._scale == 1:
            return None
        return (
            f"The array does not match the sound: by the talkers' delays it is about {self._scale:.2f} times as large "
            "as its positions say. Check their size and unit. Directions are corrected for that."
        )

    def _plane_wave(self, delays: np.ndarray) -> tuple[np.ndarray, float]:
        """The vector towards the source, of length one if the array is right, and the RMS of what it leaves."""
        known = delays == delays
        if known.tobytes() not in self._inverses:
            centred = self.positions[known] - self.positions[known].mean(0)
            self._inverses[known.tobytes()] = centred, np.linalg.pinv(centred, FLATNESS)
        positions, inverse = self._inverses[known.tobytes()]
        slowness = inverse @ delays[known]
        return -SPEED_OF_SOUND * slowness, rms(difference(delays[known], positions @ slowness))
