"""What the echo canceller leaves of the device's own voice, which must not pass for unassigned speech."""

from math import exp, inf

import numpy as np

from streamsep.conversation.config import UnassignedTuning


def _power(spectra: np.ndarray) -> np.ndarray:
    return np.square(np.abs(spectra), dtype=float).sum(0)


class ResidualEcho:
    """It is taken as a share of the cancelled echo: the least that has been seen, so a talker does not raise it."""

    def __init__(self, frame_seconds: float, release: float, tuning: UnassignedTuning) -> None:
        self._tuning, self._release, self._kept = tuning, release, exp(-frame_seconds / tuning.echo_memory_seconds)
        self._tail: np.ndarray | float = 0.0  # the decaying peak of the cancelled echo in each bin
        self._left, self._cancelled, self._share = 0.0, 0.0, inf
        self._frame_seconds, self._waited_seconds = frame_seconds, 0.0

    def remove_from(self, snr: np.ndarray, spectra: np.ndarray, echo: np.ndarray) -> np.ndarray:
        """A frame's `snr`, with zeros where its `spectra` (M, bins) may be residual. `echo` is as in `Frame`."""
        left, cancelled = _power(spectra), _power(echo[: len(spectra)])
        self._tail = np.maximum(cancelled, self._release * self._tail)
        self._left = self._kept * self._left + float(left.sum())
        self._cancelled = self._kept * self._cancelled + float(cancelled.sum())
        self._share = min(self._share, self._tuning.echo_margin * self._left / (self._cancelled + 1e-100))
        if self._share > 1:  # until the canceller has a path, all may be echo; but there may be no path
            is_playing = _power(echo[len(spectra) :]).sum() > self._tuning.residual_echo * left.sum()
            self._waited_seconds += is_playing * self._frame_seconds
            return snr * (not is_playing or self._waited_seconds > self._tuning.echo_learning_seconds)
        is_own = left > max(self._share, self._tuning.residual_echo) * self._tail
        return snr * np.pad(is_own, (0, len(snr) - len(left)))
