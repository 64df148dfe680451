"""The safety net: sound that may be speech, and that is on no talker's output.

There are two signs of it, each in the onsets of a frame: the active talkers' classes do not explain them, or their
filters let far less of them through than usual. The second also catches a voice that was credited to the wrong talker.
"""

from collections.abc import Callable
from math import exp, inf

import numpy as np

from streamsep.conversation.config import Tuning
from streamsep.conversation.filters.mask import PostFilter
from streamsep.conversation.filters.residual_echo import ResidualEcho
from streamsep.conversation.frames import Frame
from streamsep.conversation.speech.activity import Activity, Boundary
from streamsep.conversation.speech.voicing import Voicing
from streamsep.settings import Settings
from streamsep.simd.flat import flat_reals
from streamsep.simd.jit import kernel
from streamsep.simd.lanes import lane_sum, log, maximum
from streamsep.simd.tiles import LANES, tile_count


@kernel
def lost_shares(spectra: np.ndarray, microphone: int, voices: np.ndarray, rows: np.ndarray, lost: np.ndarray) -> None:
    """Fill `lost` with the share of each bin's amplitude that these rows of `voices` lack, at one microphone.

    `spectra` is (1, M, bins), and `voices` (rows, M or 1, bins).
    """
    mixture, column = spectra[0, microphone], microphone if voices.shape[1] > 1 else 0
    zero, one, tiny = np.float32(0), np.float32(1), np.float32(1e-30)
    for f in range(len(mixture)):
        lost[f] = zero
    for n in range(len(rows)):
        voice = voices[rows[n], column]
        for f in range(len(mixture)):
            lost[f] += voice[f].real * voice[f].real + voice[f].imag * voice[f].imag
    for f in range(len(mixture)):
        share = one - np.sqrt(lost[f] / (mixture[f].real * mixture[f].real + mixture[f].imag * mixture[f].imag + tiny))
        lost[f] = share if share > zero else zero


@kernel
def sum_sound(
    snr: np.ndarray,
    counted: np.ndarray,
    lost: np.ndarray,
    unexplained: np.ndarray,
    least: float,
    release: float,
    tails: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `sums` (2, 3) with a frame's level and its onsets, over the bins as they are `counted`.

    The columns are for the whole, and for its shares that are `lost` and `unexplained`.
    A bin's level is the log of its `snr` over the `least`, and its onset the log of its rise over its own past.
    `tails` (2, bins) is the decaying peak as of one and two frames ago, kept by `release`.
    """
    value, weight, first, second = flat_reals(snr), flat_reals(counted), flat_reals(lost), flat_reals(unexplained)
    latest, earlier = flat_reals(tails[0]), flat_reals(tails[1])
    for row in range(2):
        whole = of_first = of_second = 0.0
        for tile in range(len(value)):
            sound = weight[tile] * log(maximum(value[tile] / maximum(earlier[tile] if row else 0.0, least), 1))
            whole += sound
            of_first += sound * first[tile]
            of_second += sound * second[tile]
        sums[row, 0], sums[row, 1], sums[row, 2] = lane_sum(whole), lane_sum(of_first), lane_sum(of_second)
    for tile in range(len(value)):
        earlier[tile], latest[tile] = latest[tile], maximum(value[tile], release * latest[tile])


class UnassignedFilter:
    """A gate that opens on onsets alone, so that the talkers' own reverberation stays out; then the post-filter."""

    def __init__(
        self, settings: Settings, frame_seconds: float, tunings: Tuning, new_post_filter: Callable[[], PostFilter]
    ) -> None:
        self._tuning = tuning = tunings.unassigned
        self._new_post_filter, self._frame_seconds = new_post_filter, frame_seconds
        first, last = np.searchsorted(settings.frequencies, tuning.range_hz).tolist()
        self._release = exp(-frame_seconds / tunings.arrivals.reverberation_memory_seconds)
        self._bins, bins = settings.bins, tile_count(settings.bins) * LANES
        self._tails, self._sums = np.zeros((2, bins), np.float32), np.zeros((2, 3))
        self._lost, self._counted = np.ones(bins, np.float32), np.zeros(bins, np.float32)
        self._counted[first:last] = 1 / max(last - first, 1)
        self._passed = tuning.first_passed  # the share of a talker's onsets that their filter usually lets through
        self._residual_echo = ResidualEcho(frame_seconds, self._release, tuning)
        self._last_onset, self._young_seconds = -inf, 0.0
        self._post_filter: PostFilter | None = None
        self._voicing = Voicing(settings.frequencies, frame_seconds, tunings.speech)
        for_turns = {"least_turn_seconds": tuning.least_turn_seconds, "reach_seconds": tuning.reach_seconds}
        self.activity = Activity(frame_seconds, settings.pause, tunings.activity._replace(**for_turns))
        self._is_clear = self._is_voiced = False

    def gains(
        self, frame: Frame, microphone: int, voices: np.ndarray, rows: np.ndarray, unexplained: np.ndarray
    ) -> np.ndarray | None:
        """The gain of each bin at this microphone, or None while the gate is shut.

        These rows of `voices` are the active talkers', and `unexplained` is the posterior that their classes leave.
        """
        tuning, lost, snr = self._tuning, self._lost, frame.snr
        lost_shares(frame.spectra, microphone, voices, rows, lost)
        if frame.echo is not None:
            snr = self._residual_echo.remove_from(snr, frame.spectra[0], frame.echo)
        sum_sound(snr, self._counted, lost, unexplained, tuning.least_snr, self._release, self._tails, self._sums)
        level, onsets = self._sums.tolist()
        least = tuning.least_nats_in_speech if len(rows) else tuning.least_nats
        if self._is_missed(least, *onsets):
            self._last_onset = frame.time
        if len(rows) and onsets[0] > tuning.least_nats:
            step = min(onsets[0], 1) * self._frame_seconds / tuning.passed_memory_seconds
            self._passed = max(self._passed + step * (1 - onsets[1] / onsets[0] - self._passed), tuning.lowest_passed)
        is_open = frame.time - self._last_onset < tuning.hold_seconds and self._is_missed(least, *level)
        is_open = is_open and not frame.is_unwanted
        self._is_clear = is_open and level[2] > tuning.turn_share * level[0]
        self._is_voiced = self._is_clear and self._voicing.update(frame.snr, lost)
        gain = min(1, tuning.gain * self._passed)
        if not frame.snr.item(0):
            self._young_seconds = tuning.young_floor_seconds
        if self._young_seconds > 0:  # until the floor is known, there is no telling speech from noise
            self._young_seconds -= self._frame_seconds
            return None if frame.is_unwanted else gain * lost[: self._bins]
        self._post_filter = (self._post_filter or self._new_post_filter()) if is_open else None
        if self._post_filter is None:
            return None
        return (gain * lost * self._post_filter.gains(frame.presence.ravel()))[: self._bins]

    def follow_turn(self, frame: Frame | None, time: float) -> Boundary | None:
        """After `gains`, or with None for digital silence. Returns the boundary if a turn has begun or ended."""
        is_talker = frame is not None and frame.has_talker_without_output
        is_sound = is_talker or (frame is not None and self._is_clear)
        return self.activity.update(10.0 * is_sound, 1.0 * is_sound, is_talker or self._is_voiced, time)

    def _is_missed(self, least: float, whole: float, lost: float, unexplained: float) -> bool:
        tuning = self._tuning
        is_lost = lost > max(least, (1 - tuning.least_passed * self._passed) * whole)
        return is_lost or unexplained > max(least, tuning.unexplained_share * whole)
