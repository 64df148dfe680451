"""Arrays as a matrix in NumPy's .npy or MATLAB's .mat, with a row or a column for each microphone."""

import io
import warnings
from typing import Any

import numpy as np

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.geometry.array import MicrophoneArray, checked_array

_NUMERIC = ("double", "single", "int16", "int32", "int64")


def from_npy(data: bytes) -> MicrophoneArray:
    file = io.BytesIO(data)
    try:
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        shape, is_by_column, dtype = read_header(file)
        matrix = np.frombuffer(file.read(), dtype).reshape(shape, order="F" if is_by_column else "C")
    except Exception:  # NumPy evaluates the header, and raises many kinds
        raise UsageError("This is not a whole .npy file of numbers: write it with numpy.save.") from None
    return _from_matrix(matrix)


def from_mat(data: bytes) -> MicrophoneArray:
    """The file's one matrix that has the shape of positions."""
    from scipy.io import loadmat, whosmat

    try:
        with warnings.catch_warnings(action="ignore"):
            names = [name for name, shape, kind in whosmat(io.BytesIO(data)) if kind in _NUMERIC and _fits(shape)]
            matrices = loadmat(io.BytesIO(data), variable_names=names) if len(names) == 1 else {}
        matrix = matrices[names[0]] if matrices else None
    except Exception:  # SciPy raises many kinds
        raise UsageError("This is not a whole MATLAB file of version 7 or older: write it with save -v7.") from None
    if matrix is None:
        found = f"several matrices, {', '.join(names):.80}," if names else "no matrix"
        raise UsageError(f"It has {found} with x, y, z for each microphone: save the positions alone.")
    return _from_matrix(matrix)


def _fits(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and min(shape) in (2, 3) and max(shape) <= limits.CHANNELS


def _from_matrix(matrix: Any) -> MicrophoneArray:
    return checked_array(matrix.T if matrix.ndim == 2 and matrix.shape[1] > 3 else matrix)
