"""The noise floor of each bin, and the speech presence probability that follows from it."""

from math import exp, inf
from typing import Any, Protocol

import numpy as np

from streamsep.conversation.config import FloorTuning
from streamsep.simd.flat import flat_reals
from streamsep.simd.jit import inlined, kernel
from streamsep.simd.lanes import if_greater, lane_sum, maximum
from streamsep.simd.tiles import Reals, zeros
from streamsep.simd.views import real_heap

_SKIPPED = 2  # the first samples of the power, whose frames hold the silence before the start


class NoiseFloor(Protocol):
    """Tracks the noise's power. Arrays are float32, with a value for each bin of whole tiles."""

    level: np.ndarray  # zero until it is known

    def update(self, power: np.ndarray, presence: Reals, snr: np.ndarray) -> None:
        """Learn from one frame. Fill in its `presence`, 0 at the floor and 1 well above it, and its power over that."""

    def reset(self, level: np.ndarray | None = None) -> None:
        """Start again, from an earlier `level` if there is one."""


@inlined
def _minimum(one: Any, other: Any) -> Any:
    return if_greater(one, other, other, one)


@kernel
def _smooth_and_compare(
    power: np.ndarray,
    level: np.ndarray,
    values: tuple[float, ...],
    smooth: np.ndarray,
    presence: Reals,
    snr: np.ndarray,
) -> None:
    """Move the `smooth` power towards one frame's `power`, and fill in its `presence` and `snr` over the floor."""
    (step, leakage, noise_snr, speech_snr), peak, is_known = values, power[0], level[0] > 0
    for f in range(len(power)):
        peak = max(peak, power[f])
    now, floor, mean = flat_reals(power), flat_reals(level), flat_reals(smooth)
    above, ratio = flat_reals(presence), flat_reals(snr)
    for tile in range(len(now)):
        mean[tile] += (now[tile] - mean[tile]) * step
        rise = (now[tile] / maximum(floor[tile], leakage * peak) - noise_snr) / (speech_snr - noise_snr)
        above[tile] = _minimum(maximum(rise, 0), 1) if is_known else 0.0
        ratio[tile] = now[tile] / floor[tile] if is_known else 0.0


@kernel
def _find_level(history: np.ndarray, count: int, quantile: float, recent: int, level: np.ndarray) -> None:
    """Each bin's `quantile` in a ring of samples (kept, bins), of which there have been `count`.

    The `level` is no less than the least of the `recent` samples, once there are more than those.
    """
    samples, floor, kept = flat_reals(history), flat_reals(level), min(count, len(history))
    tiles, rank, latest, total = len(floor), int(quantile * kept), (count - 1) % len(history), 0.0
    # The lowest so far, in order after a zero. They go back and forth between two rows: in place, LLVM would store
    # only those that change, which on some processors takes ten times as long.
    lowest = real_heap(2, rank + 2)
    for tile in range(tiles):
        total += samples[latest * tiles + tile]
        least, row = samples[latest * tiles + tile] * int(count > recent), latest
        for place in range(rank + 2):
            lowest[0, place] = lowest[1, place] = inf if place else 0.0
        for age in range(kept):
            value, before, after = samples[row * tiles + tile], lowest[age % 2], lowest[1 - age % 2]
            for place in range(rank + 1):
                after[place + 1] = _minimum(before[place + 1], maximum(before[place], value))
            if age < recent:
                least = _minimum(least, value)
            row = row - 1 if row else len(history) - 1
        floor[tile] = maximum(lowest[kept % 2, rank + 1], least)
    for tile in range(tiles):
        floor[tile] += 1e-10 * lane_sum(total) / len(level) + 1e-30


class QuantileFloor:
    """A `NoiseFloor` that is a low quantile of the smoothed power over the last few seconds."""

    def __init__(self, bins: int, frame_seconds: float, tuning: FloorTuning) -> None:
        step = 1 - exp(-frame_seconds / tuning.smoothing_seconds)
        self._tuning, self._values = tuning, tuple(map(float, (step, tuning.leakage, *tuning.presence_snr)))
        self._stride = max(1, round(tuning.sampling_seconds / frame_seconds))
        seconds = tuning.update_seconds, tuning.minimum_seconds, tuning.history_seconds
        self._interval, self._recent, kept = (max(1, round(each / frame_seconds / self._stride)) for each in seconds)
        self._history, self._smooth, self.level = zeros((max(2, kept), bins)), zeros((bins,)), zeros((bins,))
        self._frames = 0
        self._renew(1)  # so that no kernel compiles later
        self.reset()

    def update(self, power: np.ndarray, presence: Reals, snr: np.ndarray) -> None:
        _smooth_and_compare(power, self.level, self._values, self._smooth, presence, snr)
        self._frames += 1
        if self._frames % self._stride == 0 and (count := self._frames // self._stride - _SKIPPED) > 0:
            kept = len(self._history)
            self._history[(count - 1) % kept] = self._smooth
            interval = self._interval * (1 + (count > kept))  # a full history changes slowly
            if count % interval == 0 or count < interval:
                self._renew(count)
                np.divide(power, self.level, out=snr)

    def reset(self, level: np.ndarray | None = None) -> None:
        """A level counts as one second of history, so it soon gives way if the room is now louder."""
        self.level[:], self._smooth[:], self._frames = 0, 0, 0
        if level is not None and level.all():
            count = max(1, len(self._history) // round(self._tuning.history_seconds))
            self._history[:count], self.level[:], self._smooth[:] = level, level, level
            self._frames = (count + _SKIPPED) * self._stride

    def _renew(self, count: int) -> None:
        _find_level(self._history, count, self._tuning.quantile, self._recent, self.level)
