"""When each microphone of a whole recording was faulty or inverted, with each verdict dated back to its cause."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from streamsep.pipeline.frontend.coherence import STEADY_SEGMENTS
from streamsep.pipeline.frontend.diagnosis import DEAD, left_out
from streamsep.pipeline.frontend.health import Health


@dataclass(frozen=True)
class FaultLog:
    """The arrays are (segments, channels). Their last row also holds for any samples beyond it."""

    segment_samples: int
    faulty: np.ndarray
    signs: np.ndarray

    def rows(self, start: int, count: int) -> np.ndarray:
        """The row of each of these samples."""
        return np.minimum(np.arange(start, start + count) // self.segment_samples, len(self.faulty) - 1)

    def corrected(self, pieces: Iterable[np.ndarray], columns: np.ndarray, mute: bool = True) -> Iterator[np.ndarray]:
        """Correct the polarity of the microphones in these `columns`, and `mute` them while they are faulty."""
        factors, start = self.signs * ~(self.faulty & mute), 0
        for piece in pieces:
            if (factors != 1).any():
                piece = piece.copy()
                piece[:, columns] *= factors[self.rows(start, len(piece))]
            start += len(piece)
            yield piece


def survey_faults(pieces: Iterable[np.ndarray], health: Health) -> FaultLog:
    """Check all of a recording's microphones, in pieces (samples, channels). `health` gets the notices."""
    diagnosis = health.diagnosis
    checks, polarity = diagnosis.coherence, diagnosis.polarity
    rows, is_one_room = [], False
    for _ in chain.from_iterable(map(diagnosis.push, pieces)):
        is_one_room |= checks.is_one_room
        verdicts = diagnosis.dead, diagnosis.faulty, diagnosis.is_coherent, checks.has_no_signal
        rows.append((*verdicts, polarity.signs, polarity.is_confirmed & diagnosis.is_coherent.any()))
    if not rows:
        return FaultLog(diagnosis.segment_samples, diagnosis.dead[None], diagnosis.polarity.signs[None])
    dead, faulty, is_coherent, has_no_signal, signs, is_confirmed = map(np.array, zip(*rows, strict=True))
    is_mute = diagnosis.never_sounded()
    health.may_be_silent = ~is_mute & ~faulty.any(0) & (checks.are_separate_feeds or not is_one_room)
    dead, faulty = dead & ~health.may_be_silent, faulty | is_mute
    for row in range(len(rows) - 1, 0, -1):
        signs[row - 1] = signs[row - 1] if is_confirmed[row - 1] else signs[row]
        # A fault began when the channel was last coherent, and a noise over the sound takes longer to find.
        faulty[row - 1] |= faulty[row] & ~is_coherent[row - 1]
    for row, channel in np.argwhere(faulty[1:] & ~faulty[:-1]):
        has_sound = not has_no_signal[row : row + STEADY_SEGMENTS, channel].any()
        faulty[max(0, row - 2 * STEADY_SEGMENTS * has_sound) : row + 1, channel] = True
    # A single dead segment may be only a recorder that started a moment late.
    lasting = dead & (np.roll(dead, 1, 0) | np.roll(dead, -1, 0))
    for channel in np.flatnonzero(lasting.any(0)):
        health.notice(left_out(health.labels[channel], DEAD))
    return FaultLog(diagnosis.segment_samples, faulty | lasting, signs)
