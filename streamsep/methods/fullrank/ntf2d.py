"""Full-rank K-wNTF2D (Al Tmeme et al. 2015): sources convolved in time and frequency, fitted by generalised EM."""

import numpy as np

from streamsep.methods.base import About
from streamsep.methods.fullrank import model
from streamsep.methods.fullrank.model import START_LOADING, Frames, FullRank, diagonals, load
from streamsep.methods.presets import Preset, preset_option, undo_option
from streamsep.nmf import deconvolution
from streamsep.nmf.updates import FLOOR, no_past, ratio
from streamsep.options import Option
from streamsep.settings import Settings
from streamsep.simd.algebra import NOISE_FLOOR
from streamsep.simd.jit import size
from streamsep.simd.riccati import invert_each
from streamsep.simd.tiles import to_tiles, zeros
from streamsep.starts.clustering.hierarchical import cluster_covariances, hierarchical_masks
from streamsep.starts.svd2d import start_from_mixture

ZERO_ACTIVATION = 1e-6  # of the frame's largest: what counts as h = 0 in (46)
FIRST_RATE = 1e-6  # of variable sparsity, until its first update
FIRST_NOISE = 1e-4  # of a bin's median power
# The paper picks the bases and lags anew for each set of mixtures. These are the ones of its section IV C.
PRESETS = {
    "paper": Preset(128, 2, {"bases": 5, "time_lags": 10, "iterations": 50, "start": "hierarchical", "undo": "all"})
}


class Statistics(model.Statistics):
    """`covariances` are the sums of (34), (tiles, terms, M, M)."""

    frames: np.ndarray  # (1,): the decayed count in those sums


class Ntf2d(FullRank):
    """The last covariance is the noise's (11), which is diagonal and has a constant variance."""

    about = About(
        good_for="More sources than microphones, such as three talkers or instruments on a stereo pair",
        frame_by_frame=True,
        steerable=True,
        takes_images=True,
        bases=16,
        batch_iterations=10,
        options=(
            Option("time_lags", int, 1, "frames by which a basis extends in time (tau max)", 0, 64),
            Option("frequency_lags", int, 1, "bins by which a basis can shift in frequency (phi max)", 0, 64),
            Option("sparsity", str, "variable", "prior on the activations", choices=("variable", "uniform", "off")),
            Option("sparsity_weight", float, 1.0, "lambda of uniform sparsity", 0, 1e12),
            Option("start", str, "clustering", "blind start", choices=("clustering", "hierarchical")),
            preset_option(PRESETS),
            undo_option("masked_start", "scale", "noise_share"),
        ),
        presets=PRESETS,
    )

    def __init__(self, settings: Settings) -> None:
        options = settings.options
        super().__init__(settings, options["time_lags"] + 1, options["frequency_lags"] + 1, noise_terms=1)
        first_rates = {"variable": FIRST_RATE, "uniform": options["sparsity_weight"], "off": 0}
        self._first_rate = first_rates[options["sparsity"]]
        covariances = self.parameters.covariances
        covariances[:, -1] *= FIRST_NOISE**2
        self.statistics: Statistics = Statistics(
            bases=no_past(self.parameters.bases), covariances=zeros(covariances.shape, np.float64), frames=np.zeros(1)
        )

    def blind_masks(self, spectra: np.ndarray) -> np.ndarray:
        if self.settings.options["start"] == "hierarchical":
            return hierarchical_masks(spectra, self.settings.sources, self.rng)
        return super().blind_masks(spectra)

    def start_blind(self, frames: Frames, spectra: np.ndarray, keep_order: bool = False) -> None:
        """The paper's own start (section III E) has no masks, and leaves each bin's clusters in their order of size."""
        settings, own = self.settings, self.parameters
        if settings.options["start"] != "hierarchical" or not settings.undoes("masked_start"):
            return super().start_blind(frames, spectra, keep_order)
        own.covariances[:, :-1] = to_tiles(cluster_covariances(spectra, settings.sources), dtype=np.float64)
        diagonals(own.covariances)[:, :-1] += NOISE_FLOOR
        load(own.covariances[:, :-1], START_LOADING)
        start_from_mixture(np.sqrt(np.mean(np.abs(spectra) ** 2, 1)), own.bases, frames.activations)
        variances = self.variances(self.atoms(), frames.activations)[:-1, :, : settings.bins].mean(1)
        typical = np.sum(diagonals(own.covariances)[:, :-1].mean(2) * to_tiles(variances), 1, keepdims=True)
        draws = np.random.default_rng(settings.seed).uniform(size=(settings.channels, settings.bins))
        diagonals(own.covariances)[:, -1] = FIRST_NOISE * typical * to_tiles(draws)

    def blank_frames(self, spectra: np.ndarray) -> Frames:
        frames = super().blank_frames(spectra)
        frames.sparsity[:] = self._first_rate
        return frames

    def start(self, frames: Frames, covariances: np.ndarray, powers: np.ndarray) -> None:
        """Also start the noise, far below the sources."""
        super().start(frames, covariances, powers)
        noise = diagonals(self.parameters.covariances)[:, -1]
        typical = to_tiles(np.median(powers.sum(0), 0))[:, None]
        noise[:] = FIRST_NOISE * typical * self.rng.uniform(0.5, 1, noise.shape) + 1e-20
        frames.sparsity[:] = self._first_rate

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """Table II: one E step, then the covariances by (34), the bases by (35), the activations by (36), the rates."""
        own, following = self.parameters, self._next_covariances(frames)
        traces = self._posterior_traces(frames, following)
        own.covariances[:] = following
        if not hold:
            np.maximum(ratio(self._basis_terms(frames, traces) + self.statistics.bases), FLOOR, out=own.bases)
        atoms = self.atoms()
        negative, positive = deconvolution.activation_sums(self._gradient(frames, traces, atoms), atoms)
        deconvolution.scale_activations(frames.activations, ratio((negative, positive + frames.sparsity)))
        if self.settings.options["sparsity"] == "variable":
            self._update_sparsity(frames, self._gradient(frames, traces, atoms), atoms)
        if self.settings.undoes("scale"):
            own.bases /= np.sqrt(np.sum(np.square(own.bases, dtype=np.float64), (1, 2, 3), keepdims=True))
            load(own.covariances[:, :-1])
        else:
            self.normalise(frames)

    def absorb(self, frames: Frames) -> None:
        self.statistics.bases += self._basis_terms(frames, self._posterior_traces(frames, self.parameters.covariances))
        self.statistics.covariances += self._posterior_covariances(frames)
        self.statistics.frames += len(frames)

    def rescale_statistics(self, of_covariances: np.ndarray, of_bases: np.ndarray) -> None:
        self.statistics.covariances[:, :-1] *= of_covariances
        self.statistics.bases[1] /= of_bases

    def _posterior_traces(self, frames: Frames, following: np.ndarray) -> np.ndarray:
        """The E step (17)-(19), as (35) and (36) need it: tr(N^-1 R̂) / M, (sources, T, padded bins).

        N are the `following` covariances. The trace is v^2 (y^H B y - tr(S^-1 B)) + v tr(N^-1 R), with y = S^-1 x and
        B = R N^-1 R, so no posterior covariance R̂ is formed.
        """
        variances = self.variances(self.atoms(), frames.activations)
        probes, present = zeros(following.shape, np.float64), self.parameters.covariances
        self.across_tiles(invert_each, following, probes, size(self.settings.channels))
        overlaps = np.einsum("tnijpl,tnijpl->ntl", probes[:, :-1], present[:, :-1]).astype(np.float32)
        overlaps = overlaps.reshape(len(overlaps), 1, -1)
        self.sandwich(probes)
        above, below = self.probed_gradients(frames, variances, probes[:, :-1])
        return np.maximum(variances[:-1] * (variances[:-1] * (above - below) + overlaps), 0) / self.settings.channels

    def _gradient(self, frames: Frames, traces: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        """Of (26) in v: its negative and its positive part, (2, sources, T, padded bins)."""
        inverses = 1 / self.variances(atoms, frames.activations)[:-1]
        return np.stack([traces * inverses * inverses, inverses])

    def _basis_terms(self, frames: Frames, traces: np.ndarray) -> np.ndarray:
        """The numerator, times the bases, and the denominator of (35). Saved statistics have both times M."""
        gradient = self._gradient(frames, traces, self.atoms())
        terms = self.settings.channels * deconvolution.basis_sums(gradient, frames.activations, self.settings.bins)
        terms[0] *= self.parameters.bases
        return terms

    def _update_sparsity(self, frames: Frames, gradient: np.ndarray, atoms: np.ndarray) -> None:
        """The variable rates, by (46) to (49). Θ is diagonal, so (47) is their closed form."""
        own, (negative, positive) = frames.activations[:, :, 0], deconvolution.activation_sums(gradient, atoms)
        second_derivatives = (2 * gradient[0] - gradient[1]) * gradient[1]
        curvature = np.maximum(deconvolution.activation_sums(second_derivatives, atoms**2), 0, dtype=np.float64)
        slope = (positive - negative).astype(np.float64) + frames.sparsity
        at_zero = (slope + np.sqrt(slope**2 + 4 * curvature)) / 2
        is_zero = own < ZERO_ACTIVATION * own.max((1, 2, 3), keepdims=True)
        frames.sparsity[:] = np.where(is_zero, at_zero, 1 / own)

    def _next_covariances(self, frames: Frames) -> np.ndarray:
        """(34), and the noise's mean of (20), kept diagonal."""
        sums = self._posterior_covariances(frames)
        sums += self.statistics.covariances
        sums /= len(frames) + self.statistics.frames[0]
        sums[:, -1] *= np.eye(self.settings.channels)[..., None, None]
        return sums

    def _posterior_covariances(self, frames: Frames) -> np.ndarray:
        """The sums over time of R̂ / v in (34), and of the noise's (20)."""
        gradients = self.covariance_gradients(frames)
        sums = gradients[0]
        sums -= gradients[1]
        self.sandwich(sums)
        sums += len(frames) * self.parameters.covariances
        return sums
