"""How far an array has turned, counter-clockwise, at each time of a recording."""

import os
from typing import Any

import numpy as np

from streamsep.textfiles import read_rows


def described_headings(given: Any) -> np.ndarray:
    """Rows of (seconds, degrees) by time, from a file's name or from such rows."""
    if isinstance(given, str | os.PathLike):
        given = [row.cells for row in read_rows(given)[1:]]
    return np.array(given, float)
