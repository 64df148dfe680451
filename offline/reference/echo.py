"""The steps of echo cancellation that dereverberation.py does not have, in plain float64."""

import numpy as np


def extrapolated(signal: np.ndarray, order: int, count: int) -> np.ndarray:
    """The next samples, under the autoregressive model that Burg's method fits."""
    forward, backward, polynomial = signal, signal, np.ones(1)
    for _ in range(order):
        forward, backward = forward[1:], backward[:-1]
        reflection = -2 * forward @ backward / (forward @ forward + backward @ backward)
        forward, backward = forward + reflection * backward, backward + reflection * forward
        polynomial = np.append(polynomial, 0) + reflection * np.append(polynomial, 0)[::-1]
    for _ in range(count):
        signal = np.append(signal, -polynomial[1:] @ signal[: -order - 1 : -1])
    return signal[-count:]


def echo(played: np.ndarray, responses: np.ndarray, lead: int) -> np.ndarray:
    """(samples, microphones), from (samples, loopbacks) and (microphones, loopbacks, taps) that start at lag -lead."""
    images = [[np.convolve(sent, path) for sent, path in zip(played.T, paths, strict=True)] for paths in responses]
    return np.sum(images, 1).T[lead:][: len(played)]
