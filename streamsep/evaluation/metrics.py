"""BSS Eval (Vincent et al. 2006) and scale-invariant SDR (Le Roux et al. 2019), through fast_bss_eval.

Audio is (samples, sources). Only the library's pairwise functions are used: the others fail under NumPy 2, and its
`si_` functions need PyTorch. SI-SDR is SDR with a filter of one tap.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamsep import extras, machine
from streamsep.errors import UsageError

# It would import PyTorch wherever that is installed, which takes seconds and fails without an undeclared package.
fast_bss_eval = extras.import_without("fast_bss_eval", "torch")

TAPS = 512
LIMIT_DB = 100.0  # a perfect or a silent estimate scores plus or minus this
WINDOW_SECONDS = 2.0
_LEAST_STEP_SECONDS = 0.25
_MOST_WINDOWS = 120
_PAUSE_DB = -25  # a window this far below a reference's mean power is a pause
_BYTES_FOR_A_PAIR = 75  # for each sample of a pair of signals, as measured when the FFT is padded most
_LOADING = 1e-10  # keeps band-limited and repeated references solvable


@dataclass(frozen=True)
class Score:
    """One reference against the source matched to it, both counted from 1. A gain is over the mixture. In dB."""

    reference: int
    source: int
    sdr: float
    sir: float
    sar: float
    si_sdr: float
    sdr_gain: float | None
    si_sdr_gain: float | None


METRICS = {
    "sdr": "SDR",
    "sir": "SIR",
    "sar": "SAR",
    "si_sdr": "SI-SDR",
    "sdr_gain": "SDR gain",
    "si_sdr_gain": "SI-SDR gain",
}


def _check_span(samples: int, references: int, estimates: int) -> None:
    """Refuse a span too short for the filters to mean anything, or too long for memory."""
    least = 4 * TAPS * references
    if samples < least:
        raise UsageError(f"There are only {samples} samples to score: give a span of at least {least}.")
    pairs = (references + 1) * (max(references, estimates) + 1)
    if _BYTES_FOR_A_PAIR * pairs * samples + 24 * (TAPS * references) ** 2 > machine.memory_bytes():
        raise UsageError(
            "Scoring this much audio at once would not fit in memory: choose a part, as --from and --to do."
        )


def score(references: np.ndarray, estimates: np.ndarray, mixture: np.ndarray | None = None) -> list[Score]:
    """The one assignment with the best mean SDR. Silent references and whatever is left over get no score."""
    _check_span(len(references), references.shape[1], estimates.shape[1])
    sounding = np.flatnonzero(references.any(0))
    if not len(sounding):
        raise UsageError("Every reference is silent in the span to score: choose another span, or other references.")
    if not estimates.shape[1]:
        return []
    references = references[:, sounding]
    candidates = estimates if mixture is None else np.column_stack([estimates, mixture])
    sdr, si_sdr = pairwise_sdr(references, candidates, TAPS), pairwise_sdr(references, candidates, 1)
    rows, columns = linear_sum_assignment(sdr[:, : estimates.shape[1]], maximize=True)
    sars = [_sar(references, estimates[:, column]) for column in columns]
    return [
        Score(
            reference=int(sounding[row]) + 1,
            source=int(column) + 1,
            sdr=float(sdr[row, column]),
            sir=_sir(sdr[row, column], sar),
            sar=sar,
            si_sdr=float(si_sdr[row, column]),
            sdr_gain=None if mixture is None else float(sdr[row, column] - sdr[row, -1]),
            si_sdr_gain=None if mixture is None else float(si_sdr[row, column] - si_sdr[row, -1]),
        )
        for row, column, sar in zip(rows, columns, sars, strict=True)
    ]


def means(scores: list[Score]) -> dict[str, float | None]:
    values = {metric: [getattr(each, metric) for each in scores] for metric in METRICS}
    return {
        metric: None if None in column or not column else float(np.mean(column)) for metric, column in values.items()
    }


def gain_over_time(
    references: np.ndarray, estimates: np.ndarray, mixture: np.ndarray, rate: int, scores: list[Score]
) -> tuple[np.ndarray, np.ndarray]:
    """The middles of sliding windows in seconds, and the SDR gain in each, (windows, scores); NaN in a pause.

    The assignment of `scores` holds throughout, so talkers that swap outputs show as a fall.
    """
    length = min(len(mixture), max(round(WINDOW_SECONDS * rate), 4 * TAPS))
    step = max(round(_LEAST_STEP_SECONDS * rate), (len(mixture) - length) // _MOST_WINDOWS)
    length = max(length, step)
    starts = np.arange(0, len(mixture) - length + 1, step)
    gains = np.full((len(starts), len(scores)), np.nan)
    for column, pair in enumerate(scores):
        reference = references[:, [pair.reference - 1]]
        candidates = np.column_stack([estimates[:, pair.source - 1], mixture])
        pause = reference.var(dtype=float) * 10 ** (_PAUSE_DB / 10)
        for row, start in enumerate(starts):
            window = slice(start, start + length)
            if reference[window].var(dtype=float) > pause:
                ((after, before),) = pairwise_sdr(reference[window], candidates[window], TAPS)
                gains[row, column] = after - before
    return (starts + length / 2) / rate, gains


def _rows(audio: np.ndarray) -> np.ndarray:
    """As the library takes it; at full scale, because it treats very quiet signals as zero."""
    rows = np.array(audio.T, float, order="C")
    return rows / np.maximum(np.abs(rows).max(1, keepdims=True), 1e-300)


def pairwise_sdr(references: np.ndarray, estimates: np.ndarray, taps: int = TAPS) -> np.ndarray:
    """In dB, (references, estimates)."""
    return -fast_bss_eval.sdr_loss(
        _rows(estimates), _rows(references), taps, clamp_db=LIMIT_DB, load_diag=_LOADING, pairwise=True
    )


def _sar(references: np.ndarray, estimate: np.ndarray) -> float:
    """SAR does not depend on the assignment, so it is no matter that the library makes its own, by SIR."""
    if not estimate.any():
        return -LIMIT_DB
    _, _, sar, _ = fast_bss_eval.bss_eval_sources(
        _rows(references), _rows(estimate[:, None]), TAPS, clamp_db=LIMIT_DB, load_diag=_LOADING
    )
    return float(sar[0])


def _sir(sdr: float, sar: float) -> float:
    """Target, interference and artefacts are orthogonal, so SDR and SAR give the shares of all three."""
    if sdr <= -LIMIT_DB:
        return -LIMIT_DB
    target, without_artefacts = (1 / (1 + 10 ** (-ratio / 10)) for ratio in (sdr, sar))
    interference = max(without_artefacts - target, 10 ** (-LIMIT_DB / 10))
    return float(10 * np.log10(target / interference))
