"""Tell pauses from signal. A model that went on learning from background noise would forget its sources."""

import numpy as np

from streamsep.localization.delays.finder import above_background
from streamsep.settings import SPEECH_HZ, Settings

_BACKGROUND_SECONDS = 4.0
_BANDS = 32
_LIVELY_SHARE = 0.05  # of a block's bands, that stand out from the background
_QUIET = 0.1  # of the signal's power
_SIGNAL_SECONDS = 10.0
_TONE_BINS = 16
_BESIDE_TONE = 1e-4  # of the power


class PauseDetector:
    """A pause is both steady and quiet: so a drone is signal, and so is speech after a drop in gain.

    A lone pure tone, such as a line's beep, is a pause too: it leaves the other bins empty and of rank one.
    """

    def __init__(self, settings: Settings) -> None:
        self._most_frames = settings.frames_in(_BACKGROUND_SECONDS) + settings.block_frames
        self._bins = min(settings.bins, round(SPEECH_HZ * settings.fft / settings.rate))
        self._starts = np.unique(np.arange(_BANDS) * self._bins // _BANDS)
        self._levels = np.zeros((0, len(self._starts)))
        self._step = min(1.0, settings.block / 1000 / _SIGNAL_SECONDS)
        self._signal_power = 0.0

    def is_pause(self, spectra: np.ndarray, gains: np.ndarray) -> bool:
        """For one block's frames, which have been multiplied by `gains`."""
        powers = np.square(np.abs(spectra[..., : self._bins])).sum(1)
        if _has_lone_tone(powers):
            return True
        levels = np.add.reduceat(powers, self._starts, axis=1) / np.square(gains)[:, None]
        self._levels = np.concatenate([self._levels, levels])[-self._most_frames :]
        is_steady = above_background(self._levels)[-len(levels) :].mean() < _LIVELY_SHARE
        power = levels.mean()
        if is_steady and power < _QUIET * self._signal_power:
            return True
        self._signal_power += self._step * (power - self._signal_power)
        return False


def _has_lone_tone(powers: np.ndarray) -> bool:
    """In any of these (frames, bins)."""
    if powers.shape[1] <= 2 * _TONE_BINS:
        return False
    beside = np.partition(powers, -_TONE_BINS, axis=1)[:, :-_TONE_BINS].sum(1)
    return bool((beside < _BESIDE_TONE * powers.sum(1)).any())
