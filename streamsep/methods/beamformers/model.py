"""What delay-and-sum and MVDR share: a beam for each source, steered by a plane wave from its direction."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from streamsep.geometry.steering import steering_vectors
from streamsep.methods import steered
from streamsep.methods.beamformers import loops
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, Complexes, complex_from_tiles, lane_mask, to_tiles, zeros

ABOUT = replace(steered.STEERED, block_iterations=1, batch_iterations=1)


class Frames(steered.Frames):
    spectra: Complexes  # x, (T, tiles, M)
    channel_shares: np.ndarray  # (T, M): each channel's share of the frame's power


class Parameters(steered.Parameters):
    steering: Complexes  # a, (tiles, N, M)
    weights: Complexes  # w, the same


class Statistics(steered.Statistics):
    channel_shares: np.ndarray  # (M,)


class Beamformer(steered.Steered[Frames]):
    """Its weights are those of delay-and-sum, a / M, unless a subclass's `iterate` goes on to replace them."""

    post_filter: ClassVar[bool]  # multiply each beam by its share of all beams' power

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        steering, weights = (zeros((self.tiles, settings.sources, settings.channels, 2, LANES)) for _ in range(2))
        self.parameters: Parameters = Parameters(**vars(self.parameters), steering=steering, weights=weights)
        self.statistics: Statistics = Statistics(**vars(self.statistics), channel_shares=np.zeros(settings.channels))
        self._steer(np.ones(settings.channels))

    def admit(self, spectra: np.ndarray, earlier: Frames | None) -> Frames:
        powers = np.square(np.abs(spectra)).sum(2, np.float64)
        shares = powers / powers.sum(1, keepdims=True)
        return Frames(votes=self.search.votes(spectra), spectra=to_tiles(spectra, 1), channel_shares=shares)

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """Aim the beams. One call reaches the solution."""
        self.aim(frames)
        shares = self.statistics.channel_shares + frames.channel_shares.sum(0)
        self._steer(np.sqrt(shares / shares.mean()))

    def absorb(self, frames: Frames) -> None:
        super().absorb(frames)
        self.statistics.channel_shares += frames.channel_shares.sum(0)

    def separate(self, frames: Frames, spectra: np.ndarray, microphones: Sequence[int]) -> np.ndarray:
        tiled = to_tiles(spectra, 1)
        heard, wanted = self._beams(frames.spectra[-len(spectra) :]), np.array(microphones, np.int64)
        separated = zeros((*heard.shape[:3], len(wanted), 2, LANES))
        signals = loops.Signals(tiled, self._beams(tiled), heard)
        self.across_tiles(loops.images, signals, self.parameters.steering, wanted, self.post_filter, separated)
        return complex_from_tiles(separated, self.settings.bins, 1)

    def beam_share(self, frames: Frames) -> float:
        """A beam's power over the microphones' mean power, averaged over beams and bins."""
        settings, spectra = self.settings, frames.spectra
        passed, given = (np.einsum("tincl,tincl->til", each, each) for each in (self._beams(spectra), spectra))
        total = np.sum(passed / (given + loops.LEAST_POWER) * lane_mask(settings.bins), dtype=np.float64)
        return float(total * settings.channels / settings.sources / len(frames) / settings.bins)

    def _steer(self, gains: np.ndarray) -> None:
        """Delay-and-sum weights. The channels' `gains` keep a dead or weak microphone from spoiling the beams."""
        direction = self.parameters.azimuths, self.parameters.elevations
        steering = to_tiles(steering_vectors(self.positions, self.settings.frequencies, *direction) * gains[:, None])
        self.parameters.steering[:], self.parameters.weights[:] = steering, steering / len(gains)

    def _beams(self, spectra: Complexes) -> Complexes:
        out = zeros((*spectra.shape[:2], self.settings.sources, 2, LANES))
        self.across_tiles(loops.form, spectra, self.parameters.weights, out)
        return out
