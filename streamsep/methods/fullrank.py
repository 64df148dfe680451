"""What MNMF and K-wNTF2D share: a full-rank covariance for each source and bin, over a low-rank variance."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamsep.kernels import fullrank, hermitian
from streamsep.kernels.jit import size
from streamsep.kernels.parallel import in_parallel
from streamsep.kernels.tiles import LANES, complex_from_tiles, from_tiles, lane_mask, tile_count, to_tiles, zeros
from streamsep.methods import deconvolution
from streamsep.methods.base import Frames, Model, Report, Spectrogram, frame_count, frame_range
from streamsep.methods.clustering import soft_masks
from streamsep.methods.clustering.mixture import masked_covariances
from streamsep.methods.clustering.starting import LEAST_SHARE, in_output_order, source_powers
from streamsep.methods.restarts import restart_is_due
from streamsep.methods.svd2d import start_source_model
from streamsep.settings import Settings

_FIRST_UPDATES = 4
_SETTLING = 9
_START_LOADING = 1e-7
_LOADING = 1e-10  # at each update, so that rounding leaves no eigenvalue negative


class FullRank(Model):
    """Frames hold tiled `spectra`, and `activations` in the layout of deconvolution.py.

    The covariances are those of kernels/fullrank.py: one for each source, then `noise_terms` of constant variance.
    """

    def __init__(self, settings: Settings, lags: int = 1, shifts: int = 1, noise_terms: int = 0) -> None:
        super().__init__(settings)
        channels, sources, bins = settings.channels, settings.sources, settings.bins
        self.lags, self.shifts, self.tiles = lags, shifts, tile_count(bins)
        self.shape = (size(channels), size(sources + noise_terms))
        covariances = zeros((self.tiles, sources + noise_terms, channels, channels, 2, LANES), np.float64)
        diagonals(covariances)[:] = 1
        bases = self.rng.uniform(1, 1.1, (sources, lags, settings.bases, bins)).astype(np.float32)
        # `started` is the seconds that a stream had heard at its latest start.
        self.parameters = {"covariances": covariances, "bases": bases, "started": np.zeros(1)}
        self.statistics = {"bases": zeros((2, *bases.shape))}

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        channels, terms = settings.channels, settings.sources + 1
        lags, shifts = (settings.options.get(name, 0) + 1 for name in ("time_lags", "frequency_lags"))
        atoms = settings.sources * settings.bases * lags * shifts
        each_bin = frames * (48 * channels + 24 * terms) + 128 * terms * channels**2 + 40 * atoms
        return settings.bins * each_bin + 32 * frames * atoms

    @abstractmethod
    def rescale_statistics(self, of_covariances: np.ndarray, of_bases: np.ndarray) -> None:
        """Follow the sources' covariances and bases, which have been multiplied by these factors."""

    def blind_masks(self, spectra: np.ndarray) -> np.ndarray:
        """Each source's share of each bin, (frames, sources, bins), from the spectra alone."""
        return soft_masks(spectra, self.settings, self.rng)

    def blank_frames(self, spectra: np.ndarray) -> Frames:
        shape = len(spectra), self.settings.sources, self.lags, self.shifts, self.settings.bases
        return {"spectra": to_tiles(spectra, 1), "activations": np.ones(shape, np.float32)}

    def admit(self, spectra: np.ndarray, earlier: Frames | None) -> Frames:
        frames, atoms = self.blank_frames(spectra), self.atoms()
        activations = frames["activations"]
        # Frames with no past are each taken as steady: all their lags share one set of activations.
        steady = atoms.sum(1, keepdims=True) if earlier is None and self.lags > 1 else atoms
        fitted = activations[:, :, : steady.shape[1]].copy()
        fitted /= steady.mean(-1).sum((1, 2, 3))[:, None, None, None]
        deconvolution.pass_on(fitted, None if earlier is None else earlier["activations"][-1])
        for _ in range(_FIRST_UPDATES):
            gradients = self.variance_gradients(frames, self.variances(steady, fitted))
            deconvolution.scale_activations(
                fitted, deconvolution.ratio(deconvolution.activation_sums(gradients, steady))
            )
        activations[:] = fitted
        if len(activations) > 1:
            deconvolution.pass_on(activations)
        return frames

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        spectra = recording[:]
        frames = self.blank_frames(spectra)
        self.start_blind(frames, spectra)
        for done in range(1, self.settings.iterations + 1):
            self.iterate(frames)
            report(done, self.settings.iterations, lambda: self.cost(frames))
        return frames

    def steer(self, frames: Frames, envelopes: np.ndarray) -> None:
        """The envelopes only set the order of the outputs, which the start then keeps."""
        if not self.parameters["started"][0]:
            frames["activations"][:] = envelopes[:, :, None, None, None] + deconvolution.LEAST_ACTIVATION
            deconvolution.pass_on(frames["activations"])

    def learn(self, window: Frames, heard: float) -> None:
        started, iterations = self.parameters["started"], self.settings.iterations
        if restart_is_due(started[0], heard, self.settings.seconds_of(frame_count(window))):
            spectra = complex_from_tiles(window["spectra"], self.settings.bins, 1)
            self.start_blind(window, spectra, keep_order=True)
            started[0] = heard
            # The statistics keep whatever fit they are given, so settle after the last start. With more sources
            # than microphones, iterating would only wear the start down.
            if not restart_is_due(heard, np.inf) and self.settings.sources <= self.settings.channels:
                iterations *= _SETTLING
        for _ in range(iterations):
            self.iterate(window)

    def rehearse(self, spectra: np.ndarray) -> None:
        self.start_blind(self.blank_frames(spectra), spectra)
        super().rehearse(spectra)

    def start_blind(self, frames: Frames, spectra: np.ndarray, keep_order: bool = False) -> None:
        """With `keep_order`, each source stays on the output that had most of it."""
        masks = self.blind_masks(spectra)
        if keep_order:
            masks = in_output_order(masks, self.separate(frames, spectra, [0]))
        powers = source_powers(masks, spectra)
        covariances = masked_covariances(spectra, masks, self.settings.threads)
        del masks
        self.start(frames, covariances + LEAST_SHARE * covariances.sum(1, keepdims=True), powers)

    def start_from_images(self, frames: Frames, images: np.ndarray) -> None:
        """An oracle's start, from the true sources (sources, frames, channels, bins) at the scale of `frames`."""
        everything = np.ones((images.shape[1], 1, images.shape[3]), np.float32)
        covariances = np.concatenate([masked_covariances(image, everything) for image in images], 1)
        self.start(frames, covariances, np.mean(np.abs(images) ** 2, 2))

    def start(self, frames: Frames, covariances: np.ndarray, powers: np.ndarray) -> None:
        """Forget everything, and begin from tiled covariances of any scale and powers (sources, frames, bins)."""
        covariances /= diagonals(covariances).mean(2)[:, :, None, None, None] + 1e-100
        diagonals(covariances)[:] += _START_LOADING
        self.parameters["covariances"][:, : len(powers)] = covariances
        start_source_model(powers, self.parameters["bases"], frames["activations"], self.rng)
        for sums in self.statistics.values():
            sums[:] = 0
        self.normalise(frames)

    def normalise(self, frames: Frames) -> None:
        """Fix the scales that the model leaves free: each source's covariances get a mean diagonal of one, and
        its bases unit length. The activations take up both."""
        settings, bases = self.settings, self.parameters["bases"]
        covariances = self.parameters["covariances"][:, : settings.sources]
        scales = diagonals(covariances).mean(2)
        if self.shifts == 1 or settings.streaming or settings.options["sparsity"] == "uniform":
            # Bin by bin. With shifts that is not quite exact, but an endless stream or a heavy penalty would
            # otherwise drive a bin's covariance and its bases apart until they overflow.
            moved = from_tiles(scales, settings.bins).astype(np.float32)[:, None, None]
        else:
            moved = from_tiles(scales, settings.bins).mean(1).astype(np.float32)[:, None, None, None]
            scales = moved.reshape(1, -1, 1)
        covariances /= scales[:, :, None, None, None]
        on_diagonal = diagonals(covariances)
        on_diagonal += _LOADING * on_diagonal.sum(2, keepdims=True)
        lengths = np.sqrt(np.sum(np.square(bases * moved, dtype=np.float64), (1, 2, 3), keepdims=True))
        factors = (moved / lengths).astype(np.float32)
        bases *= factors
        # Not the first frame's past: no update shrinks it, so under a sparsity prior it would grow without end.
        frames["activations"][:, :, 0] *= lengths[..., 0].astype(np.float32)
        deconvolution.pass_on(frames["activations"])
        self.rescale_statistics(1 / scales[:, :, None, None, None], factors)

    def cost(self, frames: Frames) -> float:
        bins = self.settings.bins
        parts = self.across_tiles(fullrank.misfit, *self._model(frames), lane_mask(bins), self.shape)
        return sum(parts) / frame_count(frames) / bins

    def separate(self, frames: Frames, spectra: np.ndarray, microphones: Sequence[int]) -> np.ndarray:
        separated = zeros((len(spectra), self.tiles, self.settings.sources, len(microphones), 2, LANES))
        model, wanted = self._model(frame_range(frames, -len(spectra), None)), np.array(microphones, np.int64)
        self.across_tiles(fullrank.wiener_filter, *model, to_tiles(spectra, 1), wanted, separated, self.shape)
        return complex_from_tiles(separated, self.settings.bins, 1)

    def atoms(self) -> np.ndarray:
        return deconvolution.shifted(self.parameters["bases"], self.shifts)

    def variances(self, atoms: np.ndarray, activations: np.ndarray) -> np.ndarray:
        """(terms, frames, padded bins), with ones for the noise and in the spare lanes."""
        sources = self.settings.sources
        variances = zeros((len(self.shape[1]), len(activations), self.tiles * LANES))
        deconvolution.fill_variances(atoms, activations, variances[:sources])
        variances[sources:] = variances[..., self.settings.bins :] = 1
        return variances

    def variance_gradients(self, frames: Frames, variances: np.ndarray) -> np.ndarray:
        """The negative and the positive part, (2, sources, frames, padded bins)."""
        gradients = zeros((2, *variances.shape))
        self.across_tiles(fullrank.variance_gradients, *self._model(frames, variances), _tiled(gradients), self.shape)
        return gradients[:, : self.settings.sources]

    def covariance_gradients(self, frames: Frames) -> np.ndarray:
        """The negative and the positive part, (2, tiles, terms, M, M)."""
        covariances = self.parameters["covariances"]
        gradients = zeros((2, *covariances.shape), np.float64)
        self.across_tiles(fullrank.covariance_gradients, *self._model(frames), gradients, self.shape)
        return gradients

    def sandwich(self, matrices: np.ndarray) -> None:
        """G <- R G R."""
        self.across_tiles(hermitian.sandwich, self.parameters["covariances"], matrices, self.shape[0])

    def across_tiles(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return in_parallel(self.settings.threads, self.tiles, function, *arguments)

    def _model(self, frames: Frames, variances: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if variances is None:
            variances = self.variances(self.atoms(), frames["activations"])
        return frames["spectra"], _tiled(variances), self.parameters["covariances"]


def diagonals(matrices: np.ndarray) -> np.ndarray:
    """A writable view (tiles, N, M, LANES) of the real diagonals of tiled matrices."""
    return np.einsum("tniil->tnil", matrices[..., 0, :])


def _tiled(fields: np.ndarray) -> np.ndarray:
    return fields.reshape(*fields.shape[:-1], -1, LANES)
