"""A meeting's scores. A talker's direct sound may be filtered anew in each turn, and all the rest is error."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from offline.data import RATE
from streamsep.evaluation import diarization
from streamsep.evaluation.metrics import TAPS, pairwise_sdr
from streamsep.evaluation.turn_files import Segment

_LOOKAHEAD = 64  # samples that the filter may have
_WORST_DB = -10

Turns = list[dict[str, Any]]


def gains(
    references: np.ndarray, turns: Turns, outputs: np.ndarray, mixture: np.ndarray
) -> tuple[np.ndarray, dict[int, int]]:
    """Each talker's SDR gain in dB, which is 0 for one without an output; and the output of each who has one."""
    heard = np.column_stack([outputs, mixture]).astype(float)
    target = np.full((references.shape[1], heard.shape[1]), 1e-20)
    for turn in turns:
        span, talker = slice(int(RATE * turn["start"]), int(RATE * turn["end"]) + 2 * TAPS), turn["talker"] - 1
        early = np.pad(references[span, talker], (0, _LOOKAHEAD))[_LOOKAHEAD:, None]
        target[talker] += np.square(heard[span]).sum(0) / (1 + 10 ** (-pairwise_sdr(early, heard[span])[0] / 10))
    sdr = 10 * np.log10(target / np.maximum(np.square(heard).sum(0) - target, 1e-14))
    table = (sdr[:, :-1] - sdr[:, -1:]).clip(_WORST_DB)
    served = dict(zip(*(each.tolist() for each in linear_sum_assignment(table, maximize=True)), strict=True))
    return np.array([table[talker, served[talker]] if talker in served else 0 for talker in range(len(table))]), served


def diarization_error(turns: Turns, found: list[tuple[str, float, float]]) -> float:
    true = [Segment(str(turn["talker"]), turn["start"], turn["end"]) for turn in turns]
    return diarization.diarization_error(true, [Segment(*each) for each in found], 0, None).error_rate
