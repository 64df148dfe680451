"""What ILRMA and AuxIVA share: Q is a demixing matrix, whose first rows are one source each.

Rows beyond the sources hold what no steering vector explains. That is mostly reverberation, so their variance
is the sum of the sources'. The Wiener filter of this model is projection back, with those rows shared out.
"""

import numpy as np

from streamsep.errors import UsageError
from streamsep.methods.base import HOLD_SECONDS
from streamsep.methods.diagonalized.model import Diagonalized, Frames
from streamsep.settings import Settings
from streamsep.simd.jit import ONE

NEEDS = "at least as many microphones as sources"


class Demixing(Diagonalized):
    """The gains (tiles, N, M) are fixed: 1 on a source's own row and on the spare rows, and otherwise 0."""

    def __init__(self, settings: Settings, rank: int) -> None:
        super().__init__(settings, rank)
        self.shape = self.shape._replace(demixes=ONE)
        gains = np.eye(settings.sources, settings.channels)
        gains[:, settings.sources :] = 1
        self.gains = self.in_every_bin(gains)
        if settings.channels > settings.sources:
            # Every row starts on all microphones: from the identity, a source's row may never leave a poor one.
            mixing = np.fft.fft(np.eye(settings.channels), norm="ortho").astype(np.complex64)
            self.parameters.diagonalizer = self.in_every_bin(mixing)

    @classmethod
    def check(cls, settings: Settings) -> None:
        if settings.sources > settings.channels:
            raise UsageError(
                f"{settings.method} cannot separate {settings.sources} sources with {settings.channels} microphones: "
                "use fastmnmf2, which can."
            )

    def learn(self, window: Frames, heard: float) -> None:
        super().learn(window, heard)
        if heard >= HOLD_SECONDS:  # until then, `steer` sets the scale
            self.normalise(window)

    def normalise(self, frames: Frames) -> None:
        """Bring the activations to a mean of one, leaving the signal's scale to Q."""
        levels = self.scales_for_rows(frames.activations.mean((0, 2))[None, :, None])
        frames.activations /= levels
        self.divide_outputs(frames, levels)

    def scales_for_rows(self, scales: np.ndarray) -> np.ndarray:
        """Of a scale for each source (axis 1), the part that can be moved into Q.

        That is all of it, unless spare rows tie the sources together: then only their mean.
        """
        return scales.mean(1, keepdims=True) if self.settings.channels > self.settings.sources else scales
