import numpy as np
import pytest

from streamsep.simd import fourier


@pytest.mark.parametrize("rows", [(), (1,), (2,), (1, 3), (2, 2), (7,), (2, 3, 1), (19,)])
def test_any_number_of_rows_is_transformed_as_numpy_does(rows):
    signal = np.random.default_rng(0).standard_normal((*rows, 48), np.float32)
    spectra = fourier.rfft(signal)
    assert (spectra.dtype, spectra.shape) == (np.complex64, (*rows, 25))
    np.testing.assert_allclose(spectra, np.fft.rfft(signal.astype(float)), atol=1e-4)
    np.testing.assert_allclose(fourier.irfft(spectra), signal, atol=1e-5, strict=True)
