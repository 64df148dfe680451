"""Run the manual's own formula, so that what is checked is what readers see."""

from pathlib import Path
from typing import Any

import numpy as np

from streamsep import Analysis

PAGE = Path(__file__).parents[2] / "docs" / "analysis.md"


def rebuilding_error_db(result: Analysis) -> float:
    """The energy of what `rebuild` gets wrong, relative to that of the audio."""
    text = PAGE.read_text("utf-8")
    start = text.index("def rebuild(")
    names: dict[str, Any] = {"np": np}
    exec(text[start : text.index("\n\n\n", start)], names)
    errors = names["rebuild"](result) - result.audio
    return float(10 * np.log10(np.sum(errors**2) / np.sum(np.square(result.audio, dtype=float))))
