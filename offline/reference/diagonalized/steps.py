"""Steps shared by the references of the FastMNMF family, in float64.

x (T, M, F)    Q (F, M, M)    power, variance (T, M, F)
"""

import numpy as np

from streamsep.methods.diagonalized.loops.covariances import LOADING
from streamsep.simd.algebra import NOISE_FLOOR


def data_covariances(x: np.ndarray, is_loaded: bool) -> np.ndarray:
    """x x^H, (T, F, M, M). If `is_loaded`, as the kernels load it."""
    noise = (LOADING * np.sum(np.abs(x) ** 2, axis=1) + NOISE_FLOOR) * is_loaded
    return np.einsum("tif,tjf->tfij", x, x.conj()) + noise[..., None, None] * np.eye(x.shape[1])


def projected_power(x: np.ndarray, q: np.ndarray, is_loaded: bool = True) -> np.ndarray:
    return np.einsum("fmi,tfij,fmj->tmf", q, data_covariances(x, is_loaded), q.conj(), optimize=True).real


def weighted_covariances(x: np.ndarray, variance: np.ndarray, is_loaded: bool = True) -> np.ndarray:
    """V[m] = sum_t x x^H / variance[t, m]: (M, F, M, M)."""
    return np.einsum("tfij,tmf->mfij", data_covariances(x, is_loaded), 1 / variance, optimize=True)


def iterative_projection(q: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Each row of Q in turn, given the mean weighted covariances (Ono 2011)."""
    q = q.copy()
    for m, covariance in enumerate(covariances):
        column = np.linalg.inv(q @ covariance)[:, :, m]
        norm = np.einsum("fi,fij,fj->f", column.conj(), covariance, column).real
        q[:, m] = column.conj() / np.sqrt(norm)[:, None]
    return q


def cost(
    x: np.ndarray, q: np.ndarray, variance: np.ndarray, weights: np.ndarray | None = None, is_loaded: bool = True
) -> float:
    """The negative log-likelihood for each bin of each frame; `weights` (F,) say how much each bin counts."""
    misfit = np.sum(projected_power(x, q, is_loaded) / variance + np.log(variance), axis=1).mean(0)
    return float(np.average(misfit - 2 * np.linalg.slogdet(q)[1], weights=weights))


def wiener_filter(x: np.ndarray, q: np.ndarray, source_variances: np.ndarray) -> np.ndarray:
    """Each source's image (T, N, M, F), from its share (T, N, M, F) of each variance."""
    shares = source_variances / source_variances.sum(1, keepdims=True)
    return np.einsum("fim,tnmf,tmf->tnif", np.linalg.inv(q), shares, np.einsum("fmj,tjf->tmf", q, x), optimize=True)
