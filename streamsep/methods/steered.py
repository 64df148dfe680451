"""What the beamformers and the level-time model share: a direction for each source, given or found by SRP-PHAT."""

from typing import TypeVar

import numpy as np

from streamsep.errors import UsageError
from streamsep.geometry.steering import angle_between, audible_azimuths
from streamsep.localization.directions.peak_following import follow_peaks
from streamsep.localization.directions.srp import Search
from streamsep.methods.base import About, Model
from streamsep.options import Option
from streamsep.records import FrameRecord, Record
from streamsep.settings import Settings

AZIMUTHS = Option("azimuths", tuple, None, "each source's azimuth in degrees, instead of SRP-PHAT's", -360, 360)
STEERED = About("", "the array's positions", needs_array=True, frame_by_frame=True, options=(AZIMUTHS,))

_VOTE_SECONDS = 4.0  # votes fade faster than the rest, so that a talker who moves is soon followed
_LEAST_PEAK = 0.05  # of the highest that there has lately been
_PATIENCE = 4  # that memory lasts this many times as long as the stream's


class Frames(FrameRecord):
    votes: np.ndarray  # (T, 3), from `Search.votes`


class Parameters(Record):
    azimuths: np.ndarray  # (N,), in degrees
    elevations: np.ndarray
    best_peaks: np.ndarray  # (N,): the most votes that each source has had


class Statistics(Record):
    votes: np.ndarray  # (2, azimuths), from `Search.tally`
    highest_peak: np.ndarray  # (1,), to the power _PATIENCE, so that the stream's decay acts more slowly on it


F = TypeVar("F", bound=Frames)


class Steered(Model[F]):
    """`aim` turns the frames' SRP-PHAT votes into a direction for each source."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        if settings.array is None:
            raise ValueError("steering needs the microphones' positions")
        self.positions = settings.array
        self.search = Search(self.positions, settings.frequencies)
        grid, sources = self.search.azimuths, settings.sources
        spread = grid[(2 * np.arange(sources) + 1) * len(grid) // (2 * sources)]
        self._given = settings.options[AZIMUTHS.name]
        azimuths = audible_azimuths(self.positions, self._given or spread)
        self.parameters: Parameters = Parameters(
            azimuths=azimuths, elevations=np.zeros(sources), best_peaks=np.zeros(sources)
        )
        self.statistics: Statistics = Statistics(votes=np.zeros((2, len(grid))), highest_peak=np.zeros(1))

    @classmethod
    def check(cls, settings: Settings) -> None:
        given = settings.options[AZIMUTHS.name]
        if given is not None and len(given) != settings.sources:
            raise UsageError(
                f"There are {settings.sources} sources but {len(given)} azimuths: give one for each source."
            )
        if settings.array is not None and np.ptp(settings.array[:, :2], axis=0).max() < 1e-4:
            raise UsageError(
                f"{settings.method} steers by azimuth, which an upright line of microphones cannot hear: "
                "give its positions along x, or use fastmnmf2."
            )

    def absorb(self, frames: F) -> None:
        self.statistics.votes *= np.exp(-self.settings.seconds_of(len(frames)) / _VOTE_SECONDS)
        self.statistics.votes += self.search.tally(frames.votes)

    def aim(self, frames: F) -> None:
        """Point the sources at the peaks of all votes so far. Given azimuths only learn their elevations."""
        votes, lifted = self.statistics.votes + self.search.tally(frames.votes)
        if self._given is None:
            highest, own = self.statistics.highest_peak, self.parameters
            highest[:] = np.maximum(highest, votes.max() ** _PATIENCE)
            least = _LEAST_PEAK * highest[0] ** (1 / _PATIENCE)
            follow_peaks(votes, self.search.azimuths, least, own.azimuths, own.best_peaks)
        nearest = angle_between(self.parameters.azimuths[:, None], self.search.azimuths).argmin(1)
        heard = votes[nearest] > 1e-3 * votes.max()
        self.parameters.elevations[heard] = lifted[nearest[heard]] / votes[nearest[heard]]
