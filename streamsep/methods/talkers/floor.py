"""The noise floor of each bin, and how far a frame stands above it."""

import numpy as np

from streamsep.simd.jit import kernel

SECONDS = 6.0
QUANTILE = 0.1
LATELY_SECONDS = 2.0  # the floor is never under the least of this time, so it soon rises when a fan starts
SMOOTHING_SECONDS = 0.03
SAMPLING_SECONDS = 0.032
RENEWAL_SECONDS = 0.25
NOISE_UP_TO, SPEECH_FROM = 2.25, 8.25  # times the quantile
LEAKAGE = 2e-6  # of a frame's loudest bin: a weaker one may hold only that bin's side lobes, with its phases
_SKIPPED = 2  # the first samples of the power, whose frames hold the silence before the start


@kernel
def _follow(power: np.ndarray, level: np.ndarray, step: float, smooth: np.ndarray, presence: np.ndarray) -> None:
    """Move the `smooth` power towards one frame's `power` (bins,), and fill each bin's `presence` over `level`."""
    leakage = 0.0
    for f in range(len(power)):
        leakage = max(leakage, LEAKAGE * power[f])
    for f in range(len(power)):
        smooth[f] += step * (power[f] - smooth[f])
        if level[f] > 0:
            presence[f] = min(
                max((power[f] / max(level[f], leakage) - NOISE_UP_TO) / (SPEECH_FROM - NOISE_UP_TO), 0), 1
            )


class NoiseFloor:
    """A low quantile of the smoothed power over the last few seconds."""

    def __init__(self, bins: int, frame_seconds: float) -> None:
        self._step = np.float32(1 - np.exp(-frame_seconds / SMOOTHING_SECONDS))
        self._stride = max(1, round(SAMPLING_SECONDS / frame_seconds))
        self._renewal = max(1, round(RENEWAL_SECONDS / frame_seconds / self._stride))
        self._history = np.zeros((bins, max(2, round(SECONDS / frame_seconds / self._stride))), np.float32)
        self._lately = max(1, round(LATELY_SECONDS / frame_seconds / self._stride))
        self._smooth = np.zeros(bins, np.float32)
        self._frames = 0
        self.level = np.zeros(bins, np.float32)  # zero until it is known

    def presence(self, power: np.ndarray) -> np.ndarray:
        """Each bin's speech presence: 0 at the floor, and 1 well above it. It also learns from this frame's `power`."""
        presence = np.zeros(power.shape, power.dtype)
        _follow(power, self.level, self._step, self._smooth, presence)
        self._frames += 1
        if self._frames % self._stride == 0:
            self._keep(self._frames // self._stride - _SKIPPED)
        return presence

    def start_from(self, level: np.ndarray) -> None:
        """Take this level for a second of history, which soon gives way if the room is now louder."""
        if level.all():
            count = max(1, self._history.shape[1] // round(SECONDS))
            self._history[:, :count], self.level[:], self._smooth[:] = level[:, None], level, level
            self._frames = (count + _SKIPPED) * self._stride

    def _keep(self, count: int) -> None:
        self._history[:, (count - 1) % self._history.shape[1]] = self._smooth
        renewal = self._renewal * (1 + (count > self._history.shape[1]))  # a full history changes slowly
        if count > 0 and (count % renewal == 0 or count < renewal):
            kept = self._history[:, :count]
            rank = int(QUANTILE * kept.shape[1])
            latest = self._history[:, np.arange(max(count - self._lately, 0), count) % self._history.shape[1]]
            level = np.maximum(np.partition(kept, rank, axis=1)[:, rank], latest.min(1) * (count > self._lately))
            self.level[:] = level + 1e-10 * self._smooth.mean() + 1e-30
