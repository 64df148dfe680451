"""The level-and-time model of Carabias-Orti et al. 2018: NMF under sums of direction kernels, equation (6).

The first stage fits the direction weights z to the phase differences alone. The second holds the weights and
fits the level matrices A and the spectrograms to the magnitudes. A stream runs both for each block.
"""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from streamsep.errors import UsageError
from streamsep.geometry.steering import angle_between
from streamsep.methods import steered
from streamsep.methods.base import HOLD_SECONDS, Report, Spectrogram
from streamsep.methods.level_time.divergences import LEAST_EIGENVALUE, Divergence
from streamsep.methods.level_time.grid import Grid, grid_azimuths
from streamsep.methods.level_time.stage import Stage
from streamsep.methods.steered import Steered
from streamsep.nmf.updates import FIRST_UPDATES, no_past
from streamsep.records import Record
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, Complexes, to_tiles

REACH_DEG = 10.0  # of the weights, around a direction that is given or found by SRP-PHAT
COHERENCE = 0.7  # of the level matrices at the start
LEAST_WEIGHT = 1e-3  # of a source's largest, so that a direction can come back
KEPT_WEIGHT = 0.05  # of a source's largest, for a direction to enter the second stage
NONZERO_WEIGHT = 1e-6  # the same in the paper, which keeps the directions whose weight is "truly non-zero"
_MOST_ELEVATIONS = 19
_ABSENCE = 1e-3  # how much a frame counts for the bases of a source that it does not vote for


class Frames(steered.Frames):
    phase: Complexes  # x / |x|, (T, tiles, M): the first stage's data, for (35)
    magnitude: Complexes  # x / sqrt(|x|), the same shape: the second stage's, for (3)
    phase_activations: np.ndarray  # each stage's g, (T, N, K)
    magnitude_activations: np.ndarray


class Factors(Record):
    """The learned factors. As statistics, each has a leading axis of 2: its majoriser (see divergences.py)."""

    phase_bases: np.ndarray  # each stage's b, (N, K, tiles * LANES)
    magnitude_bases: np.ndarray
    weights: np.ndarray  # z, (N, directions)
    levels: np.ndarray  # A, (directions, M, M)


class Parameters(Factors, steered.Parameters):
    pass


class Statistics(Factors, steered.Statistics):
    pass


class LevelTime(Steered[Frames]):
    """`localize` is an iteration of the first stage, and `iterate` one of the second."""

    divergence: Divergence
    level_seconds: ClassVar[float] = np.inf  # over which the level matrices forget, on top of the stream's memory

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        options, sources, channels = settings.options, settings.sources, settings.channels
        self.grid = Grid(settings)
        directions = len(self.grid.azimuths)
        self._is_random = options["start"] == "random"
        # The paper's is 1, at which the covariances of the lowest bins have no inverse.
        coherence = 1 - LEAST_EIGENVALUE if settings.undoes("coherence") else COHERENCE
        level = (coherence + (1 - coherence) * np.eye(channels)) / channels
        self._phase_levels = np.repeat(level[None], directions, 0)
        self._covariances: np.ndarray | None = None  # the second stage's, until its weights or levels change

        bases = self.rng.uniform(1, 1.1, (2, sources, settings.bases, self.tiles * LANES)).astype(np.float32)
        weights = self.rng.uniform(LEAST_WEIGHT, 1, (sources, directions)) * self._is_random
        factors = Factors(
            phase_bases=bases[0], magnitude_bases=bases[1], weights=weights, levels=self._phase_levels.copy()
        )
        self.parameters: Parameters = Parameters(**vars(self.parameters), **vars(factors))
        self.statistics: Statistics = Statistics(**vars(self.statistics), **vars(factors.map(no_past)))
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
        return Frames(
            votes=self.search.votes(spectra),
            phase=to_tiles(spectra * (1 / magnitudes), 1),
            magnitude=to_tiles(spectra * (1 / np.sqrt(magnitudes)), 1),
            phase_activations=even,
            magnitude_activations=even.copy(),
        )

    def learn(self, window: Frames, heard: float) -> None:
        if self.settings.iterations:
            self._start_weights(window)
            self.localize(window, hold=heard < HOLD_SECONDS)
        super().learn(window, heard)

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        """Algorithm 1. Only the second stage is reported, because the first has another cost."""
        frames = self.blank_frames(recording[:])
        self._start_weights(frames)
        if self._is_random or self.settings.undoes("flat_start"):
            self._draw_factors(frames)
        else:
            for factor in self.parameters.phase_bases, frames.phase_activations:
                factor *= self.rng.uniform(0.5, 1, factor.shape)
        count = self.settings.options["localization_iterations"]
        for _ in range((300 if self._is_random else 30) if count is None else count):
            self.localize(frames)
        self.hand_over(frames)
        return self.run_iterations(frames, report)

    def localize(self, frames: Frames, hold: bool = False) -> None:
        """One iteration of the first stage: b, g, then z by (33) or (34). `hold` keeps b."""
        stage = self.first_stage(frames)
        if not hold:
            stage.update_bases(self._presence(frames))
        stage.update_activations()
        weights, past = self.parameters.weights, self.statistics.weights
        weights[:] = self.divergence.best(self._weight_majoriser(stage) + past) * (weights > 0)
        norms = self._norms(weights)
        self.divergence.rescale(weights, past, 1 / norms)
        stage.activations[:] *= norms
        self._confine_weights()

    def hand_over(self, frames: Frames) -> None:
        """Start the second stage from the first one's spectrograms."""
        self.parameters.magnitude_bases[:] = self.parameters.phase_bases
        frames.magnitude_activations[:] = frames.phase_activations

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """One iteration of the second stage: b, g, then A by (17) to (19) or by (25). `hold` keeps b and A."""
        stage = self._second_stage(frames)
        if not hold:
            stage.update_bases(self._presence(frames))
        stage.update_activations()
        if hold:
            return
        used, majoriser = self._level_majoriser(stage)
        past = self.statistics.levels[:, used]
        levels = self.divergence.best_levels(majoriser + past)
        traces = np.trace(levels, axis1=1, axis2=2)
        if self.settings.undoes("level_scale"):
            levels /= traces[:, None, None]  # (28)
        else:
            self.divergence.rescale(levels, past, 1 / traces.mean())
            stage.activations[:] *= traces.mean()
        self.parameters.levels[used], self.statistics.levels[:, used] = levels, past
        self._covariances = None

    def absorb(self, frames: Frames) -> None:
        super().absorb(frames)
        first, second, past = self.first_stage(frames), self._second_stage(frames), self.statistics
        presence = self._presence(frames)
        past.phase_bases += first.basis_majoriser(presence)
        past.weights += self._weight_majoriser(first)
        past.magnitude_bases += second.basis_majoriser(presence)
        used, majoriser = self._level_majoriser(second)
        past.levels *= np.exp(-self.settings.seconds_of(len(frames)) / self.level_seconds)
        past.levels[:, used] += majoriser

    def cost(self, frames: Frames) -> float:
        """That of the second stage."""
        return self._second_stage(frames).cost()

    def separate(self, frames: Frames, spectra: np.ndarray, microphones: Sequence[int]) -> np.ndarray:
        """The mask (37)."""
        variances = self._second_stage(frames[-len(spectra) :]).variances()
        magnitudes = variances.reshape(*variances.shape[:2], -1)[..., : self.settings.bins].swapaxes(0, 1)
        panning = self.kept_weights() @ self.parameters.levels[:, microphones, microphones]
        images = magnitudes[:, :, None] * panning.astype(np.float32)[..., None] + np.float32(1e-30)
        return images / images.sum(1, keepdims=True) * spectra[:, None, list(microphones)]

    def snapshot(self) -> Self:
        self._second_covariances()  # here, rather than on the audio's thread
        return super().snapshot()

    def kept_weights(self) -> np.ndarray:
        """z as the second stage has it: without the weak directions, and with a norm of one for each source."""
        weights, least = self.parameters.weights, NONZERO_WEIGHT if self.settings.undoes("pruning") else KEPT_WEIGHT
        kept = weights * (weights >= least * weights.max(1, keepdims=True))
        return kept / self._norms(kept)

    def first_stage(self, frames: Frames) -> Stage:
        """The NMF of the phases, under all the weights and the level matrices of the start."""
        covariances = self.grid.covariances(self.parameters.weights, self._phase_levels)
        arrays = frames.phase, frames.phase_activations, self.parameters.phase_bases, self.statistics.phase_bases
        return Stage(self.settings, self.divergence, covariances, *arrays)

    def _second_stage(self, frames: Frames) -> Stage:
        """The NMF of the magnitudes."""
        data = self._second_covariances(), frames.magnitude, frames.magnitude_activations
        return Stage(
            self.settings, self.divergence, *data, self.parameters.magnitude_bases, self.statistics.magnitude_bases
        )

    def _second_covariances(self) -> Complexes:
        if self._covariances is None:
            self._covariances = self.grid.covariances(self.kept_weights(), self.parameters.levels)
        return self._covariances

    def _presence(self, frames: Frames) -> np.ndarray:
        """How much each frame counts for each source's bases, (T, N). In a stream, those that vote for it do.

        A silent talker's bases would otherwise turn into what the others leave over, and be of no use on their return.
        """
        if not self.settings.streaming:
            return np.ones((len(frames), self.settings.sources), np.float32)
        voted = self.search.azimuths[frames.votes[:, :1].astype(int)]
        own = self.grid.azimuths[self.parameters.weights.argmax(1)]
        return np.where(angle_between(voted, own) <= REACH_DEG, 1, _ABSENCE).astype(np.float32)

    def _start_weights(self, frames: Frames) -> None:
        if not self._is_random:
            self.aim(frames)
            self._confine_weights()

    def _draw_factors(self, frames: Frames) -> None:
        """Line 1 of Algorithm 1: z, b and g from 0 to 1. Directions that are out of reach stay without weight."""
        own, settings, rng = self.parameters, self.settings, np.random.default_rng(self.settings.seed)
        own.weights[:] = rng.uniform(size=own.weights.shape) * (own.weights > 0)
        own.phase_bases[..., : settings.bins] = rng.uniform(size=(settings.sources, settings.bases, settings.bins))
        frames.phase_activations[:] = rng.uniform(size=frames.phase_activations.shape)

    def _norms(self, weights: np.ndarray) -> np.ndarray:
        """(N, 1): each source's sum, or the length of (30). Only the penalties can tell the two apart."""
        return np.linalg.norm(weights, 2 if self.settings.undoes("penalties") else 1, axis=1, keepdims=True)

    def _confine_weights(self) -> None:
        """Make z zero beyond REACH_DEG of a source's direction, floor it within, and scale it to a norm of one."""
        weights = self.parameters.weights
        reached = angle_between(self.parameters.azimuths[:, None], self.grid.azimuths) <= REACH_DEG + 1e-6
        reached |= self._is_random
        weights *= reached
        least = 0 if self.settings.undoes("pruning") else LEAST_WEIGHT
        weights[:] = np.maximum(weights, least * weights.max(1, keepdims=True) + 1e-12) * reached
        weights /= self._norms(weights)
        self.statistics.weights *= reached
        self._covariances = None

    def _weight_majoriser(self, stage: Stage) -> np.ndarray:
        """(16) or (24), with the gradients of both penalties, (10) and (11), in the positive part.

        A source's penalty counts in proportion to its part in the model, and its mean joins the negative part:
        it moves weight between directions. Left to shrink the weights, it makes a source die out.
        In the paper it has a fixed weight, which we take for each bin of each frame.
        """
        weights = self.parameters.weights
        by_entry = self.grid.gradients(stage.covariance_gradients(), weights)
        gradients = np.einsum("snoij,oij->sno", by_entry, self._phase_levels)
        penalty = self.grid.penalty_gradient(weights)
        if self.settings.undoes("penalties"):
            penalty *= len(stage.data) * self.settings.bins
        else:
            penalty *= np.sum(weights * gradients[1], 1, keepdims=True)
            gradients[0] += np.sum(weights * penalty, 1, keepdims=True) * (weights > 0)
        gradients[1] += penalty * (weights > 0)
        return self.divergence.majoriser(np.maximum(weights, 1e-30), gradients)

    def _level_majoriser(self, stage: Stage) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the directions that have weight, and the majoriser of their level matrices."""
        weights = self.kept_weights()
        used = np.flatnonzero(weights.any(0))
        by_entry = self.grid.gradients(stage.covariance_gradients(), weights)
        gradients = np.einsum("snoij,no->soij", by_entry[:, :, used], weights[:, used])
        variances = stage.variances().reshape(len(weights), len(stage.data), -1)[..., : self.settings.bins]
        curvatures = np.einsum("ntf,tf->nt", variances, variances.sum(0)).sum(1, np.float64) @ weights[:, used]
        return used, self.divergence.level_majoriser(self.parameters.levels[used], gradients, curvatures)
