"""The multiplicative MM update of Itakura-Saito NMF (Févotte and Idier 2011), with a memory of past frames.

    parameter <- parameter * sqrt(negative / positive),    where the cost's gradient is positive - negative

`gradients` and `past` both stack two arrays shaped like the parameter. A gradient's are its negative and its
positive part. The past's are the sums of parameter^2 * negative and of positive, which is all that the
majoriser needs of frames that are gone.
"""

import numpy as np

from streamsep.simd.tiles import zeros

# Multiplicative updates can never leave zero.
FLOOR = 1e-9
LEAST_ACTIVATION = 1e-13

FIRST_UPDATES = 4  # of a new frame's activations, with exponent 1 and all else held


def no_past(parameter: np.ndarray) -> np.ndarray:
    """The `past` of a parameter that has seen no frames."""
    return zeros((2, *parameter.shape), parameter.dtype)


def update(parameter: np.ndarray, gradients: np.ndarray, past: np.ndarray) -> None:
    """Move the parameter, in place, to the minimum of the majoriser over the present and the past frames."""
    parameter[:] = np.maximum(np.sqrt(ratio((parameter**2 * gradients[0] + past[0], gradients[1] + past[1]))), FLOOR)


def remember(parameter: np.ndarray, gradients: np.ndarray, past: np.ndarray) -> None:
    """Add the majoriser of the frames that gave these gradients to `past`."""
    past[0] += parameter**2 * gradients[0]
    past[1] += gradients[1]


def rescale(parameter: np.ndarray, past: np.ndarray, factor: np.ndarray) -> None:
    """Multiply the parameter by `factor` when another factor of the model is being divided by it."""
    parameter *= factor
    past[0] *= factor
    past[1] /= factor


def ratio(parts: np.ndarray | tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """A gradient's negative part over its positive part."""
    return parts[0] / (parts[1] + 1e-30)
