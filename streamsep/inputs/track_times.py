"""Put a track's decoded frames at the times that its container gives them."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamsep.inputs.reader import silence

_FRAMES_AHEAD = 8  # that must agree, since one wrong timestamp is no gap
_ROUNDING_SECONDS = 0.0015  # Matroska counts in milliseconds
_LEAST_STEP_SECONDS = 0.005
_JITTER_SECONDS = 0.1  # of recorders that stamp each frame as it arrives, and how far their clocks may drift
_LONGEST_OVERLAP_SECONDS = 1.0  # further back, the clock has started again, as in files that were joined


class Frame(NamedTuple):
    time: float | None  # in seconds, on the container's clock
    samples: np.ndarray  # float32 (samples, channels)


def at_their_times(
    frames: Iterator[Frame], rate: int, start: float, longest_gap: float, warn: Callable[[float, str], None]
) -> Iterator[np.ndarray]:
    """The samples from `start`, with silence in each gap and without overlaps. `warn` gets their times and kinds."""
    ahead = deque(islice(frames, _FRAMES_AHEAD))
    position = surplus = 0  # where the next frame would follow on; samples of an overlap that are still to be dropped
    earlier = 0.0
    while ahead:
        time, samples = ahead[0]
        if time is not None:
            due = start + position / rate
            delays = _delays(ahead, due, rate)
            shift, earlier = _shift(delays, earlier, len(samples), rate), delays[0]
            if shift:
                position, earlier, seconds = position + shift, earlier - shift / rate, shift / rate
                if not -_LONGEST_OVERLAP_SECONDS <= seconds <= longest_gap:
                    warn(due, f"its clock jumps by {seconds:.0f} s, which is ignored")
                elif shift > 0:
                    warn(due, f"a gap of {seconds:.2f} s is filled with silence")
                    yield from silence(shift, samples.shape[1])
                else:
                    warn(due, "frames that overlap are left out")
                    surplus -= shift
        yield samples[surplus:]
        position, surplus = position + len(samples), max(surplus - len(samples), 0)
        ahead.popleft()
        ahead.extend(islice(frames, 1))


def _delays(frames: deque[Frame], due: float, rate: int) -> list[float]:
    """By how many seconds each frame is stamped later than it would come if they all followed on."""
    delays = []
    for time, samples in frames:
        if time is not None:
            delays.append(time - due)
        due += len(samples) / rate
    return delays


def _shift(delays: list[float], earlier: float, frame_length: int, rate: int) -> int:
    """The samples that are missing before the first of these frames; if negative, that are too many."""
    least, most = min(delays), max(delays)
    agreed = max(least, 0) + min(most, 0)
    is_clean_step = len(delays) == _FRAMES_AHEAD and most - least < _ROUNDING_SECONDS < abs(delays[0] - earlier)
    if abs(agreed) < (_LEAST_STEP_SECONDS if is_clean_step else _JITTER_SECONDS):
        return 0
    # What is lost is mostly whole frames, and then the tracks stay in step to the sample.
    whole = round(agreed * rate / frame_length) * frame_length
    return whole if abs(whole / rate - agreed) < _ROUNDING_SECONDS else round(agreed * rate)
