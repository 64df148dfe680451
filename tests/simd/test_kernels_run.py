import numpy as np
import pytest

from streamsep.simd.packing import pack, unpack
from tests.simd.kernels import assert_warm_up_covers


def test_a_kernel_that_the_warm_up_forgot_is_noticed_although_it_is_loaded_already():
    spectra = np.ones((1, 2, 16), np.complex64)
    unpack(pack(spectra), 16)
    with pytest.raises(AssertionError, match="_unpack"):
        assert_warm_up_covers(lambda: pack(spectra), lambda tiled: unpack(tiled, 16))
