"""Start the NMF2D source model from each source's spectrogram: SVD2D (Al Tmeme et al. 2015, section III E)."""

import numpy as np

from streamsep.nmf import deconvolution
from streamsep.nmf.updates import FLOOR, ratio

_FILL = 0.03  # of a factor's mean, in place of the zeros that multiplicative updates could never leave
_FITTING_ROUNDS = 12
_OVERSAMPLING = 8


def start_source_model(
    powers: np.ndarray, bases: np.ndarray, activations: np.ndarray, rng: np.random.Generator
) -> None:
    """Fill `bases` and `activations`, in the layouts of deconvolution.py, from `powers` (N, T, bins)."""
    _, _, lags, shifts, count = activations.shape
    for source, power in enumerate(powers):
        magnitudes = np.sqrt(power)
        for layer in range(max(lags, shifts)):
            in_time, in_frequency = nonnegative_svd(magnitudes, count, rng)
            if layer < lags:
                bases[source, layer] = in_frequency**2 / lags
            if layer < shifts:
                activations[:, source, :, layer] = in_time[:, None] ** 2 / shifts
            later = np.pad(in_time, ((layer + 1, 0), (0, 0)), "edge")[: len(power)]
            magnitudes = later @ np.pad(in_frequency, ((0, 0), (layer + 1, 0)), "edge")[:, : power.shape[1]]
    deconvolution.pass_on(activations, before=np.zeros_like(activations[0]))
    _fit(powers, bases, activations)


def nonnegative_svd(matrix: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """NNDSVD on a randomised SVD: positive factors (rows, count) and (count, columns) of the matrix."""
    sketch = matrix @ rng.standard_normal((matrix.shape[1], count + _OVERSAMPLING), np.float32)
    span = np.linalg.qr(matrix @ (np.linalg.qr(sketch)[0].T @ matrix).T)[0]
    left, values, right = np.linalg.svd(span.T @ matrix, full_matrices=False)
    found = min(count, len(values))
    signs = np.array([1, -1], np.float32)[:, None, None]
    lefts, rights = np.maximum(signs * (span @ left).T[:found], 0), np.maximum(signs * right[:found], 0)
    larger = (np.linalg.norm(lefts, axis=2) * np.linalg.norm(rights, axis=2)).argmax(0), np.arange(found)
    factors = []
    for halves in lefts, rights:
        factor = np.pad(halves[larger] * np.sqrt(values[:found, None]), ((0, count - found), (0, 0)))
        factors.append(factor + (_FILL * factor[0] + 1e-4 * factor.mean() + 1e-6) * rng.uniform(1, 2, factor.shape))
    return factors[0].T.astype(np.float32), factors[1].astype(np.float32)


def _fit(powers: np.ndarray, bases: np.ndarray, activations: np.ndarray) -> None:
    """The SVD fits the loud bins alone: Itakura-Saito updates bring in the rest."""
    bins, shifts = powers.shape[2], activations.shape[3]
    atoms = deconvolution.shifted(bases, shifts)
    fields = np.zeros((2, *powers.shape[:2], atoms.shape[-1]), np.float32)

    def gradients() -> np.ndarray:
        deconvolution.fill_variances(atoms, activations, fields[1])
        np.reciprocal(fields[1], out=fields[1])
        np.multiply(powers, fields[1, ..., :bins], out=fields[0, ..., :bins])
        fields[0] *= fields[1]
        return fields

    for _ in range(_FITTING_ROUNDS):
        np.maximum(bases * ratio(deconvolution.basis_sums(gradients(), activations, bins)), FLOOR, out=bases)
        atoms = deconvolution.shifted(bases, shifts)
        deconvolution.scale_activations(activations, ratio(deconvolution.activation_sums(gradients(), atoms)))
