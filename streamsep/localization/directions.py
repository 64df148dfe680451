"""From a talker's delays to their direction."""

import numpy as np

from streamsep.localization.search import direction_table


class Compass:
    def __init__(self, positions: np.ndarray) -> None:
        self._azimuths, self._elevations, self._delays = direction_table(positions)
        self._squares = np.square(self._delays).sum(1)

    def azimuth(self, delays: np.ndarray) -> float:
        """Of the plane wave with the nearest delays, in degrees from 0 up to 360."""
        return round(float(self._azimuths[np.argmin(self._squares - 2 * self._delays @ delays)]), 1)
