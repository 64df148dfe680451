"""Run the checks of coherence and wiring on each quarter of a second, and put each fault into words."""

from collections.abc import Callable, Iterator

import numpy as np

from streamsep.pipeline.blocks import BlockBuffer
from streamsep.pipeline.frontend.coherence import FRAMES, IDLE_SHARE, CoherenceCheck, Fault, hop_for, measure
from streamsep.pipeline.frontend.wiring import CloseMiking, Polarity, Rotation

DEAD_POWER = 1e-7  # relative to the loudest channel
DEAD = "is dead"
NEAR = "Each microphone seems to be near its own source: try --reference best, which gives each at its nearest."
FAULT_WORDS = {
    Fault.IDLE: "is idle, with only faint noise and none of the sound",
    Fault.HISS: "hisses",
    Fault.HUM: "hums",
}


def left_out(label: int, fault: str) -> str:
    return f"Channel {label} {fault}: separating with the other microphones."


class Diagnosis:
    """`labels` are the channels' numbers as the user knows them, and `notice` is told each sentence."""

    def __init__(self, rate: int, labels: tuple[int, ...], notice: Callable[[str], None], hints: bool) -> None:
        """With `hints` it also says when --reference best would help."""
        channels = len(labels)
        self._rate, self._labels, self._notice = rate, labels, notice
        self.segment_samples = (FRAMES + 1) * hop_for(rate)
        self._segments = BlockBuffer(self.segment_samples, channels)
        self.coherence, self.polarity, self.rotation = CoherenceCheck(channels), Polarity(channels), Rotation(channels)
        self._close_miking = CloseMiking(channels) if hints else None
        self._energies = np.zeros(channels)
        self.dead = self.is_coherent = np.zeros(channels, bool)  # in the latest segment

    @property
    def faulty(self) -> np.ndarray:
        """The channels to leave out. One that is noisy but carries the sound stays, if it cannot be spared."""
        faulty = self.coherence.faults > 0
        return faulty if (faulty | self.dead).tolist().count(False) > 1 else self.coherence.has_no_signal

    def push(self, samples: np.ndarray, is_copy: np.ndarray | bool = False) -> Iterator[None]:
        """Take any number of (samples, channels). Yields after each segment, with the verdicts updated."""
        for block in self._segments.push(samples):
            segment = measure(block, self._rate)
            powers, faults, signs = segment.spectrum.sum(1), self.coherence.faults, self.polarity.signs
            self._energies += powers
            self.dead = powers < DEAD_POWER * max(powers.tolist())
            self.is_coherent = self.coherence.update(segment, self.dead | is_copy)
            healthy = self.is_coherent & (self.coherence.faults == 0)
            if (count := sum(healthy.tolist())) > 1:
                self.polarity.update(segment, healthy)
                if shift := self.rotation.update(segment, self.polarity.signs):
                    self._notice(self._rotated(shift))
                if self._close_miking and count == len(healthy) and self._close_miking.update(segment):
                    self._notice(NEAR)
            if self.coherence.faults is not faults or self.polarity.signs is not signs:
                self._name_changes(faults, signs)
            yield

    def never_sounded(self) -> np.ndarray:
        """At the end of the input: name and return the channels that were faint throughout, and not named yet."""
        loudest, checks = self._energies.max(), self.coherence
        is_dead = self._energies < DEAD_POWER * loudest
        is_idle = (self._energies < IDLE_SHARE * loudest) & ~checks.has_sounded & checks.has_sounded.any()
        for channel in np.flatnonzero((is_dead | is_idle) & (checks.faults == 0)):
            self._notice(left_out(self._labels[channel], DEAD if is_dead[channel] else FAULT_WORDS[Fault.IDLE]))
        return is_dead | is_idle

    def _name_changes(self, faults: np.ndarray, signs: np.ndarray) -> None:
        for channel in np.flatnonzero(self.coherence.faults != faults):
            label, fault = self._labels[channel], Fault(self.coherence.faults[channel])
            if not fault:
                self._notice(f"Channel {label} has recovered, and is taken back.")
            elif self.faulty[channel]:
                self._notice(left_out(label, FAULT_WORDS[fault]))
            else:
                self._notice(
                    f"Channel {label} {FAULT_WORDS[fault]}, but is kept, since too few microphones would be left."
                )
        for channel in np.flatnonzero(self.polarity.signs < signs):
            self._notice(f"Channel {self._labels[channel]} is inverted against the others: it is turned round.")

    def _rotated(self, shift: int) -> str:
        return (
            f"The channels seem to have rotated, with channel {self._labels[0]}'s microphone now on channel "
            f"{self._labels[shift]}, so sources may swap outputs: open the device again, or reorder --channels."
        )
