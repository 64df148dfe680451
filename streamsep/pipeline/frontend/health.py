"""Find faults in the microphones' signals, and say each one once."""

from collections import deque
from operator import ne
from typing import Any, Self

import numpy as np

from streamsep.errors import UsageError
from streamsep.methods import method_of
from streamsep.methods.base import Model
from streamsep.pipeline.frontend import coherence
from streamsep.pipeline.frontend.coherence import Fault
from streamsep.pipeline.frontend.diagnosis import DEAD, DEAD_POWER, FAULT_WORDS, Diagnosis, left_out
from streamsep.pipeline.frontend.health_loops import channel_statistics, count_beyond
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES

_LOUDEST = 1e12  # beyond any audio format's full scale, and its power still fits float32
_COPY_CORRELATION = 1 - 1e-7
_CLIPPED_SHARE = 0.01
_NEAR_PEAK = 1 - 1e-4
_SAMPLES_AT_ONCE = 256  # so that their float64 copy stays in cache
_LEAST_NAMED_OFFSET = 0.01
_SILENT_SECONDS = 2
_CLIPPING_SECONDS = 5  # for which it counts as a fault, since only the loud moments show it


def as_samples(audio: Any, channels: int | None = None) -> np.ndarray:
    """Users' audio as float32 (samples, channels); integers are scaled from their full range to ±1."""
    samples = np.asarray(audio)
    if samples.dtype.kind not in "fi":
        raise UsageError(f"Audio must be floating-point or signed integer samples, not {samples.dtype}.")
    if samples.ndim != 2 or channels not in (None, samples.shape[1]):
        raise UsageError(f"Audio must have the shape (samples, {channels or 'channels'}), not {samples.shape}.")
    if samples.dtype == np.float32:
        return samples
    if samples.dtype.kind == "i":
        if samples.itemsize == 8 and 0 < np.abs(samples).max(initial=0) <= 2**31:
            raise UsageError(
                "These integers, as from a Python list, do not say what their full scale is: "
                "give numpy.array(x, numpy.int16) for 16-bit samples, or floats from -1 to 1."
            )
        return samples.astype(np.float32) / -float(np.iinfo(samples.dtype).min)
    with np.errstate(over="ignore"):
        return samples.astype(np.float32, copy=False)


class Health:
    """Checks one recording or stream. `labels` are the channels' numbers as the user knows them.

    Plain faults show in the samples at once. The rest are for the `diagnosis`, unless `is_surveyed` says that a
    `FaultLog` has dealt with them.
    """

    def __init__(
        self,
        channels: int,
        rate: int,
        labels: tuple[int, ...] | None = None,
        reference: int | str | None = None,
        is_for_model: bool = True,
    ) -> None:
        """A `Model` needs channels of full rank, and gives all sources at one microphone. A conversation does not."""
        self._rate = rate
        self.labels = self._column_labels = labels or tuple(range(channels))
        self._said: set[str] = set()
        self._notices: list[str] = []
        self._silent_samples = self._examined = 0
        self._dead = np.zeros(channels, bool)
        self._clipped_until = [0] * channels  # in samples examined
        self._findings: tuple[Any, ...] = ()  # of the latest block
        self._has_unusable = self._has_offsets = False
        self.diagnosis = Diagnosis(rate, self.labels, self.notice, hints=is_for_model and reference is None)
        self.is_surveyed = False
        self.originals = np.arange(channels)  # for each channel, the one that it duplicates, or itself
        self.left_out = np.zeros(channels, bool)  # dead, idle, hissing or humming
        self.unusable = np.zeros(channels, bool)  # left out, or a duplicate
        self.signs = np.ones(channels, np.float32)  # -1 for an inverted channel
        self.offsets = np.zeros(channels, np.float32)  # each channel's DC, where it outweighs the sound
        self.is_clipped = False  # some channel is
        self.was_coherent = np.zeros(channels, bool)  # with another channel, at some time
        self.may_be_silent = np.ones(channels, bool)  # without a fault, as one side of a call may
        self._needs_full_rank = is_for_model
        self._wanted = reference if isinstance(reference, int) else 0
        self.reference = self._wanted  # the microphone at which sources are given

    @classmethod
    def of(cls, settings: Settings, labels: tuple[int, ...] | None = None) -> Self:
        """`labels` are of all the input's columns, and `zero_nonfinite` takes all of them, loopback channels too."""
        labels = labels or tuple(range(settings.columns))
        own = tuple(labels[column] for column in settings.microphone_columns)
        is_for_model = issubclass(method_of(settings), Model)
        health = cls(settings.channels, settings.rate, own, settings.reference, is_for_model)
        health._column_labels = labels
        return health

    @property
    def needs_repair(self) -> bool:
        """Some channel has an offset, or is inverted or unusable."""
        return self._has_offsets or self._has_unusable or -1 in self.signs.tolist()

    @property
    def faults(self) -> list[str]:
        """What is wrong now. A notice is given once, and so misses whoever comes later."""
        if self._silent_samples >= _SILENT_SECONDS * self._rate:
            return ["Every channel is digitally silent."]
        found = ((label, self._fault_of(channel)) for channel, label in enumerate(self.labels))
        return [f"Channel {label} {fault}." for label, fault in found if fault]

    def _fault_of(self, channel: int) -> str | None:
        if self._dead[channel]:
            return DEAD
        if fault := self.diagnosis.coherence.faults[channel]:
            return FAULT_WORDS[fault]
        if self.originals[channel] != channel:
            return f"duplicates channel {self.labels[self.originals[channel]]}"
        if self._examined < self._clipped_until[channel]:
            return "is clipped"
        if abs(self.offsets[channel]) > _LEAST_NAMED_OFFSET:
            return "has a DC offset"
        return "is inverted" if self.signs[channel] < 0 else None

    def take_notices(self) -> list[str]:
        notices, self._notices = self._notices, []
        return notices

    def notice(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._notices.append(text)

    def zero_nonfinite(self, samples: np.ndarray) -> np.ndarray:
        """The samples with zeros for those that are not numbers."""
        if not count_beyond(_for_kernels(samples).ravel(), _LOUDEST):
            return samples
        good = np.abs(samples) < _LOUDEST
        for channel in np.flatnonzero(~good.all(0)):
            self.notice(f"Channel {self._column_labels[channel]} has NaN or infinite samples: they count as silence.")
        return np.where(good, samples, np.float32(0))

    def examine(self, samples: np.ndarray, is_faulty: np.ndarray | bool = False) -> None:
        """Check the next finite samples, enough to hold some sound. `is_faulty` leaves out further channels."""
        self._examined += len(samples)
        peaks, means, at_peak, *products = _statistics(samples).tolist()  # lists are quicker than NumPy for so few
        powers = [row[channel] for channel, row in enumerate(products)]
        offsets = _steady_offsets(samples, means, powers)
        if self._has_offsets or any(offsets):
            self.offsets, self._has_offsets = np.array(offsets, np.float32), any(offsets)
        self._silent_samples = 0 if (loudest := max(powers)) > 0 else self._silent_samples + len(samples)
        if self._silent_samples:
            if self._silent_samples >= _SILENT_SECONDS * self._rate:
                self.notice("Every channel is digitally silent: check that the input is not muted.")
            return
        dead, channels = [power < DEAD_POWER * loudest for power in powers], range(len(powers))
        originals = _originals(products, dead)
        is_copy = list(map(ne, originals, channels))
        if not self._needs_full_rank and len(dead) - sum(dead) - sum(is_copy) < 2:  # a lone talker in a panned mix
            originals, is_copy = list(channels), [False] * len(dead)
        checks = self.diagnosis.coherence
        if not self.is_surveyed:
            deque(self.diagnosis.push(samples, any(is_copy) and np.array(is_copy)), 0)
            is_faulty, self.signs = self.diagnosis.faulty, self.diagnosis.polarity.signs
            self.was_coherent, self.may_be_silent = (
                checks.was_coherent.copy(),
                np.array([not checks.is_one_room] * len(dead)),
            )
        clipped = [share > _CLIPPED_SHARE and peak > 0.01 for share, peak in zip(at_peak, peaks, strict=True)]
        verdicts = np.asarray(is_faulty).tolist(), checks.faults.tolist(), self.may_be_silent.tolist(), self.is_surveyed
        findings = dead, originals, offsets, clipped, verdicts
        if findings != self._findings or any(clipped):
            self._findings = findings
            self._conclude(samples, np.array(dead), np.array(originals), is_faulty, clipped)

    def _conclude(
        self,
        samples: np.ndarray,
        dead: np.ndarray,
        originals: np.ndarray,
        is_faulty: np.ndarray | bool,
        clipped: list[bool],
    ) -> None:
        """Choose the channels to use, and give the notices."""
        is_resting = dead & self.may_be_silent
        dead &= self._needs_full_rank | ~is_resting
        self._dead = dead & ~is_resting
        self.originals = originals
        self.left_out = (dead | is_faulty)[self.originals] if not (dead | is_faulty)[self.originals].all() else dead
        self.unusable = self.left_out | (originals != np.arange(len(dead)))
        self._has_unusable = bool(self.unusable.any())
        self.reference = int(np.argmin(self.left_out) if self.left_out[self._wanted] else self.originals[self._wanted])
        self.is_clipped = False
        for channel, label in enumerate(self.labels):
            if is_resting[channel]:
                continue
            if dead[channel] and not self.is_surveyed and self.diagnosis.coherence.faults[channel] != Fault.IDLE:
                self.notice(left_out(label, DEAD))
            elif self.left_out[channel]:
                continue
            elif originals[channel] != channel:
                original = self.labels[self.originals[channel]]
                self.notice(f"Channel {label} duplicates channel {original}: separating without it.")
            elif abs(self.offsets[channel]) > _LEAST_NAMED_OFFSET:
                self.notice(f"Channel {label} has a DC offset, which the sources share equally.")
            elif clipped[channel] and _has_flat_top(samples[:, channel]):
                self.is_clipped, self._clipped_until[channel] = True, self._examined + _CLIPPING_SECONDS * self._rate
                self.notice(f"Channel {label} is clipped, which weakens separation: lower its gain.")
        if self.left_out[self._wanted] and not is_resting[self._wanted]:
            wanted, used = self.labels[self._wanted], self.labels[self.reference]
            is_dead = dead[self._wanted] and not self.is_surveyed and not self.diagnosis.coherence.faults[self._wanted]
            state = "dead" if is_dead else "left out"
            self.notice(f"While channel {wanted} is {state}, the sources are as channel {used} hears them.")


def warm_up() -> None:
    """Load or compile the kernels of all checks."""
    samples = np.zeros((2, 2), np.float32)
    count_beyond(samples.ravel(), _LOUDEST)
    _statistics(samples)
    coherence.warm_up()


def _for_kernels(samples: np.ndarray) -> np.ndarray:
    """Any other layout would be compiled anew."""
    return samples if samples.flags.carray and samples.dtype == np.float32 else np.array(samples, np.float32, order="C")


def _statistics(samples: np.ndarray) -> np.ndarray:
    """In rows: the channels' peaks, means, shares of samples at the peak, and covariances."""
    channels = samples.shape[1]
    piece, out = np.empty((channels, _SAMPLES_AT_ONCE // LANES, LANES)), np.zeros((3 + channels, channels))
    channel_statistics(_for_kernels(samples), _NEAR_PEAK, piece, out)
    return out


def _originals(products: list[list[float]], dead: list[bool]) -> list[int]:
    """For each channel, the first that it duplicates by these covariances, or itself."""
    originals = list(range(len(dead)))
    for later, row in enumerate(products):
        for earlier in range(0 if dead[later] else later):
            if row[earlier] ** 2 > _COPY_CORRELATION * row[later] * products[earlier][earlier] and not dead[earlier]:
                originals[later] = earlier
                break
    return originals


def _steady_offsets(samples: np.ndarray, means: list[float], powers: list[float]) -> list[float]:
    """The means that outweigh the sound, or else zeros. Rumble can do so for a block too, but its halves disagree."""
    offsets = [mean if mean**2 > power else 0.0 for mean, power in zip(means, powers, strict=True)]
    if not any(offsets):
        return offsets
    early = samples[: max(1, len(samples) // 2)].mean(0, np.float64).tolist()
    return [each if abs(half - each) < 0.05 * abs(each) else 0.0 for each, half in zip(offsets, early, strict=True)]


def _has_flat_top(samples: np.ndarray) -> bool:
    """A tone also dwells near its peak, but not on one value."""
    top = np.abs(samples) >= np.abs(samples).max() * _NEAR_PEAK
    return bool((top[2:] & (samples[2:] == samples[1:-1]) & (samples[2:] == samples[:-2])).any())
