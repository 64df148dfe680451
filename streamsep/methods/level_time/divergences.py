"""The level-time model's two costs, and how each majorises itself in one group of parameters.

A majoriser is a stack of two arrays shaped like the parameter. Majorisers add, so one that is kept from frames
that are gone stands in for them.
"""

from abc import ABC, abstractmethod
from types import ModuleType

import numpy as np

from streamsep.methods.fullrank import loops as fullrank
from streamsep.methods.level_time.loops import euclidean
from streamsep.nmf.updates import FLOOR, ratio
from streamsep.simd.jit import size
from streamsep.simd.riccati import solve_riccati
from streamsep.simd.tiles import complex_from_tiles, to_tiles, zeros

LEAST_EIGENVALUE = 1e-6  # of a level matrix, relative to its largest


class Divergence(ABC):
    """A cost: its kernels, and the form of its updates."""

    kernels: ModuleType  # has `variance_gradients`, `covariance_gradients` and `misfit`
    exponent: float  # of the multiplicative update
    powers: tuple[int, int]  # a majoriser's terms grow with these powers of a scale that the parameter takes over

    @abstractmethod
    def majoriser(self, parameter: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """The majoriser of a non-negative parameter, from the negative and the positive part of its gradient."""

    @abstractmethod
    def level_majoriser(self, levels: np.ndarray, gradients: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
        """The same for level matrices (directions, M, M). `curvatures` bound the Euclidean cost's second derivative."""

    @abstractmethod
    def best_levels(self, majoriser: np.ndarray) -> np.ndarray:
        """The level matrices (directions, M, M) at their majoriser's minimum."""

    def best(self, majoriser: np.ndarray) -> np.ndarray:
        """The non-negative parameter at its majoriser's minimum: the multiplicative update."""
        return np.maximum(ratio(majoriser) ** self.exponent, FLOOR)

    def rescale(self, parameter: np.ndarray, majoriser: np.ndarray, factor: np.ndarray) -> None:
        """Multiply the parameter by `factor` when the activations are being divided by it."""
        parameter *= factor
        for term, power in zip(majoriser, self.powers, strict=True):
            term *= factor**power


class ItakuraSaito(Divergence):
    """Equations (22) to (27)."""

    kernels, exponent, powers = fullrank, 0.5, (1, -1)

    def majoriser(self, parameter: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        return np.stack([parameter**2 * gradients[0], gradients[1]])

    def level_majoriser(self, levels: np.ndarray, gradients: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
        """D of (27) and C of (26)."""
        return np.stack([levels @ gradients[0] @ levels, gradients[1]])

    def best_levels(self, majoriser: np.ndarray) -> np.ndarray:
        """The Riccati equation (25), with directions in the place of bins."""
        _, count, order, _ = majoriser.shape
        scaled = majoriser / np.trace(majoriser[1], axis1=1, axis2=2)[:, None, None]
        target, weight = (to_tiles(np.moveaxis(term, 0, -1)[None] + 0j, dtype=np.float64) for term in scaled)
        solution = zeros(weight.shape, np.float64)
        solve_riccati(0, len(weight), weight, target, LEAST_EIGENVALUE, solution, size(order))
        return np.moveaxis(complex_from_tiles(solution, count)[0].real, -1, 0)


class Euclidean(Divergence):
    """Equations (14) to (19)."""

    kernels, exponent, powers = euclidean, 1.0, (-1, -2)

    def majoriser(self, parameter: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        return np.stack([gradients[0], gradients[1] / parameter])

    def level_majoriser(self, levels: np.ndarray, gradients: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
        """A gradient step in place of (17), whose ratio can be negative or infinite. All entries share one curvature,
        so the projection (19) is the majoriser's exact minimum."""
        curvature = np.broadcast_to(curvatures[:, None, None], levels.shape)
        return np.stack([curvature * levels + gradients[0] - gradients[1], curvature])

    def best_levels(self, majoriser: np.ndarray) -> np.ndarray:
        """The step's end, projected by (19)."""
        values, vectors = np.linalg.eigh(np.nan_to_num(majoriser[0] / majoriser[1]))
        return (vectors * np.maximum(values, FLOOR)[:, None]) @ vectors.swapaxes(1, 2)


class PrintedEuclidean(Euclidean):
    """With (17) as the paper has it, which is no MM step."""

    def level_majoriser(self, levels: np.ndarray, gradients: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
        return np.stack([levels * gradients[0], gradients[1]])
