"""AuxIVA (Ono 2011), time-varying Gaussian: a demixing matrix for each bin, and one level a frame for each source."""

import numpy as np

from streamsep.methods.base import About
from streamsep.methods.diagonalized.demixing import NEEDS, Demixing
from streamsep.methods.diagonalized.loops.levels import levels_and_covariances, update_from_covariances
from streamsep.methods.diagonalized.loops.lowrank import LowRank
from streamsep.methods.diagonalized.model import Frames
from streamsep.settings import Settings
from streamsep.simd.jit import ONE
from streamsep.simd.parallel import in_parallel
from streamsep.simd.tiles import LANES, either_order, zeros

_RUNS = 4  # of frames, which threads share. It is fixed, so that their number changes no sum
_MOST_IN_ONE_PASS = 4  # microphones. All tiles' sums are needed for each chunk, and they grow with the cube


class AuxIva(Demixing):
    """ILRMA with one flat basis, whose activations (T, N, 1) are the sources' levels."""

    about = About(
        good_for="Speech at the least cost, with no random start",
        needs=NEEDS,
        frame_by_frame=True,
        steerable=True,
        bases=1,
    )

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, rank=1)
        self.shape = self.shape._replace(is_flat=ONE)
        self._flat = self.in_every_bin(np.ones((settings.sources, 1)))
        self._is_projection_due = False

    def factors(self, frames: Frames) -> LowRank:
        return LowRank(self._flat, frames.activations, self.gains, self.shape)

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """Each level becomes its output's mean power over frequency. Then iterative projection."""
        # Exponent 1 gives the exact levels when no row is shared, and never raises the cost when some are.
        if self.settings.streaming or self.settings.channels > _MOST_IN_ONE_PASS:
            self.update_activations(frames, is_mm=False)
            self.update_diagonalizer(frames)
        else:
            self._iterate_in_one_pass(frames)

    def update_activations(self, frames: Frames, repeats: int = 1, is_mm: bool = True) -> None:
        self._project_if_due(frames)
        super().update_activations(frames, repeats, is_mm)

    def cost(self, frames: Frames) -> float:
        self._project_if_due(frames)
        return super().cost(frames)

    def _iterate_in_one_pass(self, frames: Frames) -> None:
        """This needs no `power`, so it leaves that to whatever reads it next."""
        own, channels = self.parameters, self.settings.channels
        by_run = zeros((_RUNS, self.tiles, channels * (channels + 1) // 2, channels, 2, LANES))
        arguments = either_order(frames.spectra), own.diagonalizer, self.factors(frames), own.weights, by_run
        in_parallel(self.settings.threads, _RUNS, levels_and_covariances, *arguments)
        sums = by_run.sum(0), float(len(frames))
        self.across_tiles(update_from_covariances, own.diagonalizer, *sums, self.shape.channels)
        self._inverse, self._is_projection_due = None, True

    def _project_if_due(self, frames: Frames) -> None:
        if self._is_projection_due:
            self.project(frames)
            self._is_projection_due = False
