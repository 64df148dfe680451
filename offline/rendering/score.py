"""A scene's score: the gain in BSS Eval's SDR, as `streamsep evaluate` computes it."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamsep.evaluation.metrics import pairwise_sdr


def improvement(references: np.ndarray, estimates: np.ndarray, mixture: np.ndarray) -> np.ndarray:
    """In dB for each reference, under the best assignment. Sources are (sources, samples), the mixture (samples,)."""
    after, before = (pairwise_sdr(references.T, heard) for heard in (estimates.T, mixture[:, None]))
    return (after - before)[linear_sum_assignment(after, maximize=True)]
