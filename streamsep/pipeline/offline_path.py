"""What is asked of any way to separate a whole recording, as `Path` is for a stream."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from streamsep import machine
from streamsep.errors import UsageError
from streamsep.limits import PIECE_SAMPLES
from streamsep.pipeline import stft
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.path import Status
from streamsep.pipeline.time_frequency import OfAudio, TimeFrequency
from streamsep.settings import Settings
from streamsep.turns import Bearing, SpeakerTurn, Turn

Progress = Callable[[int, int, Callable[[], float] | None], None]
"""Told how many steps are done, how many there will be, and how to get the cost if there is one."""


class Signal:
    """A recording (samples, columns) at the settings' rate. This one is in memory."""

    labels: tuple[int, ...] | None = None  # the columns' numbers in notices

    def __init__(self, samples: np.ndarray) -> None:
        self._samples, self.length = samples, len(samples)

    def pieces(self) -> Iterator[np.ndarray]:
        """From the start, each time that it is called."""
        return (self._samples[start:][:PIECE_SAMPLES] for start in range(0, self.length, PIECE_SAMPLES))

    def whole(self, check_length: Callable[[int], None]) -> np.ndarray:
        """`check_length` may refuse a number of samples before they are in memory."""
        check_length(self.length)
        return self._samples


class OfflinePath(ABC):
    """Call `fit`, and take the `pieces` or the `whole`. After that, the attributes below are set."""

    progress_unit = "Iteration"
    has_cost = True
    has_unassigned = False  # a further column after the outputs holds the speech that is on none of them
    keeps_model = False  # set before `fit`, for `time_frequency`
    turns: list[Turn] | None = None  # if the method finds any
    speaker_turns: list[SpeakerTurn] | None = None  # the same ones
    unassigned_turns: list[Turn]
    unassigned_seconds: float
    status: Status
    notices: list[str]

    def __init__(self, signal: Signal, settings: Settings) -> None:
        self.signal, self.settings, self.outputs = signal, settings, settings.sources

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one sample of the result: its columns, and the microphones for images."""
        return self.outputs + self.has_unassigned, *[self.settings.channels] * self.settings.images

    @abstractmethod
    def fit(self, progress: Progress, images: np.ndarray | None = None) -> None:
        """Learn the model, and set `outputs`. `images` (samples, sources, microphones) are for its start."""

    @abstractmethod
    def pieces(self) -> Iterator[np.ndarray]:
        """The separated samples, in all as long as the signal."""

    def whole(self) -> np.ndarray:
        """The outputs alone."""
        shape = self.signal.length, self.outputs, *self.shape[1:]
        if 4 * np.prod(shape, dtype=float) > machine.memory_bytes():
            raise UsageError("The talkers would not fit in memory: write them to files with streamsep offline.")
        audio, filled = np.zeros(shape, np.float32), 0
        for piece in self.pieces():
            audio[filled : (filled := filled + len(piece))] = piece[:, : self.outputs]
        return self.whole() if self.drop_unheard() else audio

    def time_frequency(self, audio: np.ndarray) -> TimeFrequency:
        """Of the `whole`. The result may go on reading the signal's samples."""
        settings = self.settings
        samples = Health.of(settings).zero_nonfinite(self.signal.whole(lambda _: None))
        framing = stft.symmetric(settings.fft, settings.hop)
        return OfAudio(settings.split(samples)[0], audio, self.status.references, framing)

    def drop_unheard(self) -> bool:
        """After the `pieces`, drop any output that had no sound or no turn. Then they must be taken again."""
        return False

    def take_bearings(self) -> list[Bearing]:
        return []
