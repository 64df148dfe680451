"""The three methods of Mitsufuji et al. 2020 in float64, with every matrix written out.

    x (T, M, F), already transformed    kernels J (O, F, M, M)    R (T, F, M, M)

A model is a dictionary of z (I, O), g (I, K), w (K, F) and h (T, K). Algorithms 1 and 2 are the case g = identity.
Diagonal, tridiagonal and full kernels all take the same steps, since (21) and (28) are (26) written for diagonals.
Our defaults differ only in what they pass: other kernels, and `weights` for the bins, which the paper has at one.
"""

from collections.abc import Callable

import numpy as np

from streamsep.geometry.steering import steering_vectors
from streamsep.simd.algebra import NOISE_FLOOR

Factors = dict[str, np.ndarray]

_OTHERS = {"z": "ik,kf,tk->io", "g": "io,kf,tk->ik", "w": "io,ik,tk->kf", "h": "io,ik,kf->tk"}


def spatial_dft(channels: int, shift: float = 0) -> np.ndarray:
    """F^H of (10), from the most negative wavenumber up, with all wavenumbers moved by `shift` steps."""
    wavenumbers = np.fft.fftshift(np.fft.fftfreq(channels)) + shift / channels
    return np.exp(-2j * np.pi * np.outer(wavenumbers, np.arange(channels))) / np.sqrt(channels)


def full_kernels(positions: np.ndarray, frequencies: np.ndarray, azimuths: np.ndarray) -> np.ndarray:
    """(8)."""
    waves = steering_vectors(positions, frequencies, azimuths)
    return np.einsum("oif,ojf->ofij", waves, waves.conj())


def diagonal_kernels(kernels: np.ndarray, transform: np.ndarray) -> np.ndarray:
    """(15) and (18)."""
    return transform @ kernels @ transform.conj().T * np.eye(len(transform))


def nearest_tridiagonal(kernel: np.ndarray) -> np.ndarray:
    """(23) for one transformed kernel, by a general semidefinite solver."""
    import cvxpy

    order = len(kernel)
    bands = np.abs(np.subtract.outer(np.arange(order), np.arange(order))) <= 1
    nearest = cvxpy.Variable((order, order), hermitian=True)
    constraints = [nearest >> 0, cvxpy.multiply(~bands, nearest) == 0]
    misfit = cvxpy.norm(cvxpy.vec(nearest - kernel * bands, order="C"))
    cvxpy.Problem(cvxpy.Minimize(misfit), constraints).solve("SCS", eps=1e-8)
    return np.asarray(nearest.value)


def group_covariances(kernels: np.ndarray, model: Factors) -> np.ndarray:
    """The terms of (27): (I, T, F, M, M)."""
    return np.einsum("ofab,io,ik,kf,tk->itfab", kernels, *(model[name] for name in "zgwh"), optimize=True)


def covariances(kernels: np.ndarray, model: Factors) -> np.ndarray:
    return group_covariances(kernels, model).sum(0) + NOISE_FLOOR * np.eye(kernels.shape[-1])


def cost(x: np.ndarray, kernels: np.ndarray, model: Factors, weights: np.ndarray) -> float:
    """(5), (19) or (25) for each bin of each frame; `weights` (F,) say how much each bin counts."""
    r = covariances(kernels, model)
    misfit = np.einsum("taf,tfab,tbf->tf", x.conj(), np.linalg.inv(r), x).real + np.linalg.slogdet(r)[1]
    return float(np.mean(misfit * weights))


def updated(name: str, x: np.ndarray, kernels: np.ndarray, model: Factors, weights: np.ndarray) -> np.ndarray:
    """One factor after its step of (26) or (28)."""
    inverse = np.linalg.inv(covariances(kernels, model))
    y = np.einsum("tfab,tbf->tfa", inverse, x)
    negative = np.einsum("tfa,ofab,tfb->tfo", y.conj(), kernels, y, optimize=True).real
    positive = np.einsum("tfab,ofba->tfo", inverse, kernels, optimize=True).real
    others = [model[other] for other in "zgwh" if other != name]
    above, below = (
        np.einsum(f"tfo,f,{_OTHERS[name]}", part, weights, *others, optimize=True) for part in (negative, positive)
    )
    return model[name] * np.sqrt(above / below)


def iterate(x: np.ndarray, kernels: np.ndarray, model: Factors, weights: np.ndarray, self_clustering: bool) -> Factors:
    """One pass of Algorithm 3, or else of Algorithm 1 or 2."""
    model = dict(model)
    for name in "zgwh" if self_clustering else "zwh":
        model[name] = updated(name, x, kernels, model, weights)
    z, g, w, h = (model[name] for name in "zgwh")
    g = g * z.sum(1, keepdims=True)
    means = np.average(w, axis=1, weights=weights)
    return {"z": z / z.sum(1, keepdims=True), "g": g / g.sum(0), "w": w / means[:, None], "h": h * g.sum(0) * means}


def wiener_filter(x: np.ndarray, kernels: np.ndarray, model: Factors, transform: np.ndarray) -> np.ndarray:
    """(16): each group's image at the microphones, (T, I, M, F)."""
    y = np.einsum("tfab,tbf->tfa", np.linalg.inv(covariances(kernels, model)), x)
    return np.einsum("am,itfab,tfb->timf", transform.conj(), group_covariances(kernels, model), y, optimize=True)


def as_published(
    spectra: np.ndarray,
    kernels: np.ndarray,
    band: Callable[[np.ndarray], np.ndarray],
    sizes: tuple[int, int, int],
    seed: int,
    cluster: Callable[[np.ndarray], np.ndarray] | None,
    loading: float,
) -> np.ndarray:
    """Algorithm 1 or 2, or with no `cluster` Algorithm 3: the images (T, N, M, F) of spectra (T, M, F).

    `kernels` are (8), and `band` gives (18) or (23) of them after the transform. `sizes` are the numbers of sources,
    bases and iterations. `cluster` gives each row of w its source.
    The paper has no `loading`, but its kernels are singular.
    """
    (sources, count, iterations), (frames, channels, bins), rng = sizes, spectra.shape, np.random.default_rng(seed)
    transform = np.fft.fft(np.eye(channels), norm="ortho").conj().T
    x, whole, load = (
        transform @ spectra,
        transform @ kernels @ transform.conj().T,
        loading * np.eye(channels),
    )  # (10), (15)
    banded, groups = band(whole) + load, count if cluster else sources
    z = rng.uniform(size=(groups, len(kernels)))
    g = np.eye(count) if cluster else rng.uniform(size=(groups, count))
    model = {"z": z, "g": g, "w": rng.uniform(size=(count, bins)), "h": rng.uniform(size=(frames, count))}
    for _ in range(iterations):
        model = iterate(x, banded, model, np.ones(bins), cluster is None)
    owners = cluster(model["w"]) if cluster else np.arange(sources)
    return np.einsum("in,timf->tnmf", np.eye(sources)[owners], wiener_filter(x, whole + load, model, transform))
