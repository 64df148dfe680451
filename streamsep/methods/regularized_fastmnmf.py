"""Regularized FastMNMF (Kamo et al. 2020): FastMNMF whose diagonalizer is drawn towards ILRMA's demixing matrix.

The prior's rows are scaled to give the same output power as Q's, and each row's lambda is the weight over its
squared norm. So the weight is a pure number, whatever the signal's scale.
"""

from collections.abc import Callable
from typing import Self

import numpy as np

from streamsep.kernels import coordinate_descent
from streamsep.kernels.tiles import LANES, zeros
from streamsep.methods.base import About, Frames, Report, Spectrogram
from streamsep.methods.diagonalized import power_of, spectra_of
from streamsep.methods.fastmnmf import START, FastMnmf, ilrma_demixer, ilrma_settings
from streamsep.methods.ilrma import Ilrma
from streamsep.options import Option
from streamsep.settings import Settings

ANNEALED_TO = 1e-7  # of the first weight, as from the paper's 1e-6 to 1e-13
ANNEALING_SECONDS = 30.0  # of signal, in a stream
_OWN_TO_ILRMA = ("power", "activations")


class RegularizedFastMnmf(FastMnmf):
    """In a stream, an ILRMA learns beside it. Its arrays are among this model's, named `ilrma_...`."""

    about = About(
        good_for="As fastmnmf, kept near ILRMA's answer while it settles",
        frame_by_frame=True,
        steerable=True,
        options=(
            Option("weight", float, 1.0, "strength of the ILRMA prior at first; 0 gives fastmnmf", 0, 1e6),
            Option("anneal", bool, True, "let the weight fall as the fit goes on"),
            START,
        ),
    )

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.parameters["prior_means"] = zeros(self.parameters["diagonalizer"].shape)
        self.parameters["prior_precisions"] = zeros((self.tiles, settings.channels, LANES))  # at unit weight
        self.weight = settings.options["weight"]
        self._ilrma = Ilrma(ilrma_settings(settings)) if settings.streaming else None
        if self._ilrma:
            self.parameters |= {f"ilrma_{name}": values for name, values in self._ilrma.parameters.items()}
            self.statistics |= {f"ilrma_{name}": values for name, values in self._ilrma.statistics.items()}

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        return super().bytes_needed(settings, frames) + Ilrma.bytes_needed(ilrma_settings(settings), frames)

    def admit(self, spectra: Spectrogram, earlier: Frames | None) -> Frames:
        frames = super().admit(spectra, earlier)
        if self._ilrma:
            theirs = self._ilrma.admit(spectra, None)
            frames |= {f"ilrma_{name}": theirs[name] for name in _OWN_TO_ILRMA}
        return frames

    def steer(self, frames: Frames, envelopes: np.ndarray) -> None:
        if self._ilrma:
            self._ilrma.steer(_ilrma_frames(frames), envelopes)
        super().steer(frames, envelopes)

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        def anneal_and_report(done: int, total: int, cost: Callable[[], float]) -> None:
            report(done, total, cost)
            self.anneal(done / total)

        return super().fit(recording, anneal_and_report)

    def start(self, frames: Frames) -> None:
        super().start(frames)
        if not self.settings.streaming:
            is_there = self.settings.options["start"] == "ilrma"
            self.set_prior(self.parameters["diagonalizer"] if is_there else ilrma_demixer(self.settings, frames))

    def learn(self, window: Frames, heard: float) -> None:
        if self._ilrma:
            self._ilrma.learn(_ilrma_frames(window), heard)
            louder = window["power"].sum(0) / window["ilrma_power"].sum(0)
            self.set_prior(self._ilrma.parameters["diagonalizer"] * np.sqrt(louder)[:, :, None, None])
        self.anneal(min(heard / ANNEALING_SECONDS, 1))
        super().learn(window, heard)

    def absorb(self, frames: Frames) -> None:
        super().absorb(frames)
        if self._ilrma:
            self._ilrma.absorb(_ilrma_frames(frames))

    def rehearse(self, spectra: np.ndarray) -> None:
        super().rehearse(spectra)
        Ilrma(ilrma_settings(self.settings)).rehearse(spectra)

    def snapshot(self) -> Self:
        frozen = super().snapshot()
        frozen._ilrma = None  # filtering has no use for it
        return frozen

    def cost(self, frames: Frames) -> float:
        """(17)."""
        parameters, weights = self.parameters, self.parameters["weights"]
        distances = np.square(parameters["diagonalizer"] - parameters["prior_means"]).sum((2, 3))
        penalty = np.sum((distances * parameters["prior_precisions"]).sum(1) * weights, dtype=np.float64)
        return super().cost(frames) + float(self.weight * penalty / weights.sum(dtype=np.float64))

    def update_diagonalizer(self, frames: Frames) -> None:
        parameters = self.parameters
        data = spectra_of(frames), power_of(frames), parameters["diagonalizer"], *self.variance_terms(frames)
        prior = parameters["prior_means"], self.weight * parameters["prior_precisions"]
        self.across_tiles(coordinate_descent.update_diagonalizer, *data, *self.memory(frames), *prior, self.shape)
        self.diagonalizer_changed()

    def set_prior(self, means: np.ndarray) -> None:
        """Centre the prior on these tiled demixing matrices."""
        self.parameters["prior_means"][:] = means
        self.parameters["prior_precisions"][:] = 1 / np.square(means).sum((2, 3))

    def anneal(self, progress: float) -> None:
        """Set the weight for this share of the schedule."""
        options = self.settings.options
        self.weight = options["weight"] * ANNEALED_TO ** (progress if options["anneal"] else 0)


def _ilrma_frames(frames: Frames) -> Frames:
    return {"spectra": frames["spectra"]} | {name: frames[f"ilrma_{name}"] for name in _OWN_TO_ILRMA}
