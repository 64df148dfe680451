"""Listen to the microphones a quarter of a second at a time, and put what is wrong with them into words."""

from collections.abc import Callable, Iterator

import numpy as np

from streamsep.pipeline.blocks import BlockBuffer
from streamsep.pipeline.frontend.sharing import FRAMES, Fault, Sharing, hop_for, measure
from streamsep.pipeline.frontend.wiring import Nearness, Polarity, Rotation

DEAD_POWER = 1e-7  # relative to the loudest channel
DEAD = "is dead"
NEAR = "Each microphone seems to be near its own source: try --reference best, which gives each at its nearest."
_FAULTS = {
    Fault.IDLE: "is idle, with only faint noise and none of the sound",
    Fault.HISS: "hisses",
    Fault.HUM: "hums",
}


def left_out(label: int, fault: str) -> str:
    return f"Channel {label} {fault}: separating with the other microphones."


class Watch:
    """`labels` are the channels' numbers as the user knows them, and `notice` is told each sentence."""

    def __init__(self, rate: int, labels: tuple[int, ...], notice: Callable[[str], None], hints: bool) -> None:
        """With `hints` it also says when --reference best would help."""
        channels = len(labels)
        self._rate, self._labels, self._notice = rate, labels, notice
        self.stretch_samples = (FRAMES + 1) * hop_for(rate)
        self._stretches = BlockBuffer(self.stretch_samples, channels)
        self.sharing, self.polarity, self.rotation = Sharing(channels), Polarity(channels), Rotation(channels)
        self._nearness = Nearness(channels) if hints else None
        self.dead = self.is_heard = np.zeros(channels, bool)  # in the latest stretch

    @property
    def faulty(self) -> np.ndarray:
        """The channels to leave out. One that is noisy but carries the sound stays, if it cannot be spared."""
        faulty = self.sharing.faults > 0
        return faulty if (~faulty & ~self.dead).sum() > 1 else self.sharing.shares_nothing

    def listen(self, samples: np.ndarray, is_copy: np.ndarray | bool = False) -> Iterator[None]:
        """Take any number of (samples, channels). It pauses after the verdicts on each stretch."""
        for block in self._stretches.push(samples):
            stretch = measure(block, self._rate)
            powers, before = stretch.powers.sum((0, 2)), (self.sharing.faults, self.polarity.signs)
            self.dead = powers < DEAD_POWER * powers.max()
            self.is_heard = self.sharing.judge(stretch, self.dead | is_copy)
            healthy = self.is_heard & (self.sharing.faults == 0)
            if healthy.sum() > 1:
                self.polarity.judge(stretch, healthy)
                if shift := self.rotation.judge(stretch, self.polarity.signs):
                    self._notice(self._rotated(shift))
                if self._nearness and healthy.all() and self._nearness.judge(stretch):
                    self._notice(NEAR)
            self._name_changes(*before)
            yield

    def _name_changes(self, faults: np.ndarray, signs: np.ndarray) -> None:
        for channel in np.flatnonzero(self.sharing.faults != faults):
            label, fault = self._labels[channel], Fault(self.sharing.faults[channel])
            if not fault:
                self._notice(f"Channel {label} has recovered, and is taken back.")
            elif self.faulty[channel]:
                self._notice(left_out(label, _FAULTS[fault]))
            else:
                self._notice(f"Channel {label} {_FAULTS[fault]}, but is kept, since too few microphones would be left.")
        for channel in np.flatnonzero(self.polarity.signs < signs):
            self._notice(f"Channel {self._labels[channel]} is inverted against the others: it is turned round.")

    def _rotated(self, shift: int) -> str:
        return (
            f"The channels seem to have rotated, with channel {self._labels[0]}'s microphone now on channel "
            f"{self._labels[shift]}, so sources may swap outputs: open the device again, or reorder --channels."
        )
