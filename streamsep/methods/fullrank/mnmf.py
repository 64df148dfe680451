"""Multichannel NMF (Sawada et al. 2013): full-rank covariances and Itakura-Saito NMF, by multiplicative updates."""

import numpy as np

from streamsep.methods.base import About
from streamsep.methods.fullrank.model import Frames, FullRank, Statistics
from streamsep.nmf import deconvolution, updates
from streamsep.settings import Settings
from streamsep.simd.jit import size
from streamsep.simd.riccati import solve_riccati

LEAST_STEP = 1e-3  # no direction of a covariance shrinks by more than this against the others in one update


class Mnmf(FullRank):
    """Each source has its own bases, with one lag and one shift. There is no noise term."""

    about = About(
        good_for="Reverberant rooms and any number of sources, with the most general spatial model",
        frame_by_frame=True,
        steerable=True,
        takes_images=True,
        bases=16,
        batch_iterations=50,
    )

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        own = self.parameters
        self.statistics = Statistics(bases=updates.no_past(own.bases), covariances=updates.no_past(own.covariances))

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """The bases and then the activations by sqrt(negative / positive), then each R from the Riccati equation.

        `hold` keeps the bases.
        """
        bases, activations = self.parameters.bases, frames.activations
        if not hold:
            updates.update(bases, self._basis_gradients(frames), self.statistics.bases)
        atoms = self.atoms()
        gradients = self.variance_gradients(frames, self.variances(atoms, activations))
        factors = updates.ratio(deconvolution.activation_sums(gradients, atoms))
        deconvolution.scale_activations(activations, np.sqrt(factors))
        terms = self._riccati_terms(frames)
        terms += self.statistics.covariances
        covariances, channels = self.parameters.covariances, size(self.settings.channels)
        self.across_tiles(solve_riccati, terms[1], terms[0], LEAST_STEP, covariances, channels)
        self.normalise(frames)

    def absorb(self, frames: Frames) -> None:
        updates.remember(self.parameters.bases, self._basis_gradients(frames), self.statistics.bases)
        self.statistics.covariances += self._riccati_terms(frames)

    def rescale_statistics(self, of_covariances: np.ndarray, of_bases: np.ndarray) -> None:
        for past, factors in (self.statistics.covariances, of_covariances), (self.statistics.bases, of_bases):
            past[0] *= factors
            past[1] /= factors

    def _basis_gradients(self, frames: Frames) -> np.ndarray:
        gradients = self.variance_gradients(frames, self.variances(self.atoms(), frames.activations))
        return deconvolution.basis_sums(gradients, frames.activations, self.settings.bins)

    def _riccati_terms(self, frames: Frames) -> np.ndarray:
        """B = R (sum_t v y y^H) R and A = sum_t v S^-1, stacked. The next covariance X solves X A X = B."""
        terms = self.covariance_gradients(frames)
        self.sandwich(terms[0])
        return terms
