"""Multichannel NMF over fixed direction kernels (Mitsufuji et al. 2020): its updates, cost and filter.

    R[t, f] = sum_i (sum_o directions[i, o] J[f, o]) (sum_k grouping[i, k] bases[f, k] activations[t, k])     (27)

In the paper these are z, g, w and h. With post-clustering each basis is a group i of its own, as in (14), and
`owners` gives each group to a source. `covariances` are the first bracket, and `weights` say how much each bin counts.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from streamsep.kernels import doa_model
from streamsep.kernels.banded import DIAGONAL, FULL, entry_count
from streamsep.kernels.jit import Size, size
from streamsep.kernels.lowrank import LEAST_ACTIVATION
from streamsep.kernels.parallel import in_parallel
from streamsep.kernels.tiles import LANES, complex_from_tiles, lane_mask, to_tiles, zeros
from streamsep.methods import nmf
from streamsep.methods.base import Frames, Model, frame_count
from streamsep.methods.doa_kernels import direction_kernels, flat_positions, spatial_transform
from streamsep.settings import Settings

_FIRST_UPDATES = 4


def kernel_shape(form: Size, settings: Settings) -> doa_model.Shape:
    channels, count = settings.channels, settings.sources * settings.bases
    groups, rank = (settings.sources, count) if settings.options["clustering"] == "self" else (count, 1)
    data = channels if form == DIAGONAL else 2 * channels
    return doa_model.Shape(form, *map(size, (channels, entry_count(form, channels), data, groups, rank, count)))


class DoaFactors(Model):
    """Frames hold `data` as in kernels/doa_model.py, and `activations` (frames, bases). All factors start at random."""

    form: ClassVar[Size]

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.shape = kernel_shape(self.form, settings)
        self.kernels = direction_kernels(self.form, settings)
        self.transform = spatial_transform(self.form, flat_positions(settings)).astype(np.complex64)
        self.clusters_itself = settings.options["clustering"] == "self"
        groups, rank = len(self.shape.groups), len(self.shape.rank)
        self.parameters = {
            "directions": self._random(groups, len(self.kernels)),
            "grouping": self._random(groups, rank) if self.clusters_itself else np.ones((groups, 1), np.float32),
            "bases": to_tiles(self._random(len(self.shape.bases), settings.bins)),
            "covariances": zeros((groups, *self.kernels.shape[1:])),
            "weights": lane_mask(settings.bins),
            "owners": np.arange(groups, dtype=np.int64) % settings.sources,
        }
        self.statistics = {name: zeros((2, *self.parameters[name].shape)) for name in self.gradients()}
        self.directions_changed()

    @classmethod
    def filter_form(cls, settings: Settings) -> Size:
        return FULL if settings.options.get("filter") == "full" else cls.form

    def admit(self, spectra: np.ndarray, earlier: Frames | None) -> Frames:
        frames = self.blank_frames(spectra)
        self.fit_activations(frames)
        return frames

    def blank_frames(self, spectra: np.ndarray) -> Frames:
        if self.form == DIAGONAL:
            data = to_tiles(np.abs(self.transform @ spectra) ** 2, 1)
        else:
            data = self._vectors(spectra, self.form)
        return {"data": data, "activations": np.ones((len(spectra), len(self.shape.bases)), np.float32)}

    def fit_activations(self, frames: Frames) -> None:
        """Afresh, with all else held."""
        frames["activations"][:] = 1
        for _ in range(_FIRST_UPDATES):
            self._update_activations(frames, 1)

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        learned = {} if hold else self.gradients()
        for name, gradients in learned.items():
            self.parameters[name][:] = nmf.updated(self.parameters[name], gradients(frames), self.statistics[name])
            if name == "directions":
                self.directions_changed()
        self._update_activations(frames, 0.5)
        self._normalise(frames)

    def absorb(self, frames: Frames) -> None:
        for name, gradients in self.gradients().items():
            nmf.remember(self.parameters[name], gradients(frames), self.statistics[name])

    def cost(self, frames: Frames) -> float:
        terms = self._terms(frames["activations"])
        total = doa_model.total_cost(frames["data"], *terms, self.parameters["weights"], self.shape)
        return total / (frame_count(frames) * self.settings.bins)

    def separate(self, frames: Frames, spectra: np.ndarray, microphones: Sequence[int]) -> np.ndarray:
        """(16). What the noise floor and rounding leave over is shared, so that the sources sum to the microphone."""
        settings, wanted, form = self.settings, list(microphones), self.filter_form(self.settings)
        bases, activations, covariances = self._terms(frames["activations"][-len(spectra) :])
        transform = self.transform
        if form != self.form:
            covariances = np.tensordot(self.parameters["directions"], direction_kernels(form, settings), 1)
            transform = np.eye(settings.channels, dtype=np.complex64)
        separated = zeros((len(spectra), len(bases), settings.sources, len(wanted), 2, LANES))
        inputs = self._vectors(spectra, form), bases, activations, covariances
        outputs = np.conj(transform.T[wanted], order="C"), self.parameters["owners"], separated
        shape = kernel_shape(form, settings)
        in_parallel(settings.threads, len(bases), doa_model.wiener_filter, *inputs, *outputs, shape)
        images = complex_from_tiles(separated, settings.bins, 1)
        return images + ((spectra[:, wanted] - images.sum(1)) / np.float32(settings.sources))[:, None]

    def directions_changed(self) -> None:
        directions, covariances = self.parameters["directions"], self.parameters["covariances"]
        np.matmul(directions, self.kernels.reshape(len(self.kernels), -1), out=covariances.reshape(len(directions), -1))

    def gradients(self) -> dict[str, Callable[[Frames], np.ndarray]]:
        """For each learned factor that outlasts a frame, in the order of (28)."""
        grouping = {"grouping": self._grouping_gradients} if self.clusters_itself else {}
        return {"directions": self._direction_gradients, **grouping, "bases": self._basis_gradients}

    def _random(self, *shape: int) -> np.ndarray:
        return self.rng.uniform(0.01, 1, shape).astype(np.float32)

    def _vectors(self, spectra: np.ndarray, form: Size) -> np.ndarray:
        tiled = to_tiles(spectra if form == FULL else self.transform @ spectra, 1)
        return tiled.reshape(*tiled.shape[:2], -1, LANES)

    def _terms(self, activations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        grouped = activations.reshape(len(activations), -1, len(self.shape.rank)) * self.parameters["grouping"]
        return self.parameters["bases"], grouped, self.parameters["covariances"]

    def _run(self, function: Callable[..., None], count: int, frames: Frames, *arguments: Any) -> None:
        terms = self._terms(frames["activations"])
        in_parallel(self.settings.threads, count, function, frames["data"], *terms, *arguments, self.shape)

    def _direction_gradients(self, frames: Frames) -> np.ndarray:
        weights, gradients = self.parameters["weights"], zeros((2, *self.parameters["covariances"].shape))
        self._run(doa_model.covariance_gradients, len(weights), frames, weights, gradients)
        sums = gradients.reshape(2 * len(self.shape.groups), -1) @ self.kernels.reshape(len(self.kernels), -1).T
        return np.maximum(sums, 0).reshape(2, -1, len(self.kernels))

    def _basis_gradients(self, frames: Frames) -> np.ndarray:
        gradients = zeros((2, *self.parameters["bases"].shape))
        self._run(doa_model.basis_gradients, gradients.shape[1], frames, gradients)
        return gradients

    def _grouped_gradients(self, frames: Frames) -> np.ndarray:
        """With respect to grouping * activations: (2, frames, groups, rank)."""
        gradients = np.empty((2, frame_count(frames), *self.parameters["grouping"].shape), np.float32)
        self._run(doa_model.activation_gradients, frame_count(frames), frames, self.parameters["weights"], gradients)
        return gradients

    def _grouping_gradients(self, frames: Frames) -> np.ndarray:
        return np.einsum("stgk,tk->sgk", self._grouped_gradients(frames), frames["activations"])

    def _update_activations(self, frames: Frames, exponent: float) -> None:
        gradients = self._grouped_gradients(frames) * self.parameters["grouping"]
        negative, positive = gradients.sum(2 if self.clusters_itself else 3)
        activations = frames["activations"]
        np.maximum(activations * (negative / (positive + 1e-30)) ** exponent, LEAST_ACTIVATION, out=activations)

    def _normalise(self, frames: Frames) -> None:
        """Move all scale into the activations; the model is unchanged."""
        own, past = self.parameters, self.statistics
        totals = own["directions"].sum(1, keepdims=True)
        nmf.rescale(own["directions"], past["directions"], 1 / totals)
        own["covariances"] /= totals[..., None, None]
        if self.clusters_itself:
            nmf.rescale(own["grouping"], past["grouping"], totals)
            totals = own["grouping"].sum(0)
            nmf.rescale(own["grouping"], past["grouping"], 1 / totals)
        means = np.einsum("ikl,il->k", own["bases"], own["weights"]) / self.settings.bins
        nmf.rescale(own["bases"], past["bases"], 1 / means[:, None])
        frames["activations"] *= totals.ravel() * means
