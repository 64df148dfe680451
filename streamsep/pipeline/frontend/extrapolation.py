"""Continue a signal for a moment, by linear prediction."""

import numpy as np

from streamsep.simd.jit import kernel


@kernel
def extrapolate(signal: np.ndarray, order: int, future: np.ndarray) -> None:
    """Fill `future` from an autoregressive model of `signal`, fitted by Burg's method, which is always stable."""
    forward, backward = signal.astype(np.float64), signal.astype(np.float64)
    coefficients = np.zeros(order + 1)
    coefficients[0] = 1
    for step in range(1, order + 1):
        later, earlier = forward[step:], backward[:-step]
        reflection = -2 * (later @ earlier) / (later @ later + earlier @ earlier + 1e-100)
        for n in range(len(later)):
            later[n], earlier[n] = later[n] + reflection * earlier[n], earlier[n] + reflection * later[n]
        coefficients[: step + 1] += reflection * coefficients[step::-1]
    known = np.concatenate((signal[-order:].astype(np.float64), np.zeros(len(future))))
    for n in range(len(future)):
        for lag in range(1, order + 1):
            known[order + n] -= coefficients[lag] * known[order + n - lag]
        future[n] = known[order + n]
