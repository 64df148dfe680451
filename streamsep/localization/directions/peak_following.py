"""Keep each source on its own peak of SRP-PHAT's votes, as talkers pause, arrive and move."""

import numpy as np

from streamsep.geometry.steering import angle_between
from streamsep.localization.directions.srp import peaks

_SAME_SOURCE_DEG = 15.0


def follow_peaks(votes: np.ndarray, grid: np.ndarray, least: float, azimuths: np.ndarray, heights: np.ndarray) -> None:
    """Give each peak to the source that was there, else to an unused one, else to the nearest that is left.

    `votes` are for the azimuths of `grid`, and a peak counts from `least`. The sources' `azimuths` and the `heights`
    of their highest peaks so far change in place. A source without a peak keeps its direction. An unused one, which
    has never had a peak that counts, points away from the others.
    """
    heard = [index for index in peaks(votes, grid, len(azimuths)) if votes[index] > least]
    apart = angle_between(azimuths[:, None], grid[heard])
    apart = np.where(heights[:, None] > least, apart, _SAME_SOURCE_DEG + apart / 360)
    for _ in heard:
        source, peak = np.unravel_index(apart.argmin(), apart.shape)
        azimuths[source], heights[source] = grid[heard[peak]], max(heights[source], votes[heard[peak]])
        apart[source] = apart[:, peak] = np.inf
    heights[heights <= least] = 0
    taken = list(azimuths[heights > 0])
    for source in np.flatnonzero(heights == 0) if taken else ():
        azimuths[source] = grid[angle_between(grid[:, None], taken).min(1).argmax()]
        taken.append(azimuths[source])
