"""The source model of NMF2D, (5) of Al Tmeme et al. 2015. With one lag and one shift it is plain NMF.

    variance[n, t, f] = sum over lag, shift, k of bases[n, lag, k, f - shift] * h[t - lag, n, shift, k]

    bases (N, lags, K, bins)    activations (T, N, lags, shifts, K)    fields (..., N, T, padded bins)

`fields` have a value for each bin of each frame, such as a gradient. `atoms` are the bases at every shift.

A frame carries its own past: activations[t, :, lag] is h[t - lag]. So any span of frames stands alone, the lags
reach across block boundaries, and every sum below is one matrix product for each source.
"""

import numpy as np

from streamsep.nmf.updates import LEAST_ACTIVATION
from streamsep.simd.algebra import NOISE_FLOOR
from streamsep.simd.tiles import LANES, tile_count


def shifted(bases: np.ndarray, shifts: int) -> np.ndarray:
    """The bases at every shift, (N, lags, shifts, K, padded bins), with zeros in the spare lanes."""
    sources, lags, count, bins = bases.shape
    atoms = np.zeros((sources, lags, shifts, count, tile_count(bins) * LANES), np.float32)
    for shift in range(min(shifts, bins)):
        atoms[:, :, shift, :, shift:bins] = bases[..., : bins - shift]
    return atoms


def pass_on(activations: np.ndarray, before: np.ndarray | None = None) -> None:
    """Copy each frame's own activations to the lags of later frames. `before` is the frame before the first."""
    for lag in range(1, activations.shape[2]):
        activations[1:, :, lag] = activations[:-1, :, lag - 1]
        if before is not None:
            activations[0, :, lag] = before[:, lag - 1]


def fill_variances(atoms: np.ndarray, activations: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (N, T, padded bins) with (5)."""
    np.matmul(_by_source(activations), _flat(atoms), out=out)
    out += np.float32(NOISE_FLOOR)


def basis_sums(fields: np.ndarray, activations: np.ndarray, bins: int) -> np.ndarray:
    """Carry gradients in the variances back to the bases: (..., N, lags, K, bins)."""
    products = _by_source(activations).swapaxes(1, 2) @ fields
    products = products.reshape(*fields.shape[:-2], *activations.shape[2:], -1)
    sums = products[..., 0, :, :bins]
    for shift in range(1, min(activations.shape[3], bins)):
        sums[..., : bins - shift] += products[..., shift, :, shift:bins]
    return sums


def activation_sums(fields: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """Carry gradients in the variances back to each frame's own activations: (..., T, N, shifts, K)."""
    products = (fields @ _flat(atoms).swapaxes(1, 2)).reshape(*fields.shape[:-1], *atoms.shape[1:4])
    sums = products[..., 0, :, :]
    for lag in range(1, atoms.shape[1]):
        sums[..., :-lag, :, :] += products[..., lag:, lag, :, :]
    return sums.swapaxes(-3, -4)


def scale_activations(activations: np.ndarray, factors: np.ndarray) -> None:
    """One multiplicative update of each frame's own activations."""
    activations[:, :, 0] = np.maximum(activations[:, :, 0] * factors, LEAST_ACTIVATION)
    pass_on(activations)


def _by_source(activations: np.ndarray) -> np.ndarray:
    return activations.reshape(*activations.shape[:2], -1).swapaxes(0, 1)


def _flat(atoms: np.ndarray) -> np.ndarray:
    return atoms.reshape(len(atoms), -1, atoms.shape[-1])
