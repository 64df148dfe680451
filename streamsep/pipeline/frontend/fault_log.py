"""When each microphone of a whole recording was faulty or inverted, with each verdict dated back to its cause."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.frontend.sharing import STEADY_STRETCHES
from streamsep.pipeline.frontend.watch import DEAD, left_out


@dataclass(frozen=True)
class FaultLog:
    """The arrays are (stretches, channels). Their last row also holds for any samples beyond it."""

    stretch_samples: int
    faulty: np.ndarray
    signs: np.ndarray

    def rows(self, start: int, count: int) -> np.ndarray:
        """The row of each of these samples."""
        return np.minimum(np.arange(start, start + count) // self.stretch_samples, len(self.faulty) - 1)

    def mended(self, pieces: Iterable[np.ndarray], columns: np.ndarray, mute: bool = True) -> Iterator[np.ndarray]:
        """The recording with the microphones, in these `columns`, turned round; and silent while they are faulty."""
        factors, start = self.signs * ~(self.faulty & mute), 0
        for piece in pieces:
            if (factors != 1).any():
                piece = piece.copy()
                piece[:, columns] *= factors[self.rows(start, len(piece))]
            start += len(piece)
            yield piece


def survey_faults(pieces: Iterable[np.ndarray], health: Health) -> FaultLog:
    """Listen to all of a recording's microphones, in pieces (samples, channels). `health` gets the notices."""
    watch = health.watch
    rows = [
        (
            watch.dead,
            watch.faulty,
            watch.is_heard,
            watch.sharing.shares_nothing,
            watch.polarity.signs,
            watch.polarity.is_confirmed & watch.is_heard.any(),
        )
        for piece in pieces
        for _ in watch.listen(piece)
    ]
    if not rows:
        return FaultLog(watch.stretch_samples, watch.dead[None], watch.polarity.signs[None])
    dead, faulty, is_heard, shares_nothing, signs, is_confirmed = map(np.array, zip(*rows, strict=True))
    for row in range(len(rows) - 1, 0, -1):
        signs[row - 1] = signs[row - 1] if is_confirmed[row - 1] else signs[row]
        # A fault began when the channel last shared a sound, and a noise over the sound takes longer to find.
        faulty[row - 1] |= faulty[row] & ~is_heard[row - 1]
    for row, channel in np.argwhere(faulty[1:] & ~faulty[:-1]):
        has_sound = not shares_nothing[row : row + STEADY_STRETCHES, channel].any()
        faulty[max(0, row - 2 * STEADY_STRETCHES * has_sound) : row + 1, channel] = True
    # A single dead stretch may be only a recorder that started a moment late.
    lasting = dead & (np.roll(dead, 1, 0) | np.roll(dead, -1, 0))
    for channel in np.flatnonzero(lasting.any(0)):
        health.notice(left_out(health.labels[channel], DEAD))
    return FaultLog(watch.stretch_samples, faulty | lasting, signs)
