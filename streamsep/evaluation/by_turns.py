"""SDR gains for a conversation, with BSS Eval's filter fitted anew in each true turn.

People shift in their seats between turns, so one filter for a whole meeting would count that as distortion. All that
an output holds beyond its filtered turns is error: other talkers, noise and late reverberation, in the pauses too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamsep.evaluation.metrics import LIMIT_DB, TAPS, pairwise_sdr
from streamsep.evaluation.turn_files import Segment

_LOOKAHEAD = 64  # samples of the filter that precede the direct sound
_TAIL = 2 * TAPS  # samples after a turn that still belong to it
_WORST_DB = -10  # or an output that holds nothing of a talker would decide the mean
_MOST_WANTED = 0.9999  # of all the speech. The talkers' parts are fitted one by one, and may add up to more
_LEAST_COVERED = 0.5  # of a reference's energy, by its speaker's turns


@dataclass(frozen=True)
class ByTurns:
    """In dB over the mixture."""

    turn_sdr_gain: float  # the mean of `references`
    speech_gain: float  # of all the speech together, so muting one talker on another's output earns nothing
    references: list[float | None]  # 0 for a talker without a source; None for a reference that no turns cover


def score_by_turns(
    references: np.ndarray,
    estimates: np.ndarray,
    mixture: np.ndarray,
    turns: Sequence[Segment],
    rate: int,
    speech: np.ndarray | None = None,
) -> ByTurns | None:
    """Audio is (samples, sources), or (samples,). `speech` is the sum of the estimates, unless it is given."""
    together = estimates.sum(1) if speech is None else speech
    shares = wanted_shares(references, np.column_stack([estimates, together, mixture]), turns, rate)
    is_covered = ~np.isnan(shares[:, 0])
    if not is_covered.any():
        return None
    gains = np.full(len(shares), np.nan)
    gains[is_covered] = matched_gains(shares[is_covered, :-2], shares[is_covered, -1])[0]
    after, before = _decibels(np.minimum(shares[is_covered, -2:].sum(0), _MOST_WANTED))
    each = [None if np.isnan(gain) else gain for gain in gains.tolist()]
    return ByTurns(float(np.nanmean(gains)), float(max(after - before, -LIMIT_DB)), each)


def matched_gains(of_sources: np.ndarray, of_mixture: np.ndarray) -> tuple[np.ndarray, dict[int, int]]:
    """From `wanted_shares`: each talker's gain, and the source of each who has one, for the best mean."""
    table = (_decibels(of_sources) - _decibels(of_mixture)[:, None]).clip(_WORST_DB)
    talkers, sources = linear_sum_assignment(table, maximize=True)
    gains = np.zeros(len(table))
    gains[talkers] = table[talkers, sources]
    return gains, dict(zip(talkers.tolist(), sources.tolist(), strict=True))


def wanted_shares(references: np.ndarray, signals: np.ndarray, turns: Sequence[Segment], rate: int) -> np.ndarray:
    """The share of each signal's energy that is each talker, (references, signals). NaN without turns."""
    shares = np.full((references.shape[1], signals.shape[1]), np.nan)
    for column, spans in _spans_of(references, turns, rate).items():
        shares[column] = 0
        for span in spans:
            early = np.pad(references[span, column], (0, _LOOKAHEAD))[_LOOKAHEAD:, None]
            if len(early) > TAPS and early.any():
                sdr = pairwise_sdr(early, signals[span])[0]
                shares[column] += np.square(signals[span], dtype=float).sum(0) / (1 + 10 ** (-sdr / 10))
    return shares / np.maximum(np.square(signals, dtype=float).sum(0), 1e-300)


def _spans_of(references: np.ndarray, turns: Sequence[Segment], rate: int) -> dict[int, list[slice]]:
    """Each reference gets the turns of the speaker who talks while it sounds, whatever their name or order."""
    by_speaker: dict[str, list[Segment]] = {}
    for turn in sorted(turns):
        by_speaker.setdefault(turn.speaker, []).append(turn)
    spans = [list(_joined(own, rate)) for own in by_speaker.values()]
    energy = np.square(references, dtype=float)
    covered = np.zeros((len(spans), references.shape[1]))
    for row, own in zip(covered, spans, strict=True):
        row += sum(energy[span].sum(0) for span in own)
    covered /= np.maximum(energy.sum(0), 1e-300)
    pairs = zip(*linear_sum_assignment(covered, maximize=True), strict=True)
    return {int(column): spans[speaker] for speaker, column in pairs if covered[speaker, column] >= _LEAST_COVERED}


def _joined(turns: list[Segment], rate: int) -> Iterator[slice]:
    """One speaker's turns in samples. Those that touch are one, so that no sample counts twice."""
    first = last = 0
    for turn in turns:
        if (start := int(turn.start * rate)) >= last:
            yield slice(first, last)
            first = start
        last = max(last, int(turn.end * rate) + _TAIL)
    yield slice(first, last)


def _decibels(wanted: np.ndarray) -> np.ndarray:
    return 10 * np.log10((wanted + 1e-20) / np.maximum(1 - wanted, 1e-14))
