"""EM for the mixture of loops.py, with priors that the caller chooses at each step."""

import numpy as np

from streamsep.simd.jit import size
from streamsep.simd.parallel import in_parallel
from streamsep.simd.tiles import LANES, tile_count, to_tiles, zeros
from streamsep.starts.clustering import loops


class Mixture:
    """`masks` are the posteriors (sources, frames, bins); `covariances` are complex lanes (tiles, N, M, M)."""

    def __init__(self, spectra: np.ndarray, sources: int, threads: int = 1) -> None:
        frames, channels, bins = spectra.shape
        tiles = tile_count(bins)
        self._spectra, self._shape, self._threads = to_tiles(spectra, 1), (size(channels), size(sources)), threads
        self._masks = zeros((sources, frames, tiles, LANES))
        self.masks = self._masks.reshape(sources, frames, -1)[..., :bins]
        self.covariances = zeros((tiles, sources, channels, channels, 2, LANES), np.float64)
        self._evidence = zeros((tiles, LANES), np.float64)

    def forget(self) -> None:
        """Make all sources alike, so that the next step's posteriors are its priors."""
        self.covariances[:] = 0

    def step(self, priors: np.ndarray | float) -> float:
        """Update the masks, then the covariances. Returns the mean log-likelihood of a bin, up to a constant."""
        self.masks[:] = priors
        arrays = self._masks, self.covariances, self._evidence
        in_parallel(self._threads, len(self._evidence), loops.em_step, self._spectra, *arrays, self._shape)
        _, frames, bins = self.masks.shape
        return float(self._evidence.ravel()[:bins].mean() / frames)

    def reorder(self, orders: np.ndarray) -> None:
        """Give source n of bin f what source `orders[f, n]` had."""
        bins = np.arange(len(orders))[:, None]
        self.masks[:] = self.masks[orders, :, bins].transpose(1, 2, 0)
        tiles, lanes = np.divmod(bins, LANES)
        self.covariances[tiles, np.arange(orders.shape[1]), ..., lanes] = self.covariances[tiles, orders, ..., lanes]


def masked_covariances(spectra: np.ndarray, masks: np.ndarray, threads: int = 1) -> np.ndarray:
    """Tiled sums over time of mask * x x^H / |x|^2, for masks (frames, sources, bins) that sum to one."""
    mixture = Mixture(spectra, masks.shape[1], threads)
    mixture.step(masks.swapaxes(0, 1))
    return mixture.covariances
