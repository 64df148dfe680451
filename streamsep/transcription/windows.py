"""A talker's utterances, end to end in windows of up to 30 s: Whisper pays for a whole window, however empty.

Several talkers in one window would fill it better, but Whisper then runs their sentences together.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import soxr

from streamsep.transcription.utterances import Utterance

RATE = 16000

_WINDOW_SECONDS = 29.5
_GAP_SECONDS = 0.3


def packed(utterances: Iterable[Utterance]) -> Iterator[list[Utterance]]:
    window: list[Utterance] = []
    for each in utterances:
        is_another = bool(window) and (each.label, each.run) != (window[0].label, window[0].run)
        if window and (is_another or bounds([*window, each])[-1] > _WINDOW_SECONDS):
            yield window
            window = []
        window.append(each)
    if window:
        yield window


def bounds(window: list[Utterance]) -> np.ndarray:
    """When each utterance's samples begin in the window, and last when it ends."""
    return np.cumsum([0, *(len(each.samples) / each.rate + _GAP_SECONDS for each in window)])


def samples_of(window: list[Utterance]) -> np.ndarray:
    """At RATE, with every utterance as loud as the others."""
    firsts = np.round(bounds(window) * RATE).astype(int)
    samples = np.zeros(firsts[-1], np.float32)
    for each, first in zip(window, firsts, strict=False):
        if peak := np.abs(each.samples).max():
            sound = soxr.resample(each.samples / peak, each.rate, RATE)
            samples[first : first + len(sound)] = sound
    return samples
