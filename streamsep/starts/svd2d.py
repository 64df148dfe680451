"""Start the NMF2D source model by SVD2D (Al Tmeme et al. 2015, section III E), from each source or the mixture."""

import numpy as np

from streamsep.nmf import deconvolution
from streamsep.nmf.updates import FLOOR, LEAST_ACTIVATION, ratio

_FILL = 0.03  # of a factor's mean, in place of the zeros that multiplicative updates could never leave
_FITTING_ROUNDS = 12
_OVERSAMPLING = 8
LEAST_SINGULAR_VALUE = 1e-9  # of the largest. Shifts can lower the rank, and the vectors beyond it are rounding errors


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


def start_from_mixture(magnitudes: np.ndarray, bases: np.ndarray, activations: np.ndarray) -> None:
    """As the paper has it: all sources get the same singular vectors of the mixture (T, bins), of unit length."""
    _, _, lags, shifts, count = activations.shape
    frames, bins = magnitudes.shape
    for layer in range(max(lags, shifts)):
        left, values, right = np.linalg.svd(magnitudes.astype(np.float64), full_matrices=False)
        is_real = values > LEAST_SINGULAR_VALUE * values[0]
        left, right = left * is_real, right * is_real[:, None]
        in_time, in_frequency = (
            half / (np.linalg.norm(half, axis=1, keepdims=True) + 1e-30) for half in _larger_halves(left, right, count)
        )
        if layer < lags:
            bases[:, layer] = np.maximum(in_frequency, FLOOR)
        if layer < shifts:
            activations[:, :, 0, layer] = np.maximum(in_time.T[:, None], LEAST_ACTIVATION)
        magnitudes = np.pad(in_time.T @ in_frequency, ((layer + 1, 0), (layer + 1, 0)))[:frames, :bins]
    deconvolution.pass_on(activations, before=np.zeros_like(activations[0]))


def nonnegative_svd(matrix: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """NNDSVD on a randomised SVD: positive factors (rows, count) and (count, columns) of the matrix."""
    sketch = matrix @ rng.standard_normal((matrix.shape[1], count + _OVERSAMPLING), np.float32)
    span = np.linalg.qr(matrix @ (np.linalg.qr(sketch)[0].T @ matrix).T)[0]
    left, values, right = np.linalg.svd(span.T @ matrix, full_matrices=False)
    weights = np.sqrt(np.pad(values[:count], (0, max(count - len(values), 0))))
    factors = []
    for half in _larger_halves(span @ left, right, count):
        factor = half * weights[:, None]
        factors.append(factor + (_FILL * factor[0] + 1e-4 * factor.mean() + 1e-6) * rng.uniform(1, 2, factor.shape))
    return factors[0].T.astype(np.float32), factors[1].astype(np.float32)


def _larger_halves(left: np.ndarray, right: np.ndarray, count: int) -> list[np.ndarray]:
    """Of each of the first pairs of singular vectors, both positive parts or both negative ones, as `count` rows.

    The larger product of the two is the dominant singular triplet of the positive part of the pair's product.
    """
    found = min(count, len(right))
    signs = np.array([1, -1], np.float32)[:, None, None]
    lefts, rights = np.maximum(signs * left.T[:found], 0), np.maximum(signs * right[:found], 0)
    larger = (np.linalg.norm(lefts, axis=2) * np.linalg.norm(rights, axis=2)).argmax(0), np.arange(found)
    return [np.pad(halves[larger], ((0, count - found), (0, 0))) for halves in (lefts, rights)]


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
