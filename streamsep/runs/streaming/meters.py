"""Levels and load, measured between one status report and the next."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import exp

import numpy as np

from streamsep.wire.status import decibels

_LOAD_SECONDS = 1.0


class LevelMeter:
    def __init__(self, signals: int) -> None:
        self._energy = np.zeros(signals)
        self._count = 0
        self._levels = decibels(self._energy)

    def add(self, samples: np.ndarray) -> None:
        """(samples, signals)."""
        self._energy += np.einsum("ns,ns->s", samples, samples)
        self._count += len(samples)

    def take(self, is_lost: bool) -> list[float]:
        """Decibels since the last call. They hold between blocks, and fall when the input is lost."""
        if self._count or is_lost:
            self._levels = decibels(self._energy / max(self._count, 1))
        self._energy, self._count = np.zeros_like(self._energy), 0
        return self._levels


class WorkMeter:
    """Processing time: that spent in `working`, or the processor time for each thread if that is more.

    The second covers a learner that runs beside the audio.
    """

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._cpu = time.process_time()
        self._busy = self._audio = 0.0
        self._totals = self._recent = np.zeros(3)

    @contextmanager
    def working(self, audio_seconds: float) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._busy += time.perf_counter() - began
        self._audio += audio_seconds

    def take_load(self) -> float:
        """Processing time over about the last second of audio. Waiting for a lost input does not count."""
        cpu = time.process_time()
        if self._audio:
            new = np.array([self._busy, (cpu - self._cpu) / self._threads, self._audio])
            self._totals = self._totals + new
            self._recent = self._recent * exp(-self._audio / _LOAD_SECONDS) + new
        self._cpu, self._busy, self._audio = cpu, 0.0, 0.0
        return _ratio(self._recent)

    def rtf(self) -> float:
        """The same over all audio, up to the last `take_load`."""
        return _ratio(self._totals)


def _ratio(totals: np.ndarray) -> float:
    return float(max(totals[:2]) / totals[2]) if totals[2] else 0.0
