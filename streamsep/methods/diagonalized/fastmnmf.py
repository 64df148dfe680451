"""FastMNMF as Kamo et al. 2020 state it: one pool of K bases t, shared out by z, and gains g for each bin.

    variance[j, i, m] = sum_n g[i, n, m] * sum_k t[i, k] * z[n, k] * v[j, k]                      (10), (12)

As in the paper, i is the bin and j the frame. The frames' `activations` are v, (T, 1, K).
"""

from dataclasses import replace

import numpy as np

from streamsep.methods.base import HOLD_SECONDS, About, Spectrogram
from streamsep.methods.diagonalized import demixers, model
from streamsep.methods.diagonalized.loops.lowrank import LowRank
from streamsep.methods.diagonalized.model import Diagonalized, Frames
from streamsep.methods.presets import Preset, music_preset, preset_option, undo_option
from streamsep.nmf import updates
from streamsep.nmf.updates import no_past
from streamsep.options import Option
from streamsep.settings import Settings
from streamsep.simd.jit import ONE
from streamsep.simd.tiles import Complexes, Reals, to_tiles

LEAST_GAIN = 1e-3  # of a source's largest in the bin, in a stream: so that it can come back
START = Option("start", str, "delays", "where the diagonalizer starts", choices=("delays", "identity", "pca", "ilrma"))
PAPER = Preset(64, 4, {"bases": 10, "iterations": 300, "start": "identity", "undo": "all"})  # K = 20 for two sources
PRESETS = {"paper": PAPER, "music": music_preset("diagonalized.for_music.MusicFastMnmf")}
DEPARTURES = "flat_start", "ordered_ilrma", "treble"


class Parameters(model.Parameters):
    bases: Reals  # t, (tiles, K)
    assignment: np.ndarray  # z, (N, K)
    gains: Reals  # g, (tiles, N, M)
    started: np.ndarray  # (1,): 1 once a stream has applied the `start` option


class Statistics(model.Statistics):
    bases: Reals  # each is the `past` of nmf/updates.py
    assignment: np.ndarray
    gains: Reals


class FastMnmf(Diagonalized):
    """The pool has `bases` bases for each source, and each starts assigned mostly to that source."""

    about = About(
        good_for="Speech and music, with any number of sources",
        frame_by_frame=True,
        steerable=True,
        batch_window="hamming",
        options=(START, preset_option(PRESETS), undo_option(*DEPARTURES)),
        presets=PRESETS,
    )
    held_share = 0

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, settings.sources * settings.bases)
        self.shape = self.shape._replace(pools=ONE)
        g = self.in_every_bin(self.first_gains())
        if settings.options["start"] == "ilrma":
            g[:, :, settings.sources :] = 0.5  # its spare rows belong to no one source
        t = to_tiles(self.rng.uniform(1, 1.1, (len(self.shape.rank), settings.bins)))
        z = self.first_assignment()
        self.parameters: Parameters = Parameters(
            **vars(self.parameters), bases=t, assignment=z, gains=g, started=np.zeros(1)
        )
        self.statistics: Statistics = Statistics(
            **vars(self.statistics), bases=no_past(t), assignment=no_past(z), gains=no_past(g)
        )

    @classmethod
    def start_copies_spectra(cls, settings: Settings) -> bool:
        return True

    def first_assignment(self) -> np.ndarray:
        """z, (N, K): each basis belongs mostly to one source."""
        return np.maximum(np.eye(self.settings.sources, dtype=np.float32), 0.01).repeat(self.settings.bases, 1)

    def factors(self, frames: Frames) -> LowRank:
        """To the kernels, each source has all K bases, with the activations z v."""
        own = self.parameters
        return LowRank(own.bases[:, None], frames.activations * own.assignment, own.gains, self.shape)

    def update_activations(self, frames: Frames, repeats: int = 1, is_mm: bool = True) -> None:
        model = self.factors(frames)
        self.update_activations_of(model, frames, repeats, is_mm)
        frames.activations[:, 0] = model.activations.sum(1) / self.parameters.assignment.sum(0)

    def blank_frames(self, spectra: Spectrogram) -> Frames:
        frames = super().blank_frames(spectra)
        return replace(frames, activations=frames.activations[:, :1].copy())

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """Q, then t by (27), v by (28), z by (29) and g by (30). `hold` keeps t, z and g.

        A stream has Q last, so that the newest frames' activations have settled before it learns from them.
        """
        own, past, streaming = self.parameters, self.statistics, self.settings.streaming
        if not streaming:
            self.update_diagonalizer(frames)
        if not hold:
            updates.update(own.bases, self.basis_gradients(frames).sum(2), past.bases)
        self.update_activations(frames)
        if not hold:
            updates.update(own.assignment, self._assignment_gradients(self.basis_gradients(frames)), past.assignment)
            # Lifting a gain that is already below the floor could raise the cost.
            floor = np.minimum(own.gains, LEAST_GAIN * own.gains.max(2, keepdims=True)) if streaming else 0
            updates.update(own.gains, self.gain_gradients(frames), past.gains)
            np.maximum(own.gains, floor, out=own.gains)
        if streaming:
            self.update_diagonalizer(frames)

    def steer(self, frames: Frames, envelopes: np.ndarray) -> None:
        """Start from the envelopes, except in a full batch with another start, or with images that set the order."""
        if self.settings.streaming or (self.settings.options["start"] == "delays" and self.images is None):
            super().steer(frames, envelopes)

    def set_envelopes(self, frames: Frames, envelopes: np.ndarray) -> None:
        """Each basis takes the envelope of the source that it starts with."""
        frames.activations[:, 0] = envelopes.repeat(self.settings.bases, 1) / self.settings.bases

    def first_frames(self, recording: Spectrogram) -> Frames:
        """The paper's start has random t, v and z, and the identity for every spatial covariance."""
        frames = self.blank_frames(recording)
        self.start(frames)
        if not self.settings.undoes("flat_start"):
            return super().first_frames(recording)
        own, rng = self.parameters, np.random.default_rng(self.settings.seed)
        own.bases[:] = to_tiles(rng.uniform(size=(len(self.shape.rank), self.settings.bins)))
        frames.activations[:] = rng.uniform(size=frames.activations.shape)
        own.assignment[:], own.gains[:] = rng.uniform(size=own.assignment.shape), 1
        return frames

    def learn(self, window: Frames, heard: float) -> None:
        # A start made from less signal would be a bad one. No frame has left the window yet.
        if heard >= HOLD_SECONDS and not self.parameters.started[0]:
            self.parameters.started[0] = 1
            if self.settings.options["start"] in ("pca", "ilrma"):
                self.start(window)
        super().learn(window, heard)
        if heard >= HOLD_SECONDS:  # until then, `steer` sets the scale
            self.normalise(window)

    def warm_up(self, spectra: np.ndarray) -> None:
        super().warm_up(spectra)
        self.start(self.blank_frames(spectra))

    def start(self, frames: Frames) -> None:
        """Put Q where the `start` option says, for these frames."""
        start, diagonalizer = self.settings.options["start"], self.parameters.diagonalizer
        if start == "pca":
            diagonalizer[:] = demixers.tiled(demixers.principal_axes(self.plain_spectra(frames)))
        elif start == "ilrma":
            diagonalizer[:] = self.demixer(frames, diagonalizer)
        self.project(frames)
        if not self.settings.undoes("flat_start"):
            self.whiten(frames)

    def demixer(self, frames: Frames, start: Complexes | None = None) -> Complexes:
        """W of (5), tiled: that of an ILRMA from this `start`, or of the given images. Its outputs have unit power."""
        spectra = self.plain_spectra(frames)
        if self.images is None:
            demixer = demixers.ilrma_demixer(self.settings, spectra, start)
        else:
            demixer = demixers.least_squares_demixer(spectra, self.images[:, :, 0])
        return demixers.tiled(demixers.with_unit_outputs(demixer, spectra, not self.settings.undoes("flat_start")))

    def absorb(self, frames: Frames) -> None:
        super().absorb(frames)
        own, past, by_source = self.parameters, self.statistics, self.basis_gradients(frames)
        past.bases *= self.bases_decay(frames)
        updates.remember(own.bases, by_source.sum(2), past.bases)
        updates.remember(own.assignment, self._assignment_gradients(by_source), past.assignment)
        updates.remember(own.gains, self.gain_gradients(frames), past.gains)

    def normalise(self, frames: Frames) -> None:
        """Bring t, v, z and g near one, leaving the signal's scale to Q."""
        own, past = self.parameters, self.statistics
        t, z, g = (own.bases, past.bases), (own.assignment, past.assignment), (own.gains, past.gains)
        updates.rescale(*z, _take_mean(*g, (0, 2, 3))[0, :, 0])
        frames.activations *= _take_mean(*z, 0) * _take_mean(*t, (0, 2))[..., 0]
        level = frames.activations.mean()
        frames.activations /= level
        self.divide_outputs(frames, level * _take_mean(*t, 1) * _take_mean(*g, 1)[:, 0])

    def _assignment_gradients(self, by_source: Reals) -> np.ndarray:
        """The sums of (29), (2, N, K): those of each source's copy of the bases, times t / z, over frequency."""
        weighted = self.parameters.bases * self.parameters.weights[:, None]
        return np.einsum("sinkl,ikl->snk", by_source, weighted) / self.parameters.assignment


def _take_mean(parameter: np.ndarray, past: np.ndarray, axes: int | tuple[int, ...]) -> np.ndarray:
    """Divide a parameter by its mean over these axes, and return that mean."""
    mean = parameter.mean(axes, keepdims=True)
    updates.rescale(parameter, past, 1 / mean)
    return mean
