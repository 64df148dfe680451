"""The level-and-time model of Carabias-Orti et al. 2018: NMF under sums of direction kernels, equation (6).

The first stage fits the direction weights z to the phase differences alone. The second holds the weights and
fits the level matrices A and the spectrograms to the magnitudes. A stream runs both for each block.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from streamsep.errors import UsageError
from streamsep.geometry.steering import angle_between
from streamsep.kernels.tiles import LANES, tile_count, to_tiles
from streamsep.methods.base import HOLD_SECONDS, Frames, Report, Spectrogram, frame_count, frame_range
from streamsep.methods.divergences import Divergence
from streamsep.methods.level_time_grid import Grid, grid_azimuths
from streamsep.methods.level_time_stage import Stage
from streamsep.methods.steered import AZIMUTHS, STEERED, Steered
from streamsep.options import Option
from streamsep.settings import Settings

OPTIONS = (
    Option("start", str, "srp", "direction weights around SRP-PHAT's peaks, or random", choices=("srp", "random")),
    AZIMUTHS,
    Option("azimuth_step", float, None, "degrees between the grid's azimuths: 2, or less for wide arrays", 0.5, 20),
    Option("elevations", tuple, (0.0,), "the grid's elevations in degrees", -90, 90),
    Option("localization_iterations", int, None, "of the first stage in full batch: 30, or 300 from random", 0, 1e6),
    Option("overlap_penalty", float, 1.0, "against two sources in one direction", 0, 1e3),
    Option("spread_penalty", float, 0.3, "against one source in several directions", 0, 1e3),
)
ABOUT = replace(STEERED, frame_ms=128, overlap=2, bases=30, options=OPTIONS)

REACH_DEG = 10.0  # of the weights, around a direction that is given or found by SRP-PHAT
COHERENCE = 0.7  # of the level matrices at the start
LEAST_WEIGHT = 1e-3  # of a source's largest, so that a direction can come back
KEPT_WEIGHT = 0.05  # of a source's largest, for a direction to enter the second stage
FIRST_UPDATES = 4
_MOST_ELEVATIONS = 19
_ABSENCE = 1e-3


class LevelTime(Steered):
    """Frames hold `phase` and `magnitude`, the two stages' data, and the activations of each."""

    divergence: ClassVar[Divergence]
    level_seconds: ClassVar[float] = np.inf  # over which the level matrices forget, on top of the stream's memory

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        options, sources, channels = settings.options, settings.sources, settings.channels
        self.grid = Grid(settings)
        directions = len(self.grid.azimuths)
        self._is_random = options["start"] == "random"
        level = (COHERENCE + (1 - COHERENCE) * np.eye(channels)) / channels
        self._phase_levels = np.repeat(level[None], directions, 0)
        self._covariances: np.ndarray | None = None  # the second stage's, until its weights or levels change

        shape = sources, settings.bases, tile_count(settings.bins) * LANES
        learned = {
            "phase_bases": self.rng.uniform(1, 1.1, shape).astype(np.float32),
            "magnitude_bases": self.rng.uniform(1, 1.1, shape).astype(np.float32),
            "weights": self.rng.uniform(LEAST_WEIGHT, 1, (sources, directions)) * self._is_random,
            "levels": self._phase_levels.copy(),
        }
        self.parameters |= learned
        self.statistics |= {name: np.zeros((2, *values.shape), values.dtype) for name, values in learned.items()}
        self._confine_weights()

    @classmethod
    def check(cls, settings: Settings) -> None:
        super().check(settings)
        if settings.options["start"] == "random" and settings.options["azimuths"] is not None:
            raise UsageError("A random start ignores azimuths: leave out one of the two options.")
        if not 1 <= len(settings.options["elevations"]) <= _MOST_ELEVATIONS:
            raise UsageError(f"elevations must list from 1 to {_MOST_ELEVATIONS} angles, such as 0,20,40.")

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        directions = len(grid_azimuths(settings)) * len(settings.options["elevations"])
        channels, sources = settings.channels, settings.sources
        kernels = directions * channels * (settings.bins + 16 * channels * (sources + 2))
        return (
            super().bytes_needed(settings, frames) + settings.bins * sources * (4 * frames + 32 * channels**2) + kernels
        )

    def admit(self, spectra: np.ndarray, earlier: Frames | None) -> Frames:
        frames = self.blank_frames(spectra)
        for _ in range(FIRST_UPDATES):
            self._second_stage(frames).update_activations(exponent=1)
        return frames

    def blank_frames(self, spectra: np.ndarray) -> Frames:
        """The observations (35) and (3), with even activations."""
        settings = self.settings
        magnitudes = np.maximum(np.abs(spectra), np.float32(1e-20))
        even = np.full((len(spectra), settings.sources, settings.bases), settings.channels, np.float32)
        even /= settings.sources * settings.bases
        return {
            "votes": self.search.votes(spectra),
            "phase": to_tiles(spectra * (1 / magnitudes), 1),
            "magnitude": to_tiles(spectra * (1 / np.sqrt(magnitudes)), 1),
            "phase_activations": even,
            "magnitude_activations": even.copy(),
        }

    def learn(self, window: Frames, heard: float) -> None:
        if self.settings.iterations:
            self._start_weights(window)
            self.localize(window, hold=heard < HOLD_SECONDS)
        super().learn(window, heard)

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        """Algorithm 1. Only the second stage is reported, because the first has another cost."""
        frames = self.blank_frames(recording[:])
        self._start_weights(frames)
        for factor in self.parameters["phase_bases"], frames["phase_activations"]:
            factor *= self.rng.uniform(0.5, 1, factor.shape)
        count = self.settings.options["localization_iterations"]
        for _ in range((300 if self._is_random else 30) if count is None else count):
            self.localize(frames)
        self.hand_over(frames)
        for done in range(1, self.settings.iterations + 1):
            self.iterate(frames)
            report(done, self.settings.iterations, lambda: self.cost(frames))
        return frames

    def localize(self, frames: Frames, hold: bool = False) -> None:
        """One iteration of the first stage."""
        stage = self.first_stage(frames)
        if not hold:
            stage.update_bases(self._presence(frames))
        stage.update_activations()
        weights, past = self.parameters["weights"], self.statistics["weights"]
        weights[:] = self.divergence.best(self._weight_majoriser(stage) + past) * (weights > 0)
        totals = weights.sum(1)
        self.divergence.rescale(weights, past, 1 / totals[:, None])
        stage.activations[:] *= totals[:, None]
        self._confine_weights()

    def hand_over(self, frames: Frames) -> None:
        """Start the second stage from the first one's spectrograms."""
        self.parameters["magnitude_bases"][:] = self.parameters["phase_bases"]
        frames["magnitude_activations"][:] = frames["phase_activations"]

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """One iteration of the second stage."""
        stage = self._second_stage(frames)
        if not hold:
            stage.update_bases(self._presence(frames))
        stage.update_activations()
        if hold:
            return
        used, majoriser = self._level_majoriser(stage)
        past = self.statistics["levels"][:, used]
        levels = self.divergence.best_levels(majoriser + past)
        trace = np.trace(levels, axis1=1, axis2=2).mean()
        self.divergence.rescale(levels, past, 1 / trace)
        stage.activations[:] *= trace
        self.parameters["levels"][used], self.statistics["levels"][:, used] = levels, past
        self._covariances = None

    def absorb(self, frames: Frames) -> None:
        super().absorb(frames)
        first, second, past = self.first_stage(frames), self._second_stage(frames), self.statistics
        presence = self._presence(frames)
        past["phase_bases"] += first.basis_majoriser(presence)
        past["weights"] += self._weight_majoriser(first)
        past["magnitude_bases"] += second.basis_majoriser(presence)
        used, majoriser = self._level_majoriser(second)
        past["levels"] *= np.exp(-frame_count(frames) * self.settings.hop / self.settings.rate / self.level_seconds)
        past["levels"][:, used] += majoriser

    def cost(self, frames: Frames) -> float:
        return self._second_stage(frames).cost()

    def separate(self, frames: Frames, spectra: np.ndarray, microphones: Sequence[int]) -> np.ndarray:
        """The mask (37)."""
        variances = self._second_stage(frame_range(frames, -len(spectra), None)).variances()
        magnitudes = variances.reshape(*variances.shape[:2], -1)[..., : self.settings.bins].swapaxes(0, 1)
        panning = self.kept_weights() @ self.parameters["levels"][:, microphones, microphones]
        images = magnitudes[:, :, None] * panning.astype(np.float32)[..., None] + np.float32(1e-30)
        return images / images.sum(1, keepdims=True) * spectra[:, None, list(microphones)]

    def snapshot(self) -> Self:
        self._second_stage({})  # mixes the covariances here, rather than on the audio's thread
        return super().snapshot()

    def kept_weights(self) -> np.ndarray:
        weights = self.parameters["weights"]
        kept = weights * (weights >= KEPT_WEIGHT * weights.max(1, keepdims=True))
        return kept / kept.sum(1, keepdims=True)

    def first_stage(self, frames: Frames) -> Stage:
        covariances = self.grid.covariances(self.parameters["weights"], self._phase_levels)
        return Stage("phase", self, self.divergence, frames, covariances)

    def _second_stage(self, frames: Frames) -> Stage:
        if self._covariances is None:
            self._covariances = self.grid.covariances(self.kept_weights(), self.parameters["levels"])
        return Stage("magnitude", self, self.divergence, frames, self._covariances)

    def _presence(self, frames: Frames) -> np.ndarray:
        """A stream learns a source's bases from the frames that vote for its direction. Those of a silent talker
        would otherwise turn into what the others leave over, and be of no use when the talker returns."""
        if not self.settings.streaming:
            return np.ones((frame_count(frames), self.settings.sources), np.float32)
        voted = self.search.azimuths[frames["votes"][:, :1].astype(int)]
        own = self.grid.azimuths[self.parameters["weights"].argmax(1)]
        return np.where(angle_between(voted, own) <= REACH_DEG, 1, _ABSENCE).astype(np.float32)

    def _start_weights(self, frames: Frames) -> None:
        if not self._is_random:
            self.aim(frames)
            self._confine_weights()

    def _confine_weights(self) -> None:
        """Zero beyond a source's reach, floored within it, and summing to one."""
        weights = self.parameters["weights"]
        reached = angle_between(self.parameters["azimuths"][:, None], self.grid.azimuths) <= REACH_DEG + 1e-6
        reached |= self._is_random
        weights *= reached
        weights[:] = np.maximum(weights, LEAST_WEIGHT * weights.max(1, keepdims=True) + 1e-12) * reached
        weights /= weights.sum(1, keepdims=True)
        self.statistics["weights"] *= reached
        self._covariances = None

    def _weight_majoriser(self, stage: Stage) -> np.ndarray:
        """(16) or (24), with the gradients of both penalties, (10) and (11), in the positive part.

        A source's penalty counts in proportion to its part in the model, and its mean joins the negative part:
        it moves weight between directions. Left to shrink the weights, it makes a source die out.
        """
        weights = self.parameters["weights"]
        by_entry = self.grid.gradients(stage.covariance_gradients(), weights)
        gradients = np.einsum("snoij,oij->sno", by_entry, self._phase_levels)
        penalty = self.grid.penalty_gradient(weights) * np.sum(weights * gradients[1], 1, keepdims=True)
        gradients[0] += np.sum(weights * penalty, 1, keepdims=True) * (weights > 0)
        gradients[1] += penalty * (weights > 0)
        return self.divergence.majoriser(np.maximum(weights, 1e-30), gradients)

    def _level_majoriser(self, stage: Stage) -> tuple[np.ndarray, np.ndarray]:
        """Which directions have weight, and their level matrices' majoriser."""
        weights = self.kept_weights()
        used = np.flatnonzero(weights.any(0))
        by_entry = self.grid.gradients(stage.covariance_gradients(), weights)
        gradients = np.einsum("snoij,no->soij", by_entry[:, :, used], weights[:, used])
        variances = stage.variances().reshape(len(weights), frame_count(stage.frames), -1)[..., : self.settings.bins]
        curvatures = np.einsum("ntf,tf->nt", variances, variances.sum(0)).sum(1, np.float64) @ weights[:, used]
        return used, self.divergence.level_majoriser(self.parameters["levels"][used], gradients, curvatures)
