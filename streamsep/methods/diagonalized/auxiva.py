"""AuxIVA (Ono 2011), time-varying Gaussian: a demixing matrix for each bin, and one level a frame for each source."""

import numpy as np

from streamsep.methods.base import About
from streamsep.methods.diagonalized.demixing import NEEDS, Demixing
from streamsep.methods.diagonalized.loops.lowrank import LowRank
from streamsep.methods.diagonalized.model import Frames
from streamsep.settings import Settings
from streamsep.simd.jit import ONE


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

    def factors(self, frames: Frames) -> LowRank:
        return LowRank(self._flat, frames.activations, self.gains, self.shape)

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """Each level becomes its output's mean power over frequency. Then iterative projection."""
        # Exponent 1 gives the exact levels when no row is shared, and never raises the cost when some are.
        self.update_activations(frames, is_mm=False)
        self.update_diagonalizer(frames)
