"""Real FFTs along the last axis, for frames so short that SciPy's checks take as long as the transform itself."""

import numpy as np
from scipy import fft

_LAST = (-1,)
_UNSCALED, _BY_LENGTH = 0, 2


def _direct_rfft(signal: np.ndarray) -> np.ndarray:
    return pypocketfft.r2c(signal, _LAST, True, _UNSCALED, None, 1)


def _direct_irfft(spectra: np.ndarray) -> np.ndarray:
    return pypocketfft.c2r(spectra, _LAST, 2 * spectra.shape[-1] - 2, False, _BY_LENGTH, None, 1)


rfft, irfft = fft.rfft, fft.irfft
try:  # The module is private to SciPy, so it is used only where it is there and agrees with the public one.
    from scipy.fft._pocketfft import pypocketfft

    _ramp = np.arange(8, dtype=np.float32)
    if np.allclose(_direct_rfft(_ramp), rfft(_ramp)) and np.allclose(_direct_irfft(rfft(_ramp)), _ramp, atol=1e-5):
        rfft, irfft = _direct_rfft, _direct_irfft
except (ImportError, AttributeError, TypeError, ValueError):
    pass
