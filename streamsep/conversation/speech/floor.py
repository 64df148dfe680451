"""The noise floor of each bin, and the speech presence probability that follows from it."""

from typing import Protocol

import numpy as np

from streamsep.conversation.config import FloorTuning
from streamsep.simd.jit import kernel

_SKIPPED = 2  # the first samples of the power, whose frames hold the silence before the start


class NoiseFloor(Protocol):
    """Tracks the noise's power. Arrays are float32 (bins,)."""

    level: np.ndarray  # zero until it is known

    def update(self, power: np.ndarray) -> np.ndarray:
        """Learn from one frame, and return each bin's speech presence: 0 at the floor, and 1 well above it."""

    def reset(self, level: np.ndarray | None = None) -> None:
        """Start again, from an earlier `level` if there is one."""


@kernel
def _smooth_and_compare(
    power: np.ndarray, level: np.ndarray, values: tuple[float, ...], smooth: np.ndarray, presence: np.ndarray
) -> None:
    """Move the `smooth` power towards one frame's `power`, and fill in each bin's `presence` over the floor."""
    (step, leakage, noise_snr, speech_snr), side_lobes = values, 0.0
    for f in range(len(power)):
        side_lobes = max(side_lobes, leakage * power[f])
    for f in range(len(power)):
        smooth[f] += np.float32(step) * (power[f] - smooth[f])
        if level[f] > 0:
            presence[f] = min(max((power[f] / max(level[f], side_lobes) - noise_snr) / (speech_snr - noise_snr), 0), 1)


class QuantileFloor:
    """A `NoiseFloor` that is a low quantile of the smoothed power over the last few seconds."""

    def __init__(self, bins: int, frame_seconds: float, tuning: FloorTuning) -> None:
        step = 1 - np.exp(-frame_seconds / tuning.smoothing_seconds)
        self._tuning, self._values = tuning, tuple(map(float, (step, tuning.leakage, *tuning.presence_snr)))
        self._stride = max(1, round(tuning.sampling_seconds / frame_seconds))
        seconds = tuning.update_seconds, tuning.minimum_seconds, tuning.history_seconds
        self._interval, self._recent, kept = (max(1, round(each / frame_seconds / self._stride)) for each in seconds)
        self._history = np.zeros((bins, max(2, kept)), np.float32)
        self._smooth, self.level = np.zeros((2, bins), np.float32)
        self._frames = 0

    def update(self, power: np.ndarray) -> np.ndarray:
        presence = np.zeros(power.shape, power.dtype)
        _smooth_and_compare(power, self.level, self._values, self._smooth, presence)
        self._frames += 1
        if self._frames % self._stride == 0:
            self._sample(self._frames // self._stride - _SKIPPED)
        return presence

    def reset(self, level: np.ndarray | None = None) -> None:
        """A level counts as one second of history, so it soon gives way if the room is now louder."""
        self._history[:], self.level[:], self._smooth[:], self._frames = 0, 0, 0, 0
        if level is not None and level.all():
            count = max(1, self._history.shape[1] // round(self._tuning.history_seconds))
            self._history[:, :count], self.level[:], self._smooth[:] = level[:, None], level, level
            self._frames = (count + _SKIPPED) * self._stride

    def _sample(self, count: int) -> None:
        self._history[:, (count - 1) % self._history.shape[1]] = self._smooth
        interval = self._interval * (1 + (count > self._history.shape[1]))  # a full history changes slowly
        if count > 0 and (count % interval == 0 or count < interval):
            kept = self._history[:, :count]
            rank = int(self._tuning.quantile * kept.shape[1])
            latest = self._history[:, np.arange(max(count - self._recent, 0), count) % self._history.shape[1]]
            level = np.maximum(np.partition(kept, rank, axis=1)[:, rank], latest.min(1) * (count > self._recent))
            self.level[:] = level + 1e-10 * self._smooth.mean() + 1e-30
