"""Minimum-variance distortionless beams (Capon 1969), from the mixture's covariance."""

from dataclasses import replace

import numpy as np

from streamsep.methods.beamformers import loops, model
from streamsep.methods.beamformers.model import ABOUT, Beamformer, Frames
from streamsep.options import Option
from streamsep.settings import Settings
from streamsep.simd.jit import size
from streamsep.simd.tiles import LANES, Complexes, aligned, zeros

LOADING = Option("loading", float, 0.01, "added to the covariance's diagonal, relatively", 1e-9, 1e3)


class Statistics(model.Statistics):
    covariance: Complexes  # R, float64 (tiles, M, M): the sum of x x^H / |x|^2


class Mvdr(Beamformer):
    """w = R^-1 a / (a^H R^-1 a): the least output power that passes the plane wave a unchanged."""

    about = replace(
        ABOUT,
        good_for="A cheap baseline with deep nulls, for rooms with little echo",
        options=(*ABOUT.options, LOADING),
    )
    post_filter = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        covariance = zeros((self.tiles, settings.channels, settings.channels, 2, LANES), np.float64)
        self.statistics: Statistics = Statistics(**vars(self.statistics), covariance=covariance)

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """Aim, then solve for w with the covariance of the past and the present frames."""
        super().iterate(frames)
        covariance, channels = aligned(self.statistics.covariance), size(self.settings.channels)
        self.across_tiles(loops.add_covariance, frames.spectra, covariance, channels)
        vectors = self.parameters.steering, self.parameters.weights
        self.across_tiles(
            loops.distortionless_weights, covariance, self.settings.options["loading"], *vectors, channels
        )

    def absorb(self, frames: Frames) -> None:
        super().absorb(frames)
        covariance = self.statistics.covariance
        self.across_tiles(loops.add_covariance, frames.spectra, covariance, size(self.settings.channels))

    def cost(self, frames: Frames) -> float:
        """The share of the power that a beam lets through."""
        return self.beam_share(frames)
