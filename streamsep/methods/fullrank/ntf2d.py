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
from streamsep.simd.tiles import LANES, complex_from_tiles, to_tiles, zeros
from streamsep.starts.clustering.hierarchical import cluster_covariances, hierarchical_masks
from streamsep.starts.svd2d import start_from_mixture

ZERO_ACTIVATION = 1e-6  # of the frame's largest: what counts as h = 0 in (46)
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
            undo_option("masked_start", "e_steps", "scale", "noise_share"),
        ),
        presets=PRESETS,
    )

    def __init__(self, settings: Settings) -> None:
        options = settings.options
        super().__init__(settings, options["time_lags"] + 1, options["frequency_lags"] + 1, noise_terms=1)
        # With one E step the rates are updated last, so they need a first value.
        self._first_rate = options["sparsity_weight"] * (
            options["sparsity"] == "variable" and settings.undoes("e_steps")
        )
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
        frames, options = super().blank_frames(spectra), self.settings.options
        frames.sparsity[:] = options["sparsity_weight"] if options["sparsity"] == "uniform" else self._first_rate
        return frames

    def start(self, frames: Frames, covariances: np.ndarray, powers: np.ndarray) -> None:
        """Also start the noise, far below the sources."""
        super().start(frames, covariances, powers)
        noise = diagonals(self.parameters.covariances)[:, -1]
        typical = to_tiles(np.median(powers.sum(0), 0))[:, None]
        noise[:] = FIRST_NOISE * typical * self.rng.uniform(0.5, 1, noise.shape) + 1e-20
        if self.settings.options["sparsity"] == "variable":
            frames.sparsity[:] = self._first_rate

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """The bases by (35), the activations by (36), then the covariances by (34), each after its own E step."""
        own = self.parameters
        if self.settings.undoes("e_steps"):
            self._iterate_on_one_e_step(frames)
        else:
            if not hold:
                np.maximum(ratio(self._basis_terms(frames) + self.statistics.bases), FLOOR, out=own.bases)
            atoms = self.atoms()
            parts = self._expect(frames, atoms)
            sums = deconvolution.activation_sums(parts, atoms)
            self._update_sparsity(frames, parts, atoms, sums)
            self._update_activations(frames, sums)
            own.covariances[:] = self._next_covariances(frames)
        if self.settings.undoes("scale"):
            own.bases /= np.sqrt(np.sum(np.square(own.bases, dtype=np.float64), (1, 2, 3), keepdims=True))
            load(own.covariances[:, :-1])
        else:
            self.normalise(frames)

    def absorb(self, frames: Frames) -> None:
        self.statistics.bases += self._basis_terms(frames)
        self.statistics.covariances += self._posterior_covariances(frames)
        self.statistics.frames += len(frames)

    def rescale_statistics(self, of_covariances: np.ndarray, of_bases: np.ndarray) -> None:
        self.statistics.covariances[:, :-1] *= of_covariances
        self.statistics.bases[1] /= of_bases

    def _expect(self, frames: Frames, atoms: np.ndarray) -> np.ndarray:
        """The E step (17)-(19), as (35) and (36) need it: tr(R^-1 R̂) / v^2 and M / v, (2, N, T, padded bins).

        The first is M / v + y^H R y - tr(S^-1 R), with y = S^-1 x, so no posterior covariance R̂ is formed.
        """
        variances = self.variances(atoms, frames.activations)
        parts = self.variance_gradients(frames, variances)
        parts[0] -= parts[1]
        np.divide(np.float32(self.settings.channels), variances[:-1], out=parts[1])
        parts[0] += parts[1]
        np.maximum(parts[0], 0, out=parts[0])
        return parts

    def _basis_terms(self, frames: Frames) -> np.ndarray:
        """The numerator, times the bases, and the denominator of (35)."""
        terms = deconvolution.basis_sums(self._expect(frames, self.atoms()), frames.activations, self.settings.bins)
        terms[0] *= self.parameters.bases
        return terms

    def _iterate_on_one_e_step(self, frames: Frames) -> None:
        """Table II: the covariances, bases, activations and rates in turn, all from the same posteriors."""
        own, following = self.parameters, self._next_covariances(frames)
        traces = self._posterior_traces(frames, following)
        own.covariances[:] = following

        def parts(atoms: np.ndarray) -> np.ndarray:
            inverses = 1 / self.variances(atoms, frames.activations)[:-1]
            return np.stack([traces * inverses * inverses, self.settings.channels * inverses])

        sums = deconvolution.basis_sums(parts(self.atoms()), frames.activations, self.settings.bins)
        np.maximum(own.bases * ratio(sums), FLOOR, out=own.bases)
        atoms = self.atoms()
        self._update_activations(frames, deconvolution.activation_sums(parts(atoms), atoms))
        last = parts(atoms)
        self._update_sparsity(frames, last, atoms, deconvolution.activation_sums(last, atoms))

    def _posterior_traces(self, frames: Frames, following: np.ndarray) -> np.ndarray:
        """tr(N^-1 R̂) for the next covariances N, (sources, T, padded bins).

        It is v^2 (y^H B y - tr(S^-1 B)) + v tr(N^-1 R), with B = R N^-1 R.
        """
        variances = self.variances(self.atoms(), frames.activations)
        old, new = (
            np.moveaxis(complex_from_tiles(each[:, :-1], self.tiles * LANES), -1, 1)
            for each in (self.parameters.covariances, following)
        )
        steps = np.linalg.solve(new, old)
        above, below = self.probed_gradients(
            frames, variances, to_tiles(np.moveaxis(old @ steps, 1, -1), 0, np.float64)
        )
        overlaps = np.einsum("nfii->nf", steps).real.astype(np.float32)[:, None]
        return np.maximum(variances[:-1] * (variances[:-1] * (above - below) + overlaps), 0)

    def _update_activations(self, frames: Frames, sums: np.ndarray) -> None:
        """(36), from the two sums of `_expect`'s parts. Those are M times the paper's, so lambda is too."""
        factors = ratio((sums[0], sums[1] + self.settings.channels * frames.sparsity))
        deconvolution.scale_activations(frames.activations, factors)

    def _update_sparsity(self, frames: Frames, parts: np.ndarray, atoms: np.ndarray, sums: np.ndarray) -> None:
        """The variable rates, by (46) to (49). Θ is diagonal, so (47) is their closed form."""
        if self.settings.options["sparsity"] != "variable":
            return
        own, channels = frames.activations[:, :, 0], self.settings.channels
        second_derivatives = (2 * parts[0] - parts[1]) * (parts[1] / np.float32(channels**2))
        curvature = np.maximum(deconvolution.activation_sums(second_derivatives, atoms**2), 0, dtype=np.float64)
        slope = (sums[1] - sums[0]).astype(np.float64) / channels + frames.sparsity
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
