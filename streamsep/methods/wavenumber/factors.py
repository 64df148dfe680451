"""Multichannel NMF over fixed DOA kernels J (Mitsufuji et al. 2020): its updates, cost and filter.

    R[t, f] = sum_i (sum_o z[i, o] J[f, o]) (sum_k g[i, k] w[f, k] h[t, k])                                  (27)

With self-clustering the *groups* i are the sources. With post-clustering each basis is a group of its own, as in (14).
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from streamsep.methods.base import Model
from streamsep.methods.wavenumber.doa_kernels import as_matrices, direction_kernels, flat_positions, spatial_transform
from streamsep.methods.wavenumber.loops import gradients as loops
from streamsep.methods.wavenumber.loops.banded import DIAGONAL, FULL, entry_count
from streamsep.nmf import updates
from streamsep.records import FrameRecord, Record
from streamsep.settings import Settings
from streamsep.simd.jit import Size, size
from streamsep.simd.parallel import in_parallel
from streamsep.simd.tiles import LANES, Reals, complex_from_tiles, from_tiles, lane_mask, to_tiles, zeros


class Frames(FrameRecord):
    data: Reals  # F^H x of (10), in the form of loops/banded.py
    activations: np.ndarray  # h, (T, K)
    power: np.ndarray  # (T, bins), the mean over the channels
    cell_scores: np.ndarray  # (T, bands, directions), for a start from located sources; otherwise empty


class Factors(Record):
    """The factors that outlast a frame. As statistics, each has a leading axis of 2: its `past` (nmf/updates.py)."""

    directions: np.ndarray  # z, (groups, directions)
    grouping: np.ndarray  # g, (groups, K); a column of ones with post-clustering
    bases: Reals  # w, (tiles, K)


class Parameters(Factors):
    covariances: Reals  # sum_o z J, (groups, tiles, entries)
    weights: Reals  # (tiles,): how much each bin counts in the cost
    owners: np.ndarray  # (groups,): each group's source


def kernel_shape(form: Size, settings: Settings) -> loops.Shape:
    """The sizes that the loops are compiled for."""
    channels, count = settings.channels, settings.sources * settings.bases
    groups, rank = (settings.sources, count) if settings.options["clustering"] == "self" else (count, 1)
    data = channels if form == DIAGONAL else 2 * channels
    return loops.Shape(form, *map(size, (channels, entry_count(form, channels), data, groups, rank, count)))


class DoaFactors(Model[Frames]):
    """The paper's algorithm, in which all factors start at random."""

    form: ClassVar[Size]  # of the DOA kernels

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.shape = kernel_shape(self.form, settings)
        self.kernels = direction_kernels(self.form, settings)
        transform = spatial_transform(self.form, flat_positions(settings), settings.undoes("wavenumbers"))
        self.transform = transform.astype(np.complex64)
        self.clusters_itself = settings.options["clustering"] == "self"
        groups, rank = len(self.shape.groups), len(self.shape.rank)
        factors = Factors(
            directions=self._random(groups, len(self.kernels)),
            grouping=self._random(groups, rank) if self.clusters_itself else np.ones((groups, 1), np.float32),
            bases=to_tiles(self._random(len(self.shape.bases), settings.bins)),
        )
        covariances, owners = zeros((groups, *self.kernels.shape[1:])), np.arange(groups) % settings.sources
        self.parameters: Parameters = Parameters(
            **vars(factors), covariances=covariances, weights=lane_mask(settings.bins), owners=owners
        )
        self.statistics: Factors = factors.map(updates.no_past)
        self.mix_kernels()

    @classmethod
    def filter_form(cls, settings: Settings) -> Size:
        """The form of the DOA kernels in the Wiener filter, which may be fuller than those of the fit."""
        return FULL if settings.options.get("filter") == "full" else cls.form

    def admit(self, spectra: np.ndarray, earlier: Frames | None) -> Frames:
        frames = self.blank_frames(spectra)
        self.fit_activations(frames)
        return frames

    def blank_frames(self, spectra: np.ndarray) -> Frames:
        """Frames with all activations at one."""
        if self.form == DIAGONAL:
            data = to_tiles(np.abs(self.transform @ spectra) ** 2, 1)
        else:
            data = self._vectors(spectra, self.form)
        activations = np.ones((len(spectra), len(self.shape.bases)), np.float32)
        power = np.mean(np.abs(spectra) ** 2, axis=1)
        return Frames(data=data, activations=activations, power=power, cell_scores=np.empty((len(spectra), 0)))

    def fit_activations(self, frames: Frames) -> None:
        """Fit h afresh, with all else held."""
        frames.activations[:] = 1
        for _ in range(updates.FIRST_UPDATES):
            self._update_activations(frames, 1)

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """The multiplicative updates (28), or (21) and (26) without g: z, g, w, then h. `hold` keeps all but h."""
        own, past = self.parameters, self.statistics
        if not hold:
            updates.update(own.directions, self._direction_gradients(frames), past.directions)
            self.mix_kernels()
            if self.clusters_itself:
                updates.update(own.grouping, self._grouping_gradients(frames), past.grouping)
            updates.update(own.bases, self._basis_gradients(frames), past.bases)
        self._update_activations(frames, 0.5)
        self._normalise(frames)

    def absorb(self, frames: Frames) -> None:
        own, past = self.parameters, self.statistics
        updates.remember(own.directions, self._direction_gradients(frames), past.directions)
        if self.clusters_itself:
            updates.remember(own.grouping, self._grouping_gradients(frames), past.grouping)
        updates.remember(own.bases, self._basis_gradients(frames), past.bases)

    def cost(self, frames: Frames) -> float:
        """(19), (25) or (5), as a weighted mean over bins and frames."""
        terms = self._terms(frames.activations)
        total = loops.total_cost(frames.data, terms, self.parameters.weights)
        return total / (len(frames) * self.settings.bins)

    def separate(self, frames: Frames, spectra: np.ndarray, microphones: Sequence[int]) -> np.ndarray:
        """The Wiener filter (16). What the noise floor leaves over is shared, so the sources sum to the microphone."""
        settings, wanted, form = self.settings, list(microphones), self.filter_form(self.settings)
        terms, transform = self._filter_terms(frames.activations[-len(spectra) :])
        separated = zeros((len(spectra), self.tiles, settings.sources, len(wanted), 2, LANES))
        outputs = np.conj(transform.T[wanted], order="C"), self.parameters.owners, separated
        self.across_tiles(loops.wiener_filter, self._vectors(spectra, form), terms, *outputs)
        images = complex_from_tiles(separated, settings.bins, 1)
        return images + ((spectra[:, wanted] - images.sum(1)) / np.float32(settings.sources))[:, None]

    def spatial_covariances(self, frames: Frames) -> np.ndarray | None:
        """F (sum_o z J) F^H. After post-clustering a source has none: each of its bases has its own."""
        if not self.clusters_itself:
            return None
        terms, transform = self._filter_terms(frames.activations[:1])
        entries = from_tiles(terms.covariances, self.settings.bins, 1).mT.astype(float)
        return transform.conj().T @ as_matrices(terms.shape.form, entries, self.settings.channels) @ transform

    def source_variances(self, frames: Frames) -> np.ndarray:
        return self._terms(frames.activations).activations @ from_tiles(self.parameters.bases, self.settings.bins)

    def mix_kernels(self) -> None:
        """Bring `covariances` up to date with z."""
        directions, covariances = self.parameters.directions, self.parameters.covariances
        np.matmul(directions, self.kernels.reshape(len(self.kernels), -1), out=covariances.reshape(len(directions), -1))

    def _random(self, *shape: int) -> np.ndarray:
        return self.rng.uniform(size=shape).astype(np.float32)

    def _vectors(self, spectra: np.ndarray, form: Size) -> np.ndarray:
        """F^H x as real lanes (T, tiles, 2M), with real and imaginary parts in turn."""
        tiled = to_tiles(spectra if form == FULL else self.transform @ spectra, 1)
        return tiled.reshape(*tiled.shape[:2], -1, LANES)

    def _terms(self, activations: np.ndarray) -> loops.Terms:
        grouped = activations.reshape(len(activations), -1, len(self.shape.rank)) * self.parameters.grouping
        return loops.Terms(self.parameters.bases, grouped, self.parameters.covariances, self.shape)

    def _filter_terms(self, activations: np.ndarray) -> tuple[loops.Terms, np.ndarray]:
        """The terms in the `filter_form`, and the transform of the channels in which they hold."""
        settings, form, terms = self.settings, self.filter_form(self.settings), self._terms(activations)
        if form == self.form:
            return terms, self.transform
        covariances = np.tensordot(self.parameters.directions, direction_kernels(form, settings), 1)
        terms = terms._replace(covariances=covariances, shape=kernel_shape(form, settings))
        return terms, np.eye(settings.channels, dtype=np.complex64)

    def _run(self, function: Callable[..., None], count: int, frames: Frames, *arguments: Any) -> None:
        terms = self._terms(frames.activations)
        in_parallel(self.settings.threads, count, function, frames.data, terms, *arguments)

    def _direction_gradients(self, frames: Frames) -> np.ndarray:
        """The two sums of z's update, (2, groups, directions)."""
        weights, gradients = self.parameters.weights, zeros((2, *self.parameters.covariances.shape))
        self._run(loops.covariance_gradients, len(weights), frames, weights, gradients)
        sums = gradients.reshape(2 * len(self.shape.groups), -1) @ self.kernels.reshape(len(self.kernels), -1).T
        return np.maximum(sums, 0).reshape(2, -1, len(self.kernels))

    def _basis_gradients(self, frames: Frames) -> np.ndarray:
        """The two sums of w's update, (2, tiles, K)."""
        gradients = zeros((2, *self.parameters.bases.shape))
        self._run(loops.basis_gradients, gradients.shape[1], frames, gradients)
        return gradients

    def _grouped_gradients(self, frames: Frames) -> np.ndarray:
        """With respect to grouping * activations: (2, frames, groups, rank)."""
        gradients = np.empty((2, len(frames), *self.parameters.grouping.shape), np.float32)
        self._run(loops.activation_gradients, len(frames), frames, self.parameters.weights, gradients)
        return gradients

    def _grouping_gradients(self, frames: Frames) -> np.ndarray:
        """The two sums of g's update, (2, groups, K)."""
        return np.einsum("stgk,tk->sgk", self._grouped_gradients(frames), frames.activations)

    def _update_activations(self, frames: Frames, exponent: float) -> None:
        """h's update, with 1/2 as the exponent for an MM step."""
        gradients = self._grouped_gradients(frames) * self.parameters.grouping
        factors = updates.ratio(gradients.sum(2 if self.clusters_itself else 3)) ** exponent
        np.maximum(frames.activations * factors, updates.LEAST_ACTIVATION, out=frames.activations)

    def _normalise(self, frames: Frames) -> None:
        """Move all scale into the activations; the model is unchanged."""
        own, past = self.parameters, self.statistics
        totals = own.directions.sum(1, keepdims=True)
        updates.rescale(own.directions, past.directions, 1 / totals)
        own.covariances /= totals[..., None, None]
        if self.clusters_itself:
            updates.rescale(own.grouping, past.grouping, totals)
            totals = own.grouping.sum(0)
            updates.rescale(own.grouping, past.grouping, 1 / totals)
        means = np.einsum("ikl,il->k", own.bases, own.weights) / self.settings.bins
        updates.rescale(own.bases, past.bases, 1 / means[:, None])
        frames.activations *= totals.ravel() * means
