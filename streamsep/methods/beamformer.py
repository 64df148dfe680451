"""What delay-and-sum and MVDR share: a beam for each source, steered by a plane wave from its direction."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from streamsep.geometry.steering import steering_vectors
from streamsep.kernels import beams
from streamsep.kernels.parallel import in_parallel
from streamsep.kernels.tiles import LANES, aligned, complex_from_tiles, lane_mask, tile_count, to_tiles, zeros
from streamsep.methods.base import Frames, frame_count
from streamsep.methods.steered import STEERED, Steered
from streamsep.settings import Settings

ABOUT = replace(STEERED, block_iterations=1, batch_iterations=1)


class Beamformer(Steered):
    """Frames hold `spectra`, in the layout of kernels/beams.py, and each channel's share of their power."""

    post_filter: ClassVar[bool]

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.statistics["channel_shares"] = np.zeros(settings.channels)
        self._steer(np.ones(settings.channels))

    def admit(self, spectra: np.ndarray, earlier: Frames | None) -> Frames:
        powers = np.square(np.abs(spectra)).sum(2, np.float64)
        shares = powers / powers.sum(1, keepdims=True)
        return {"spectra": to_tiles(spectra, 1), "votes": self.search.votes(spectra), "channel_shares": shares}

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """One call reaches the solution."""
        self.aim(frames)
        shares = self.statistics["channel_shares"] + frames["channel_shares"].sum(0)
        self._steer(np.sqrt(shares / shares.mean()))

    def absorb(self, frames: Frames) -> None:
        super().absorb(frames)
        self.statistics["channel_shares"] += frames["channel_shares"].sum(0)

    def separate(self, frames: Frames, spectra: np.ndarray, microphones: Sequence[int]) -> np.ndarray:
        tiled = to_tiles(spectra, 1)
        heard, wanted = self._beams(frames["spectra"][-len(spectra) :]), np.array(microphones, np.int64)
        separated = zeros((*heard.shape[:3], len(wanted), 2, LANES))
        signals = heard, self._beams(tiled), tiled
        self.across_tiles(beams.images, *signals, self.parameters["steering"], wanted, self.post_filter, separated)
        return complex_from_tiles(separated, self.settings.bins, 1)

    def beam_share(self, frames: Frames) -> float:
        """A beam's power over the microphones' mean power, averaged over beams and bins."""
        settings, spectra = self.settings, frames["spectra"]
        passed, given = (np.einsum("tincl,tincl->til", each, each) for each in (self._beams(spectra), spectra))
        total = np.sum(passed / (given + beams.LEAST_POWER) * lane_mask(settings.bins), dtype=np.float64)
        return float(total * settings.channels / settings.sources / frame_count(frames) / settings.bins)

    def across_tiles(self, function: Callable[..., None], *arguments: Any) -> None:
        in_parallel(self.settings.threads, tile_count(self.settings.bins), function, *arguments)

    def _steer(self, gains: np.ndarray) -> None:
        """Delay-and-sum weights. The channels' `gains` keep a dead or weak microphone from spoiling the beams."""
        direction = self.parameters["azimuths"], self.parameters["elevations"]
        steering = to_tiles(steering_vectors(self.positions, self.settings.frequencies, *direction) * gains[:, None])
        self.parameters |= {"steering": steering, "weights": aligned(steering / len(gains))}

    def _beams(self, spectra: np.ndarray) -> np.ndarray:
        out = zeros((*spectra.shape[:2], self.settings.sources, 2, LANES))
        self.across_tiles(beams.form, spectra, self.parameters["weights"], out)
        return out
