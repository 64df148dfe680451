"""Real FFTs along the last axis, for frames so short that SciPy's checks take as long as the transform itself."""

import numpy as np
from scipy import fft

_LAST = (-1,)
_UNSCALED, _BY_LENGTH = 0, 2
_ROWS_AT_ONCE = 4  # which SciPy transforms in about the time of one


def _filled_up(rows: np.ndarray) -> np.ndarray | None:
    """A copy with zeros for as many further rows as make it quicker to transform; None if none would."""
    count = rows.size // rows.shape[-1]
    if count % _ROWS_AT_ONCE < 2 or count > 4 * _ROWS_AT_ONCE:
        return None
    filled = np.zeros((count - count % -_ROWS_AT_ONCE, rows.shape[-1]), rows.dtype)
    filled[:count] = rows.reshape(count, -1)
    return filled


def _direct_rfft(signal: np.ndarray) -> np.ndarray:
    if (filled := _filled_up(signal)) is not None:
        return _like(signal, _direct_rfft(filled))
    return pypocketfft.r2c(signal, _LAST, True, _UNSCALED, None, 1)


def _direct_irfft(spectra: np.ndarray) -> np.ndarray:
    if (filled := _filled_up(spectra)) is not None:
        return _like(spectra, _direct_irfft(filled))
    return pypocketfft.c2r(spectra, _LAST, 2 * spectra.shape[-1] - 2, False, _BY_LENGTH, None, 1)


def _like(given: np.ndarray, transformed: np.ndarray) -> np.ndarray:
    return transformed[: given.size // given.shape[-1]].reshape(*given.shape[:-1], -1)


rfft, irfft = fft.rfft, fft.irfft
try:  # The module is private to SciPy, so it is used only where it is there and agrees with the public one.
    from scipy.fft._pocketfft import pypocketfft

    _ramp = np.arange(8, dtype=np.float32)
    if np.allclose(_direct_rfft(_ramp), rfft(_ramp)) and np.allclose(_direct_irfft(rfft(_ramp)), _ramp, atol=1e-5):
        rfft, irfft = _direct_rfft, _direct_irfft
except (ImportError, AttributeError, TypeError, ValueError):
    pass
