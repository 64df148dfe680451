"""Regularized FastMNMF (Kamo et al. 2020): FastMNMF whose diagonalizer is drawn towards ILRMA's demixing matrix.

The prior's rows are scaled to give the same output power as Q's, and each row's lambda is the weight over its
squared norm. So the weight is a pure number, whatever the signal's scale. In the paper the weight is lambda itself.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from streamsep.errors import UsageError
from streamsep.methods.base import About, Report, Spectrogram
from streamsep.methods.diagonalized import fastmnmf
from streamsep.methods.diagonalized.demixers import ilrma_settings
from streamsep.methods.diagonalized.fastmnmf import DEPARTURES, PAPER, START, FastMnmf
from streamsep.methods.diagonalized.ilrma import Ilrma
from streamsep.methods.diagonalized.loops.coordinate_descent import Prior, descend
from streamsep.methods.diagonalized.model import Frames
from streamsep.methods.presets import music_preset, preset_option, undo_option
from streamsep.options import Option
from streamsep.records import Record
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, Complexes, Reals, zeros

ANNEALED_TO = 1e-7  # of the first weight, as from the paper's 1e-6 to 1e-13
ANNEALING_SECONDS = 30.0  # of signal, in a stream
PRESETS = {
    "paper": replace(PAPER, values={**PAPER.values, "weight": 1e-6}),
    "music": music_preset("diagonalized.for_music.MusicRegularizedFastMnmf"),
}


class SharedFrames(Frames):
    """A stream's frames, with what the ILRMA has of its own."""

    ilrma_power: Reals
    ilrma_activations: np.ndarray


class Parameters(fastmnmf.Parameters):
    prior_means: Complexes  # of equation (16), (tiles, M, M)
    prior_precisions: Reals  # lambda at a weight of one, (tiles, M)
    ilrma: Record | None = None


class Statistics(fastmnmf.Statistics):
    ilrma: Record | None = None


class RegularizedFastMnmf(FastMnmf):
    """FastMNMF's iteration, with `update_diagonalizer` replaced. In a stream, the prior's ILRMA learns beside it."""

    about = About(
        good_for="As fastmnmf, kept near ILRMA's answer while it settles",
        frame_by_frame=True,
        steerable=True,
        takes_images=True,
        batch_window="hamming",
        options=(
            Option("weight", float, 1.0, "strength of the ILRMA prior at first; 0 gives fastmnmf", 0, 1e6),
            Option("anneal", bool, True, "let the weight fall as the fit goes on"),
            START,
            preset_option(PRESETS),
            undo_option(*DEPARTURES, "relative_weight"),
        ),
        presets=PRESETS,
    )

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        means, precisions = zeros(self.parameters.diagonalizer.shape), zeros((self.tiles, settings.channels, LANES))
        self.parameters: Parameters = Parameters(
            **vars(self.parameters), prior_means=means, prior_precisions=precisions
        )
        self.statistics: Statistics = Statistics(**vars(self.statistics))
        self.weight = settings.options["weight"]
        self._ilrma = Ilrma(ilrma_settings(settings)) if settings.streaming else None
        if self._ilrma:
            self.parameters.ilrma, self.statistics.ilrma = self._ilrma.parameters, self._ilrma.statistics

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        return super().bytes_needed(settings, frames) + Ilrma.bytes_needed(ilrma_settings(settings), frames)

    def admit(self, spectra: Spectrogram, earlier: Frames | None) -> Frames:
        frames = super().admit(spectra, earlier)
        if self._ilrma:
            theirs = self._ilrma.admit(spectra, None)
            return SharedFrames(**vars(frames), ilrma_power=theirs.power, ilrma_activations=theirs.activations)
        return frames

    def steer(self, frames: Frames, envelopes: np.ndarray) -> None:
        if self._ilrma:  # which has no more sources than microphones
            self._ilrma.steer(_ilrma_frames(frames), envelopes[:, : self._ilrma.settings.sources])
        super().steer(frames, envelopes)

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        def anneal_and_report(done: int, total: int, cost: Callable[[], float]) -> None:
            report(done, total, cost)
            self.anneal(min((done + 1) / total, 1))

        if self.images is not None and self.settings.sources != self.settings.channels:
            raise UsageError("A prior from start_from needs as many sources as microphones: pick fewer channels.")
        self.anneal(1 / max(self.settings.iterations, 1))
        return super().fit(recording, anneal_and_report)

    def start(self, frames: Frames) -> None:
        """In full batch, also fit the ILRMA that gives the prior."""
        super().start(frames)
        if not self.settings.streaming:
            is_there = self.settings.options["start"] == "ilrma"
            self.set_prior(self.parameters.diagonalizer if is_there else self.demixer(frames))

    def learn(self, window: Frames, heard: float) -> None:
        """The ILRMA learns first, and its demixing matrix becomes the prior."""
        if self._ilrma:
            self._ilrma.learn(_ilrma_frames(window), heard)
            louder = window.power.sum(0) / _ilrma_frames(window).power.sum(0)
            self.set_prior(self._ilrma.parameters.diagonalizer * np.sqrt(louder)[:, :, None, None])
        self.anneal(min(heard / ANNEALING_SECONDS, 1))
        super().learn(window, heard)

    def absorb(self, frames: Frames) -> None:
        super().absorb(frames)
        if self._ilrma:
            self._ilrma.absorb(_ilrma_frames(frames))

    def warm_up(self, spectra: np.ndarray) -> None:
        super().warm_up(spectra)
        Ilrma(ilrma_settings(self.settings)).warm_up(spectra)

    def snapshot(self) -> Self:
        frozen = super().snapshot()
        frozen._ilrma = None  # filtering has no use for it
        return frozen

    def cost(self, frames: Frames) -> float:
        """(17): FastMNMF's cost, plus lambda times the squared distance of each row of Q from the prior's."""
        parameters, weights = self.parameters, self.parameters.weights
        distances = np.square(parameters.diagonalizer - parameters.prior_means).sum((2, 3))
        penalty = np.sum((distances * parameters.prior_precisions).sum(1) * weights, dtype=np.float64)
        return super().cost(frames) + float(self.weight * penalty / weights.sum(dtype=np.float64))

    def update_diagonalizer(self, frames: Frames) -> None:
        """Vectorwise coordinate descent, (22) to (26)."""
        prior = Prior(self.parameters.prior_means, self.weight * self.parameters.prior_precisions)
        self.run_on_diagonalizer(descend, frames, prior)

    def set_prior(self, means: np.ndarray) -> None:
        """Centre the prior on these tiled demixing matrices."""
        self.parameters.prior_means[:] = means
        is_lambda = self.settings.undoes("relative_weight")
        self.parameters.prior_precisions[:] = 1 if is_lambda else 1 / np.square(means).sum((2, 3))

    def anneal(self, progress: float) -> None:
        """Set the weight for this share of the schedule."""
        options = self.settings.options
        self.weight = options["weight"] * ANNEALED_TO ** (progress if options["anneal"] else 0)


def _ilrma_frames(frames: Frames) -> Frames:
    assert isinstance(frames, SharedFrames)
    return Frames(spectra=frames.spectra, power=frames.ilrma_power, activations=frames.ilrma_activations)
