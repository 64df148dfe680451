"""From a talker's delays to their direction."""

from math import acos, asin, degrees

import numpy as np

from streamsep.conversation.tracks.search import direction_table
from streamsep.geometry.steering import FLATNESS, SPEED_OF_SOUND


class Compass:
    def __init__(self, positions: np.ndarray) -> None:
        self._azimuths, _, self._delays = direction_table(positions)
        self._squares = np.square(self._delays).sum(1)
        centred = positions - positions.mean(0)
        inverse = np.linalg.pinv(centred, FLATNESS)
        self._to_ray = -SPEED_OF_SOUND * inverse
        spanned = (inverse @ centred).diagonal() > 0.95  # the axes along which the array measures
        self._is_upright, self._is_level = bool(spanned[2]), bool(spanned[0] and spanned[1])

    def direction(self, delays: np.ndarray) -> tuple[float, float | None]:
        """Azimuth and elevation in degrees; None if it cannot be told. A level array takes talkers to be above."""
        azimuth = round(float(self._azimuths[np.argmin(self._squares - 2 * self._delays @ delays)]), 1)
        ray = self._to_ray @ delays
        if self._is_upright:
            return azimuth, round(degrees(asin(np.clip(ray[2], -1, 1))), 1)
        return azimuth, round(degrees(acos(min(np.hypot(*ray[:2]), 1))), 1) if self._is_level else None
