"""Full-rank K-wNTF2D (Al Tmeme et al. 2015): sources convolved in time and frequency, fitted by generalised EM."""

import numpy as np

from streamsep.methods.base import About
from streamsep.methods.fullrank import model
from streamsep.methods.fullrank.model import Frames, FullRank, diagonals
from streamsep.nmf import deconvolution
from streamsep.nmf.updates import FLOOR, no_past, ratio
from streamsep.options import Option
from streamsep.settings import Settings
from streamsep.simd.tiles import to_tiles, zeros
from streamsep.starts.clustering.hierarchical import hierarchical_masks

ZERO_ACTIVATION = 1e-6  # of the frame's largest: what counts as h = 0 in (46)
_FIRST_NOISE = 1e-4  # of a bin's median power


class Statistics(model.Statistics):
    """`covariances` are the sums of (34), (tiles, terms, M, M)."""

    frames: np.ndarray  # (1,): the decayed count in those sums


class Ntf2d(FullRank):
    """The last covariance is the noise's (11), which is diagonal and has a constant variance."""

    about = About(
        good_for="More sources than microphones, such as three talkers or instruments on a stereo pair",
        frame_by_frame=True,
        steerable=True,
        bases=16,
        batch_iterations=10,
        options=(
            Option("time_lags", int, 1, "frames by which a basis extends in time (tau max)", 0, 64),
            Option("frequency_lags", int, 1, "bins by which a basis can shift in frequency (phi max)", 0, 64),
            Option("sparsity", str, "variable", "prior on the activations", choices=("variable", "uniform", "off")),
            Option("sparsity_weight", float, 1.0, "lambda of uniform sparsity", 0, 1e12),
            Option("start", str, "clustering", "blind start", choices=("clustering", "hierarchical")),
        ),
    )

    def __init__(self, settings: Settings) -> None:
        options = settings.options
        super().__init__(settings, options["time_lags"] + 1, options["frequency_lags"] + 1, noise_terms=1)
        covariances = self.parameters.covariances
        covariances[:, -1] *= _FIRST_NOISE**2
        self.statistics: Statistics = Statistics(
            bases=no_past(self.parameters.bases), covariances=zeros(covariances.shape, np.float64), frames=np.zeros(1)
        )

    def blind_masks(self, spectra: np.ndarray) -> np.ndarray:
        if self.settings.options["start"] == "hierarchical":
            return hierarchical_masks(spectra, self.settings.sources, self.rng)
        return super().blind_masks(spectra)

    def blank_frames(self, spectra: np.ndarray) -> Frames:
        frames, options = super().blank_frames(spectra), self.settings.options
        frames.sparsity[:] = options["sparsity_weight"] if options["sparsity"] == "uniform" else 0
        return frames

    def start(self, frames: Frames, covariances: np.ndarray, powers: np.ndarray) -> None:
        """Also start the noise, far below the sources."""
        super().start(frames, covariances, powers)
        noise = diagonals(self.parameters.covariances)[:, -1]
        typical = to_tiles(np.median(powers.sum(0), 0))[:, None]
        noise[:] = _FIRST_NOISE * typical * self.rng.uniform(0.5, 1, noise.shape) + 1e-20
        if self.settings.options["sparsity"] == "variable":
            frames.sparsity[:] = 0

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """The bases by (35), the activations by (36), then the covariances by (34), each after its own E step."""
        if not hold:
            terms = self._basis_terms(frames) + self.statistics.bases
            np.maximum(ratio(terms), FLOOR, out=self.parameters.bases)
        self._update_activations(frames)
        covariances, past = self.parameters.covariances, self.statistics
        sums = self._posterior_covariances(frames)
        sums += past.covariances
        np.divide(sums, len(frames) + past.frames[0], out=covariances)
        covariances[:, -1] *= np.eye(self.settings.channels)[..., None, None]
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

    def _update_activations(self, frames: Frames) -> None:
        """The activations by (36), after their rates by (46) if the sparsity is variable."""
        atoms = self.atoms()
        parts = self._expect(frames, atoms)
        sums = deconvolution.activation_sums(parts, atoms)
        if self.settings.options["sparsity"] == "variable":
            self._update_sparsity(frames, parts, atoms, sums[1] - sums[0])
        sums[1] += frames.sparsity
        deconvolution.scale_activations(frames.activations, ratio(sums))

    def _update_sparsity(self, frames: Frames, parts: np.ndarray, atoms: np.ndarray, slope: np.ndarray) -> None:
        """The rates by (46) to (49), from the `slope` of the cost in h. Θ is diagonal, so (47) has a closed form."""
        own = frames.activations[:, :, 0]
        second_derivatives = (2 * parts[0] - parts[1]) * (parts[1] / np.float32(self.settings.channels))
        curvature = np.maximum(deconvolution.activation_sums(second_derivatives, atoms**2), 0, dtype=np.float64)
        slope = slope.astype(np.float64) + frames.sparsity
        at_zero = (slope + np.sqrt(slope**2 + 4 * curvature)) / 2
        is_zero = own < ZERO_ACTIVATION * own.max((1, 2, 3), keepdims=True)
        frames.sparsity[:] = np.where(is_zero, at_zero, 1 / own)

    def _posterior_covariances(self, frames: Frames) -> np.ndarray:
        """The sums over time of R̂ / v in (34), and of the noise's (20)."""
        gradients = self.covariance_gradients(frames)
        sums = gradients[0]
        sums -= gradients[1]
        self.sandwich(sums)
        sums += len(frames) * self.parameters.covariances
        return sums
