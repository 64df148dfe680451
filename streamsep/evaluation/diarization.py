"""The diarization error rate (DER), as NIST defines it: overlapping speech counts, and any collar does not."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array

from streamsep.errors import UsageError
from streamsep.evaluation.turn_files import Segment

COLLAR_SECONDS = 0.25  # on each side of a true turn's start and end


@dataclass(frozen=True)
class Diarization:
    """Shares of the true speaking time. The last three add up to the first."""

    error_rate: float
    missed: float
    false_alarm: float
    confusion: float


def diarization_error(
    true: Sequence[Segment],
    found: Sequence[Segment],
    start: float,
    end: float | None,
    unscored: Sequence[Segment] = (),
    collar: float = COLLAR_SECONDS,
) -> Diarization:
    """Between two times in seconds and outside the `unscored` spans, under the pairing of speakers that errs least."""
    edges = [time for segment in true for time in (segment.start, segment.end)]
    collars = [Segment("", edge - collar, edge + collar) for edge in edges] + list(unscored)
    cuts = np.unique(
        [time for each in (*true, *found, *collars) for time in (each.start, each.end)] + [start, end or 0]
    )
    is_scored = (_speaking(collars, cuts).sum(0) == 0) & (cuts[:-1] >= start) & (cuts[1:] <= (end or np.inf))
    seconds, truth, guess = np.diff(cuts) * is_scored, _speaking(true, cuts), _speaking(found, cuts)
    talking, claimed = truth.sum(0), guess.sum(0)
    total = talking @ seconds
    if not total > 0:
        raise UsageError("The true turns hold no speech in the span to score: choose another span, or other turns.")
    shared = (truth.multiply(seconds) @ guess.T).toarray()
    right = shared[linear_sum_assignment(shared, maximize=True)].sum()
    missed, false_alarm = np.maximum(talking - claimed, 0) @ seconds, np.maximum(claimed - talking, 0) @ seconds
    parts = np.array([missed, false_alarm, max(np.minimum(talking, claimed) @ seconds - right, 0)]) / total
    return Diarization(float(parts.sum()), *parts.tolist())


def _speaking(segments: Sequence[Segment], cuts: np.ndarray) -> csr_array:
    """(speakers, stretches between the cuts). It is sparse, since a day has thousands of both."""
    rows = {speaker: row for row, speaker in enumerate(dict.fromkeys(segment.speaker for segment in segments))}
    reached = dict.fromkeys(rows, 0)  # so that a speaker's turns count once where they overlap
    cells = [np.zeros(0, int)]
    for speaker, start, end in sorted(segments):
        first, last = np.maximum(np.searchsorted(cuts, (start, end)), reached[speaker])
        cells.append(rows[speaker] * len(cuts) + np.arange(first, last))
        reached[speaker] = last
    places = np.divmod(np.concatenate(cells), len(cuts))
    return csr_array((np.ones(len(places[0])), places), shape=(len(rows), len(cuts) - 1))
