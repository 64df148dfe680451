"""FastMNMF2 (Sekiguchi et al. 2020): jointly diagonalizable covariances, with gains g shared by all bins."""

from math import ceil

import numpy as np

from streamsep.kernels import lowrank
from streamsep.kernels.parallel import in_parallel
from streamsep.kernels.tiles import LANES, to_tiles, zeros
from streamsep.methods import nmf
from streamsep.methods.base import About, Frames, Report, Spectrogram, frame_count
from streamsep.methods.diagonalized import Diagonalized, power_of
from streamsep.methods.restarts import restart_is_due
from streamsep.methods.scales import divide_outputs
from streamsep.settings import Settings

LEAST_GAIN = 1e-4  # of a source's largest
BASES_SECONDS = 1.0  # spectra change with every word, so the bases forget much sooner than the room is forgotten
_DRIFT_SECONDS = 4.0


class FastMnmf2(Diagonalized):
    about = About(
        good_for="Speech and music in most rooms, with any number of sources", frame_by_frame=True, steerable=True
    )

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, settings.sources, settings.bases)
        sources, channels = settings.sources, settings.channels
        gains = np.full((sources, channels), 0.1, np.float32)
        turns = np.arange(max(sources, channels))
        gains[turns % sources, turns % channels] = 1
        bases = to_tiles(self.rng.uniform(1, 1.1, (sources, settings.bases, settings.bins)))
        self.parameters |= {"bases": bases, "gains": gains}
        self.parameters |= {"started": np.zeros(1), "rescaled": np.zeros(1)}  # when, in seconds heard
        self.statistics |= {"bases": zeros((2, *bases.shape)), "gains": zeros((2, *gains.shape))}
        self._starts_from_clusters = sources > channels

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        clustering = 24 * settings.sources + 8 * settings.channels if settings.sources > settings.channels else 0
        return super().bytes_needed(settings, frames) + clustering * settings.bins * frames

    @classmethod
    def start_copies_spectra(cls, settings: Settings) -> bool:
        return settings.sources > settings.channels

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        return self.parameters["bases"], self.parameters["gains"][None, :, :, None].repeat(LANES, -1)

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        if hold:
            self.update_activations(frames)
        else:
            self.update_bases(frames, self.statistics["bases"])
            self._update_gains(self.shared_gain_gradients(frames, after_activations=True))
        self.update_diagonalizer(frames)

    def learn(self, window: Frames, heard: float) -> None:
        started, rescaled = self.parameters["started"], self.parameters["rescaled"]
        in_window = self.settings.seconds_of(frame_count(window))
        if self._starts_from_clusters and restart_is_due(started[0], heard, in_window):
            self._start_from_clusters(window, keep_order=True)
            started[0] = heard
        super().learn(window, heard)
        if heard >= rescaled[0] + _DRIFT_SECONDS:
            self._undo_drift(window)
            rescaled[0] = heard

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        if not self._starts_from_clusters:
            return super().fit(recording, report)
        frames = self.blank_frames(recording)
        self._start_from_clusters(frames)
        return self.run_iterations(frames, report)

    def rehearse(self, spectra: np.ndarray) -> None:
        if self._starts_from_clusters:
            self._start_from_clusters(self.blank_frames(spectra))
        super().rehearse(spectra)

    def absorb(self, frames: Frames) -> None:
        super().absorb(frames)
        past = self.statistics
        past["bases"] *= np.float32(np.exp(-frame_count(frames) / self.settings.frames_in(BASES_SECONDS)))
        nmf.remember(self.parameters["bases"], self.basis_gradients(frames), past["bases"])
        nmf.remember(self.parameters["gains"], self.shared_gain_gradients(frames), past["gains"])

    def shared_gain_gradients(self, frames: Frames, after_activations: bool = False) -> np.ndarray:
        """(2, sources, channels). With `after_activations`, the same pass first updates those."""
        runs = ceil(frame_count(frames) / lowrank.RUN_FRAMES)
        by_run = np.empty((runs, 2, *self.parameters["gains"].shape), np.float32)
        data = power_of(frames), *self.variance_terms(frames), self.parameters["weights"], after_activations
        in_parallel(self.settings.threads, runs, lowrank.shared_gain_gradients, *data, by_run, self.shape)
        return by_run.sum(0)

    def _start_from_clusters(self, frames: Frames, keep_order: bool = False) -> None:
        from streamsep.methods.clustered_start import start_from_clusters  # here, as it loads much of SciPy

        start_from_clusters(self, frames, keep_order)

    def _update_gains(self, gradients: np.ndarray) -> None:
        gains = self.parameters["gains"]
        best = nmf.updated(gains, gradients, self.statistics["gains"])
        floor = LEAST_GAIN * best.max(1, keepdims=True)
        # Lifting a gain to the floor could raise the cost, which full batch promises never to do.
        gains[:] = np.maximum(best, floor if self.settings.streaming else np.minimum(floor, gains))

    def _undo_drift(self, window: Frames) -> None:
        """Scale can pass between the factors at no cost, and over hours would leave float32's range."""
        bases, gains, past = self.parameters["bases"], self.parameters["gains"], self.statistics
        of_bins = bases.mean((1, 2), keepdims=True)
        of_bases = (bases / of_bins).mean((0, 3), keepdims=True)
        of_sources = gains.max(1, keepdims=True)
        of_channels = (gains / of_sources).max(0)
        nmf.rescale(bases, past["bases"], 1 / (of_bases * of_bins))
        nmf.rescale(gains, past["gains"], 1 / (of_sources * of_channels))
        window["activations"] *= of_bases[..., 0] * of_sources
        divide_outputs(self, window, of_bins[:, 0] * of_channels[:, None])
