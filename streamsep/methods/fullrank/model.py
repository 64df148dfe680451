"""What MNMF and K-wNTF2D share: a full-rank covariance R for each source and bin, over a low-rank variance v.

    x[t, f] ~ N(0, sum_n v[n, t, f] R[f, n])

Equation numbers are those of Al Tmeme et al. 2015.
"""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from streamsep.methods.base import Model, Report, Spectrogram
from streamsep.methods.fullrank import loops
from streamsep.nmf import deconvolution
from streamsep.nmf.updates import FIRST_UPDATES, LEAST_ACTIVATION, ratio
from streamsep.records import FrameRecord, Record
from streamsep.settings import Settings
from streamsep.simd import riccati
from streamsep.simd.jit import size
from streamsep.simd.tiles import LANES, Complexes, aligned, complex_from_tiles, from_tiles, lane_mask, to_tiles, zeros
from streamsep.starts.clustering.masks import soft_masks
from streamsep.starts.clustering.mixture import masked_covariances
from streamsep.starts.from_masks import LEAST_SHARE, in_output_order, source_powers
from streamsep.starts.restarts import restart_is_due
from streamsep.starts.svd2d import start_source_model

_SETTLING = 9  # times the usual iterations, after a stream's last start
START_LOADING = 1e-7
UPDATE_LOADING = 1e-10  # so that rounding leaves no eigenvalue negative


class Frames(FrameRecord):
    spectra: Complexes  # x, (T, tiles, M)
    activations: np.ndarray  # h, (T, N, lags, shifts, K); see nmf/deconvolution.py
    sparsity: np.ndarray  # lambda, (T, N, shifts, K): the rate of each activation's exponential prior, or zero


class Parameters(Record):
    covariances: Complexes  # R, float64 (tiles, terms, M, M): one for each source, then any of constant variance
    bases: np.ndarray  # w, (N, lags, K, bins)
    started: np.ndarray  # (1,): the seconds of signal at a stream's latest start


class Statistics(Record):
    bases: np.ndarray  # the numerator and the denominator of their update, stacked
    covariances: Complexes  # as the method's update of them needs


class FullRank(Model[Frames]):
    """A subclass gives the update rules. Both start from clustering, since a random start separates little."""

    statistics: Statistics

    def __init__(self, settings: Settings, lags: int = 1, shifts: int = 1, noise_terms: int = 0) -> None:
        super().__init__(settings)
        channels, sources = settings.channels, settings.sources
        self.lags, self.shifts, self.terms = lags, shifts, sources + noise_terms
        covariances = zeros((self.tiles, self.terms, channels, channels, 2, LANES), np.float64)
        diagonals(covariances)[:] = 1
        bases = self.rng.uniform(1, 1.1, (sources, lags, settings.bases, settings.bins)).astype(np.float32)
        self.parameters: Parameters = Parameters(covariances=covariances, bases=bases, started=np.zeros(1))

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        channels, terms = settings.channels, settings.sources + 1
        lags, shifts = (settings.options.get(name, 0) + 1 for name in ("time_lags", "frequency_lags"))
        atoms = settings.sources * settings.bases * lags * shifts
        each_bin = frames * (48 * channels + 24 * terms) + 128 * terms * channels**2 + 40 * atoms
        return settings.bins * each_bin + 32 * frames * atoms

    @abstractmethod
    def rescale_statistics(self, of_covariances: np.ndarray, of_bases: np.ndarray) -> None:
        """Keep the statistics true, after the sources' covariances and bases were multiplied by these factors."""

    def blind_masks(self, spectra: np.ndarray) -> np.ndarray:
        """Each source's share of each bin, (frames, sources, bins), from the spectra alone."""
        return soft_masks(spectra, self.settings, self.rng)

    def blank_frames(self, spectra: np.ndarray) -> Frames:
        """Frames with all activations at one."""
        shape = len(spectra), self.settings.sources, self.lags, self.shifts, self.settings.bases
        activations = np.ones(shape, np.float32)
        return Frames(spectra=to_tiles(spectra, 1), activations=activations, sparsity=0 * activations[:, :, 0])

    def admit(self, spectra: np.ndarray, earlier: Frames | None) -> Frames:
        frames, atoms = self.blank_frames(spectra), self.atoms()
        activations = frames.activations
        # Frames with no past are each taken as steady: all their lags share one set of activations.
        steady = atoms.sum(1, keepdims=True) if earlier is None and self.lags > 1 else atoms
        fitted = activations[:, :, : steady.shape[1]].copy()
        fitted /= steady.mean(-1).sum((1, 2, 3))[:, None, None, None]
        deconvolution.pass_on(fitted, None if earlier is None else earlier.activations[-1])
        for _ in range(FIRST_UPDATES):
            gradients = self.variance_gradients(frames, self.variances(steady, fitted))
            deconvolution.scale_activations(fitted, ratio(deconvolution.activation_sums(gradients, steady)))
        activations[:] = fitted
        if len(activations) > 1:
            deconvolution.pass_on(activations)
        return frames

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        spectra = recording[:]
        frames = self.blank_frames(spectra)
        if self.images is None:
            self.start_blind(frames, spectra)
        else:
            self.start_from_images(frames, self.images)
        return self.run_iterations(frames, report)

    def steer(self, frames: Frames, envelopes: np.ndarray) -> None:
        """The envelopes only set the order of the outputs, which the start then keeps."""
        if not self.parameters.started[0]:
            frames.activations[:] = envelopes[:, :, None, None, None] + LEAST_ACTIVATION
            deconvolution.pass_on(frames.activations)

    def learn(self, window: Frames, heard: float) -> None:
        """Start again from clustering when that is due (starts/restarts.py), then iterate."""
        started, iterations = self.parameters.started, self.settings.iterations
        if restart_is_due(started[0], heard, self.settings.seconds_of(len(window))):
            spectra = complex_from_tiles(window.spectra, self.settings.bins, 1)
            self.start_blind(window, spectra, keep_order=True)
            started[0] = heard
            # The statistics keep whatever fit they are given, so settle after the last start. With more sources
            # than microphones, iterating would only wear the start down.
            if not restart_is_due(heard, np.inf) and self.settings.sources <= self.settings.channels:
                iterations *= _SETTLING
        self.run_iterations(window, count=iterations)

    def warm_up(self, spectra: np.ndarray) -> None:
        self.start_blind(self.blank_frames(spectra), spectra)
        super().warm_up(spectra)

    def start_blind(self, frames: Frames, spectra: np.ndarray, keep_order: bool = False) -> None:
        """Start from `blind_masks`. With `keep_order`, each source stays on the output that had most of it."""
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
        diagonals(covariances)[:] += START_LOADING
        self.parameters.covariances[:, : len(powers)] = covariances
        start_source_model(powers, self.parameters.bases, frames.activations, self.rng)
        self.forget()
        self.normalise(frames)

    def normalise(self, frames: Frames) -> None:
        """Fix the scales that the model leaves free: each source's covariances get a mean diagonal of one, and
        its bases unit length. The activations take up both."""
        settings, bases = self.settings, self.parameters.bases
        covariances = self.parameters.covariances[:, : settings.sources]
        scales = diagonals(covariances).mean(2)
        if self.shifts == 1 or settings.streaming or settings.options["sparsity"] == "uniform":
            # Bin by bin. With shifts that is not quite exact, but an endless stream or a heavy penalty would
            # otherwise drive a bin's covariance and its bases apart until they overflow.
            moved = from_tiles(scales, settings.bins).astype(np.float32)[:, None, None]
        else:
            moved = from_tiles(scales, settings.bins).mean(1).astype(np.float32)[:, None, None, None]
            scales = moved.reshape(1, -1, 1)
        covariances /= scales[:, :, None, None, None]
        load(covariances)
        lengths = np.sqrt(np.sum(np.square(bases * moved, dtype=np.float64), (1, 2, 3), keepdims=True))
        factors = (moved / lengths).astype(np.float32)
        bases *= factors
        # Not the first frame's past: no update shrinks it, so under a sparsity prior it would grow without end.
        frames.activations[:, :, 0] *= lengths[..., 0].astype(np.float32)
        deconvolution.pass_on(frames.activations)
        self.rescale_statistics(1 / scales[:, :, None, None, None], factors)

    def cost(self, frames: Frames) -> float:
        """The negative of (15), without its constant."""
        bins = self.settings.bins
        return sum(self.across_tiles(loops.misfit, self._terms(frames), lane_mask(bins))) / len(frames) / bins

    def separate(self, frames: Frames, spectra: np.ndarray, microphones: Sequence[int]) -> np.ndarray:
        """The multichannel Wiener filter (50)."""
        sources = self.settings.sources
        outputs = self.terms if self.settings.undoes("noise_share") else sources  # the rest is shared among these
        separated = zeros((len(spectra), self.tiles, outputs, len(microphones), 2, LANES))
        terms, wanted = self._terms(frames[-len(spectra) :]), np.array(microphones, np.int64)
        self.across_tiles(loops.wiener_filter, terms, to_tiles(spectra, 1), wanted, separated)
        return complex_from_tiles(separated[:, :, :sources], self.settings.bins, 1)

    def spatial_covariances(self, frames: Frames) -> np.ndarray:
        """The sources' alone, without any noise term."""
        own = self.parameters.covariances[:, : self.settings.sources]
        return np.moveaxis(complex_from_tiles(own, self.settings.bins), -1, 1)

    def source_variances(self, frames: Frames) -> np.ndarray:
        variances = self.variances(self.atoms(), frames.activations)
        return variances[: self.settings.sources, :, : self.settings.bins].swapaxes(0, 1)

    def atoms(self) -> np.ndarray:
        """The bases at every frequency shift, (N, lags, shifts, K, padded bins)."""
        return deconvolution.shifted(self.parameters.bases, self.shifts)

    def variances(self, atoms: np.ndarray, activations: np.ndarray) -> np.ndarray:
        """v of (5), as (terms, frames, padded bins), with ones for the noise and in the spare lanes."""
        sources = self.settings.sources
        variances = zeros((self.terms, len(activations), self.tiles * LANES))
        deconvolution.fill_variances(atoms, activations, variances[:sources])
        variances[sources:] = variances[..., self.settings.bins :] = 1
        return variances

    def variance_gradients(self, frames: Frames, variances: np.ndarray) -> np.ndarray:
        """The cost's gradient in v: its negative and its positive part, (2, sources, frames, padded bins)."""
        gradients = zeros((2, *variances.shape))
        self.across_tiles(loops.variance_gradients, self._terms(frames, variances), _tiled(gradients))
        return gradients[:, : self.settings.sources]

    def probed_gradients(self, frames: Frames, variances: np.ndarray, probes: np.ndarray) -> np.ndarray:
        """The same for further terms that have no variance yet, and the covariances `probes` (tiles, N, M, M)."""
        covariances = aligned(np.concatenate([self.parameters.covariances, probes], 1))
        extended = zeros((covariances.shape[1], *variances.shape[1:]))
        extended[: self.terms] = variances
        terms = loops.Terms(
            frames.spectra, _tiled(extended), covariances, size(self.settings.channels), size(len(extended))
        )
        gradients = zeros((2, *extended.shape))
        self.across_tiles(loops.variance_gradients, terms, _tiled(gradients))
        return gradients[:, self.terms :]

    def covariance_gradients(self, frames: Frames) -> np.ndarray:
        """The cost's gradient in R: its negative and its positive part, (2, tiles, terms, M, M)."""
        gradients = zeros((2, *self.parameters.covariances.shape), np.float64)
        self.across_tiles(loops.covariance_gradients, self._terms(frames), gradients)
        return gradients

    def sandwich(self, matrices: np.ndarray) -> None:
        """Replace each G of these (tiles, terms, M, M) by R G R."""
        self.across_tiles(riccati.sandwich, self.parameters.covariances, matrices, size(self.settings.channels))

    def _terms(self, frames: Frames, variances: np.ndarray | None = None) -> loops.Terms:
        if variances is None:
            variances = self.variances(self.atoms(), frames.activations)
        sizes = size(self.settings.channels), size(self.terms)
        return loops.Terms(frames.spectra, _tiled(variances), self.parameters.covariances, *sizes)


def diagonals(matrices: np.ndarray) -> np.ndarray:
    """A writable view (tiles, N, M, LANES) of the real diagonals of tiled matrices."""
    return np.einsum("tniil->tnil", matrices[..., 0, :])


def load(covariances: np.ndarray, share: float = UPDATE_LOADING) -> None:
    """Add this share of each one's trace to its diagonal, in place."""
    on_diagonal = diagonals(covariances)
    on_diagonal += share * on_diagonal.sum(2, keepdims=True)


def _tiled(fields: np.ndarray) -> np.ndarray:
    return fields.reshape(*fields.shape[:-1], -1, LANES)
