"""ILRMA (Kitamura et al. 2016): a demixing matrix for each bin, and NMF of each source's power.

Its cost is (7) in Kamo et al. 2020.
"""

import numpy as np

from streamsep.methods.base import About, Spectrogram
from streamsep.methods.diagonalized import model
from streamsep.methods.diagonalized.demixing import NEEDS, Demixing
from streamsep.methods.diagonalized.loops.lowrank import LowRank
from streamsep.methods.diagonalized.model import Frames
from streamsep.methods.presets import Preset, preset_option, undo_option
from streamsep.nmf import updates
from streamsep.settings import Settings
from streamsep.simd.tiles import Reals, to_tiles

PRESETS = {"paper": Preset(64, 4, {"bases": 10, "iterations": 300, "undo": "all"})}  # as Kamo et al.'s baseline
DEPARTURES = "hann", "flat_start", "hold", "treble"


class Parameters(model.Parameters):
    bases: Reals  # (tiles, N, K)


class Statistics(model.Statistics):
    bases: Reals  # the `past` of nmf/updates.py


class Ilrma(Demixing):
    """Source n's variance is sum_k bases[f, n, k] * activations[t, n, k]."""

    about = About(
        good_for="Point sources in mild reverberation, with few artefacts",
        needs=NEEDS,
        frame_by_frame=True,
        steerable=True,
        options=(preset_option(PRESETS), undo_option(*DEPARTURES)),
        presets=PRESETS,
    )

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, settings.bases)
        bases = to_tiles(self.rng.uniform(1, 1.1, (settings.sources, settings.bases, settings.bins)))
        self.parameters: Parameters = Parameters(**vars(self.parameters), bases=bases)
        self.statistics: Statistics = Statistics(**vars(self.statistics), bases=updates.no_past(bases))

    def factors(self, frames: Frames) -> LowRank:
        return LowRank(self.parameters.bases, frames.activations, self.gains, self.shape)

    def first_frames(self, recording: Spectrogram) -> Frames:
        if not self.settings.undoes("flat_start"):
            return super().first_frames(recording)
        frames, settings, rng = self.blank_frames(recording), self.settings, np.random.default_rng(self.settings.seed)
        self.parameters.bases[:] = to_tiles(rng.uniform(size=(settings.sources, settings.bases, settings.bins)))
        frames.activations[:] = rng.uniform(size=frames.activations.shape)
        return frames

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """Itakura-Saito updates of the bases and the activations, then iterative projection. `hold` keeps the bases."""
        if not hold:
            self.update_bases(frames, self.statistics.bases)
        self.update_activations(frames, is_mm=not hold)
        self.update_diagonalizer(frames)

    def absorb(self, frames: Frames) -> None:
        super().absorb(frames)
        updates.remember(self.parameters.bases, self.basis_gradients(frames), self.statistics.bases)

    def normalise(self, frames: Frames) -> None:
        """Bring the bases to a mean of one too."""
        bases, past = self.parameters.bases, self.statistics.bases
        by_basis = bases.mean((0, 3))
        updates.rescale(bases, past, 1 / by_basis[..., None])
        frames.activations *= by_basis
        by_bin = self.scales_for_rows(bases.mean(2))
        updates.rescale(bases, past, 1 / by_bin[:, :, None])
        self.divide_outputs(frames, by_bin)
        super().normalise(frames)
