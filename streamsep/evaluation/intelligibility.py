"""ESTOI (Jensen and Taal 2016), by pystoi. It predicts how intelligible speech is, from 0 to 1."""

import warnings
from dataclasses import dataclass

import numpy as np

from streamsep import extras
from streamsep.errors import UsageError
from streamsep.evaluation.metrics import Score


@dataclass(frozen=True)
class Estoi:
    mean: float  # of `references`
    mixture: float | None  # the same of the first microphone
    references: list[float | None]  # None for one without a source


def score_estoi(
    references: np.ndarray, estimates: np.ndarray, mixture: np.ndarray | None, rate: int, pairs: list[Score]
) -> Estoi:
    """Of the sources that SDR has matched. A talker's pauses do not count."""
    pystoi = extras.require("estoi", "ESTOI")

    def of(pair: Score, signal: np.ndarray) -> float:
        try:
            with warnings.catch_warnings(action="error", category=RuntimeWarning):  # or it would return 1e-5
                return float(pystoi.stoi(references[:, pair.reference - 1].astype(float), signal, rate, extended=True))
        except (RuntimeWarning, np.exceptions.AxisError):
            raise UsageError(
                f"Reference {pair.reference} has under 0.4 s of speech, too little for ESTOI: give a longer span."
            ) from None

    each = {pair.reference: of(pair, estimates[:, pair.source - 1]) for pair in pairs}
    before = None if mixture is None else float(np.mean([of(pair, mixture) for pair in pairs]))
    return Estoi(float(np.mean([*each.values()])), before, [each.get(n + 1) for n in range(references.shape[1])])
