"""FastMNMF2 (Sekiguchi et al. 2020): jointly diagonalizable covariances, with gains g shared by all bins.

    variance[t, f, m] = sum_n g[n, m] * sum_k w[f, n, k] * h[t, n, k]

Its updates are those of FastMNMF, (27), (28) and (30) in Kamo et al. 2020, with g's sums also over frequency.
"""

from math import ceil

import numpy as np

from streamsep.methods.base import About, Report, Spectrogram
from streamsep.methods.diagonalized import model
from streamsep.methods.diagonalized.loops import lowrank
from streamsep.methods.diagonalized.model import Diagonalized, Frames
from streamsep.methods.presets import Preset, preset_option
from streamsep.nmf import updates
from streamsep.settings import Settings
from streamsep.simd.parallel import in_parallel
from streamsep.simd.tiles import LANES, Reals, either_order, to_tiles
from streamsep.starts import svd2d
from streamsep.starts.restarts import restart_is_due

LEAST_GAIN = 1e-4  # of a source's largest
_DRIFT_SECONDS = 4.0  # between two normalisations of a stream
_SPATIAL_UPDATES = 10  # of Q and g, after a start from clusters
_MUSIC_MODELS = "instruments.recording.Instruments", "instruments.stream.InstrumentStream"
PRESETS = {"music": Preset(256, 4, {}, models=_MUSIC_MODELS, in_streams=True)}


class Parameters(model.Parameters):
    bases: Reals  # w, (tiles, N, K)
    gains: np.ndarray  # g, (N, M)
    started: np.ndarray  # (1,): the seconds of signal at a stream's latest start from clusters
    rescaled: np.ndarray  # (1,): the same for its latest normalisation


class Statistics(model.Statistics):
    bases: Reals  # each is the `past` of nmf/updates.py
    gains: np.ndarray


class FastMnmf2(Diagonalized):
    """With more sources than microphones it starts from clustering, without which it separates little."""

    about = About(
        good_for="Speech and music in most rooms, with any number of sources",
        frame_by_frame=True,
        steerable=True,
        takes_images=True,
        options=(preset_option(PRESETS),),
        presets=PRESETS,
    )

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, settings.bases)
        bases = to_tiles(self.rng.uniform(1, 1.1, (settings.sources, settings.bases, settings.bins)))
        gains = self.first_gains()
        self.parameters: Parameters = Parameters(
            **vars(self.parameters), bases=bases, gains=gains, started=np.zeros(1), rescaled=np.zeros(1)
        )
        self.statistics: Statistics = Statistics(
            **vars(self.statistics), bases=updates.no_past(bases), gains=updates.no_past(gains)
        )
        self._starts_from_clusters = self.start_copies_spectra(settings)

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        clustering = (24 * settings.sources + 8 * settings.channels) * cls.start_copies_spectra(settings)
        return super().bytes_needed(settings, frames) + clustering * settings.bins * frames

    @classmethod
    def start_copies_spectra(cls, settings: Settings) -> bool:
        return settings.sources > settings.channels

    def factors(self, frames: Frames) -> lowrank.LowRank:
        gains = self.parameters.gains[None, :, :, None].repeat(LANES, -1)
        return lowrank.LowRank(self.parameters.bases, frames.activations, gains, self.shape)

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """Multiplicative updates of w, h and g, then iterative projection of Q. `hold` keeps w and g."""
        if hold:
            self.update_activations(frames)
        else:
            self.update_bases(frames, self.statistics.bases)
            self._update_gains(self.shared_gain_gradients(frames, after_activations=True))
        self.update_diagonalizer(frames)

    def learn(self, window: Frames, heard: float) -> None:
        own, in_window = self.parameters, self.settings.seconds_of(len(window))
        if self._starts_from_clusters and restart_is_due(own.started[0], heard, in_window):
            self.start_from_clusters(window, keep_order=True)
            own.started[0] = heard
        super().learn(window, heard)
        if heard >= own.rescaled[0] + _DRIFT_SECONDS:
            self.normalise(window)
            own.rescaled[0] = heard

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        if self.images is None and not self._starts_from_clusters:
            return super().fit(recording, report)
        frames = self.blank_frames(recording)
        if self.images is None:
            self.start_from_clusters(frames)
        else:
            self.start_from_powers(frames, np.mean(np.abs(self.images) ** 2, 2))
        return self.run_iterations(frames, report)

    def warm_up(self, spectra: np.ndarray) -> None:
        if self._starts_from_clusters:
            self.start_from_clusters(self.blank_frames(spectra))
        super().warm_up(spectra)

    def absorb(self, frames: Frames) -> None:
        super().absorb(frames)
        own, past = self.parameters, self.statistics
        past.bases *= self.bases_decay(frames)
        updates.remember(own.bases, self.basis_gradients(frames), past.bases)
        updates.remember(own.gains, self.shared_gain_gradients(frames), past.gains)

    def shared_gain_gradients(self, frames: Frames, after_activations: bool = False) -> np.ndarray:
        """The two sums of g's update, (2, N, M). With `after_activations`, the same pass first updates h."""
        by_run = np.empty((ceil(len(frames) / lowrank.RUN_FRAMES), 2, *self.parameters.gains.shape), np.float32)
        data = either_order(frames.power), self.factors(frames), self.parameters.weights, after_activations
        in_parallel(self.settings.threads, len(by_run), lowrank.shared_gain_gradients, *data, by_run)
        return by_run.sum(0)

    def start_from_clusters(self, frames: Frames, keep_order: bool = False) -> None:
        """Start from the mixture under the clusters' masks. With `keep_order`, each source stays on its output."""
        from streamsep.starts import from_masks  # here, as they load much of SciPy
        from streamsep.starts.clustering.masks import soft_masks

        spectra = self.plain_spectra(frames)
        masks = soft_masks(spectra, self.settings, self.rng)
        if keep_order:
            masks = from_masks.in_output_order(masks, self.separate(frames, spectra, [0]))
        self.start_from_powers(frames, from_masks.source_powers(masks, spectra))

    def start_from_powers(self, frames: Frames, powers: np.ndarray) -> None:
        """Fit w and h to the sources' powers (N, T, bins), then Q and g with those held."""
        settings, own = self.settings, self.parameters
        bases = np.empty((settings.sources, 1, settings.bases, settings.bins), np.float32)
        svd2d.start_source_model(powers, bases, frames.activations[:, :, None, None], self.rng)
        own.bases[:] = to_tiles(bases[:, 0])
        self.forget()
        for _ in range(_SPATIAL_UPDATES):
            self.update_diagonalizer(frames)
            updates.update(own.gains, self.shared_gain_gradients(frames), self.statistics.gains)

    def normalise(self, frames: Frames) -> None:
        """Bring w and g near one, and leave their scale to h and Q. The cost and the outputs stay as they are."""
        bases, gains, past = self.parameters.bases, self.parameters.gains, self.statistics
        of_bins = bases.mean((1, 2), keepdims=True)
        of_bases = (bases / of_bins).mean((0, 3), keepdims=True)
        of_sources = gains.max(1, keepdims=True)
        of_channels = (gains / of_sources).max(0)
        updates.rescale(bases, past.bases, 1 / (of_bases * of_bins))
        updates.rescale(gains, past.gains, 1 / (of_sources * of_channels))
        frames.activations *= of_bases[..., 0] * of_sources
        self.divide_outputs(frames, of_bins[:, 0] * of_channels[:, None])

    def _update_gains(self, gradients: np.ndarray) -> None:
        gains, before = self.parameters.gains, self.parameters.gains.copy()
        updates.update(gains, gradients, self.statistics.gains)
        floor = LEAST_GAIN * gains.max(1, keepdims=True)
        # Lifting a gain to the floor could raise the cost, which full batch promises never to do.
        np.maximum(gains, floor if self.settings.streaming else np.minimum(floor, before), out=gains)
