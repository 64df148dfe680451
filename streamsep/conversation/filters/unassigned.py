"""The safety net: sound that may be speech, and that is on no talker's output.

There are two signs of it, each in the onsets of a frame: the active talkers' classes do not explain them, or their
filters let far less of them through than usual. The second also catches a voice that was credited to the wrong talker.
"""

from collections.abc import Callable
from math import exp, inf, log, sqrt

import numpy as np

from streamsep.conversation.config import Tuning
from streamsep.conversation.filters.mask import PostFilter
from streamsep.conversation.filters.residual_echo import ResidualEcho
from streamsep.conversation.frames import Frame
from streamsep.conversation.speech.activity import Activity, Boundary
from streamsep.conversation.speech.voicing import Voicing
from streamsep.settings import Settings
from streamsep.simd.jit import kernel
from streamsep.simd.tiles import LANES, tile_count


@kernel
def lost_shares(mixture: np.ndarray, voices: np.ndarray, lost: np.ndarray) -> None:
    """Fill `lost` with the share of each bin's amplitude in `mixture` (bins,) that the `voices` (rows, bins) lack."""
    for f in range(len(mixture)):
        passed = 0.0
        for row in range(len(voices)):
            passed += voices[row, f].real ** 2 + voices[row, f].imag ** 2
        lost[f] = max(0, 1 - sqrt(passed / (mixture[f].real ** 2 + mixture[f].imag ** 2 + 1e-30)))


@kernel
def sum_sound(
    snr: np.ndarray, shares: np.ndarray, first: int, least: float, release: float, tails: np.ndarray, sums: np.ndarray
) -> None:
    """Fill `sums` (2, 3) with a frame's level and its onsets: as a whole, and weighted by each row of `shares`.

    A bin's level is the log of its `snr` over the `least`, and its onset the log of its rise over its own past.
    `tails` (2, bins from the `first` on) is the decaying peak as of one and two frames ago, kept by `release`.
    """
    sums[:] = 0
    for n in range(tails.shape[1]):
        value = snr[first + n]
        if value > least:
            level = log(value / least) / tails.shape[1]
            onset = level if tails[1, n] <= least else log(max(value / tails[1, n], 1)) / tails.shape[1]
            for column in range(3):
                share = shares[column - 1, first + n] if column else 1.0
                sums[0, column] += share * level
                sums[1, column] += share * onset
        tails[1, n], tails[0, n] = tails[0, n], max(value, release * tails[0, n])


class UnassignedFilter:
    """A gate that opens on onsets alone, so that the talkers' own reverberation stays out; then the post-filter."""

    def __init__(
        self, settings: Settings, frame_seconds: float, tunings: Tuning, new_post_filter: Callable[[], PostFilter]
    ) -> None:
        self._tuning = tuning = tunings.unassigned
        self._new_post_filter, self._frame_seconds = new_post_filter, frame_seconds
        self._first, last = np.searchsorted(settings.frequencies, tuning.range_hz).tolist()
        self._release = exp(-frame_seconds / tunings.arrivals.reverberation_memory_seconds)
        self._tails, self._sums = np.zeros((2, last - self._first), np.float32), np.zeros((2, 3))
        self._shares = np.ones((2, tile_count(settings.bins) * LANES), np.float32)  # of each bin: lost, and unexplained
        self._passed = tuning.first_passed  # the share of a talker's onsets that their filter usually lets through
        self._residual_echo = ResidualEcho(frame_seconds, self._release, tuning)
        self._last_onset, self._young_seconds = -inf, 0.0
        self._post_filter: PostFilter | None = None
        self._voicing = Voicing(settings.frequencies, frame_seconds, tunings.speech)
        for_turns = {"least_turn_seconds": tuning.least_turn_seconds, "reach_seconds": tuning.reach_seconds}
        self.activity = Activity(frame_seconds, settings.pause, tunings.activity._replace(**for_turns))
        self._is_clear = self._is_voiced = False

    def gains(
        self, frame: Frame, mixture: np.ndarray, voices: np.ndarray, unexplained: np.ndarray | float
    ) -> np.ndarray | None:
        """The gain of each bin of `mixture` (bins,), or None while the gate is shut.

        `voices` (rows, bins) are the active talkers', and `unexplained` is the posterior that their classes leave.
        """
        tuning, lost = self._tuning, self._shares[0]
        lost_shares(mixture, voices, lost)
        self._shares[1] = unexplained
        snr = (
            frame.snr
            if frame.echo is None
            else self._residual_echo.remove_from(frame.snr, frame.spectra[0], frame.echo)
        )
        sum_sound(snr, self._shares, self._first, tuning.least_snr, self._release, self._tails, self._sums)
        level, onsets = self._sums.tolist()
        least = tuning.least_nats_in_speech if len(voices) else tuning.least_nats
        if self._is_missed(least, *onsets):
            self._last_onset = frame.time
        if len(voices) and onsets[0] > tuning.least_nats:
            step = min(onsets[0], 1) * self._frame_seconds / tuning.passed_memory_seconds
            self._passed = max(self._passed + step * (1 - onsets[1] / onsets[0] - self._passed), tuning.lowest_passed)
        is_open = frame.time - self._last_onset < tuning.hold_seconds and self._is_missed(least, *level)
        is_open = is_open and not frame.is_unwanted
        self._is_clear = is_open and level[2] > tuning.turn_share * level[0]
        self._is_voiced = self._is_clear and self._voicing.update(frame.snr, lost)
        gain = min(1, tuning.gain * self._passed)
        if not frame.snr[0]:
            self._young_seconds = tuning.young_floor_seconds
        if self._young_seconds > 0:  # until the floor is known, there is no telling speech from noise
            self._young_seconds -= self._frame_seconds
            return None if frame.is_unwanted else gain * lost[: len(mixture)]
        self._post_filter = (self._post_filter or self._new_post_filter()) if is_open else None
        if self._post_filter is None:
            return None
        return (gain * lost * self._post_filter.gains(frame.presence.ravel()))[: len(mixture)]

    def follow_turn(self, frame: Frame | None, time: float) -> Boundary | None:
        """After `gains`, or with None for digital silence. Returns the boundary if a turn has begun or ended."""
        is_talker = bool(frame and frame.has_talker_without_output)
        is_sound = is_talker or bool(frame and self._is_clear)
        return self.activity.update(10.0 * is_sound, 1.0 * is_sound, is_talker or self._is_voiced, time)

    def _is_missed(self, least: float, whole: float, lost: float, unexplained: float) -> bool:
        tuning = self._tuning
        is_lost = lost > max(least, (1 - tuning.least_passed * self._passed) * whole)
        return is_lost or unexplained > max(least, tuning.unexplained_share * whole)
