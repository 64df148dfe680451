"""From samples to the spectra that a reference takes, and back."""

from collections.abc import Callable

import numpy as np
from scipy.signal import ShortTimeFFT, get_window


def through_stft(
    samples: np.ndarray, window: str, fft: int, hop: int, method: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Separate (samples, M) into (samples, N, M), by a `method` from spectra (T, M, F) to images (T, N, M, F).

    No paper gives the signal's scale, so the method gets spectra of unit mean power. `hop` divides half of `fft`.
    """
    transform = ShortTimeFFT(get_window(window, fft), hop, 1)
    spectra = transform.stft(samples.T.astype(np.float64)).transpose(2, 0, 1)
    level = np.sqrt(np.mean(np.abs(spectra) ** 2))
    images = level * method(spectra / level)
    return np.moveaxis(transform.istft(np.moveaxis(images, 0, -1), k1=len(samples)), -1, 0)
