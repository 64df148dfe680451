"""Levels and load, measured between one status report and the next."""

import time
from math import exp

import numpy as np

from streamsep.wire.status import decibels

_LOAD_SECONDS = 1.0


class LevelMeter:
    def __init__(self, signals: int) -> None:
        self._silence = self._levels = decibels(np.zeros(signals))
        self._pieces: list[np.ndarray] = []

    def add(self, samples: np.ndarray) -> None:
        """(samples, signals), which are kept until `take` and must not change."""
        if len(samples):
            self._pieces.append(samples)

    def take(self, is_lost: bool) -> list[float]:
        """Decibels since the last call. They hold between blocks, and fall when the input is lost."""
        if self._pieces:
            samples, self._pieces = np.concatenate(self._pieces), []
            self._levels = decibels(np.einsum("ns,ns->s", samples, samples) / len(samples))
        elif is_lost:
            self._levels = self._silence
        return self._levels


class WorkMeter:
    """Processing time: that given to `add`, or the processor time for each thread if that is more.

    The second covers a learner that runs beside the audio.
    """

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._cpu = time.process_time()
        self._busy = self._audio = 0.0
        self._totals = self._recent = [0.0, 0.0, 0.0]  # busy, processor and audio seconds

    def add(self, began: float, audio_seconds: float) -> None:
        """Work that began at this `time.perf_counter`, and has just ended."""
        self._busy += time.perf_counter() - began
        self._audio += audio_seconds

    def take_load(self) -> float:
        """Processing time over about the last second of audio. Waiting for a lost input does not count."""
        cpu = time.process_time()
        if self._audio:
            new, kept = (self._busy, (cpu - self._cpu) / self._threads, self._audio), exp(-self._audio / _LOAD_SECONDS)
            self._totals = [old + more for old, more in zip(self._totals, new, strict=True)]
            self._recent = [kept * old + more for old, more in zip(self._recent, new, strict=True)]
        self._cpu, self._busy, self._audio = cpu, 0.0, 0.0
        return _ratio(self._recent)

    def rtf(self) -> float:
        """The same over all audio, up to the last `take_load`."""
        return _ratio(self._totals)


def _ratio(totals: list[float]) -> float:
    return max(totals[:2]) / totals[2] if totals[2] else 0.0
