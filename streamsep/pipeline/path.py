"""What a stream asks of the path from its samples to separated frames."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from streamsep.commands import Command
from streamsep.geometry.zones import Zones
from streamsep.pipeline.blocks import BlockBuffer
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.frontend.stages import Step
from streamsep.pipeline.learning.learner import Knowledge
from streamsep.pipeline.reference import BestReferences
from streamsep.pipeline.stft import Framing
from streamsep.settings import BEST, Settings
from streamsep.turns import Bearing, TurnNews


@dataclass(slots=True)
class Status:
    """The lists have an entry for each output."""

    active: list[bool]
    azimuths_deg: list[float] | list[float | None] | None
    cost: float | None
    resets: int
    unlearned_blocks: int  # shed under load
    references: list[int]  # the microphone at which each is given
    elevations_deg: list[float | None] | None = None  # of talkers, with an array
    muted: list[bool] = field(default_factory=list)
    speakers: list[str | None] | None = None  # of talkers: each output's label, or None while it is free
    heading_deg: float | None = None  # of talkers, with an array
    listen_to: Zones = ()
    ignore: Zones = ()


class Path(ABC):
    """Turns each step of a stream's samples into separated frames."""

    has_unassigned = False  # a further row after the sources holds the speech that is on none of them
    unassigned_seconds = 0.0  # of that speech, in turns that have ended
    lookahead = 0  # samples by which frames are held back
    sounding: list[int] | None = None  # the outputs that are not zero in the latest frames, if the path knows

    def __init__(self, settings: Settings, health: Health, framing: Framing, step: int) -> None:
        self.settings, self.health, self.framing = settings, health, framing
        self.step = step  # samples in each `push`
        self.is_padding = False  # the input has ended, and silence completes its last frames
        self.best = BestReferences(settings.sources, settings.channels) if settings.reference == BEST else None
        self._examined = BlockBuffer(settings.block_frames * settings.hop, settings.channels)

    @property
    def reference(self) -> int:
        """The microphone at which sources are given, unless each has its own."""
        return self.health.reference

    @property
    def references(self) -> list[int]:
        """The microphone at which each output is given."""
        return self.best.microphones[: self.outputs].tolist() if self.best else [self.reference] * self.outputs

    def at_reference(self, separated: np.ndarray) -> np.ndarray:
        """Of `push`'s result, (frames, sources, bins)."""
        return self.best.pick(separated) if self.best else separated[:, :, self.reference * self.settings.images]

    def follow_references(self, separated: np.ndarray) -> None:
        if self.best:
            self.best.follow(separated, self.step / self.settings.rate, bool(self.health.diagnosis.is_coherent.any()))

    @property
    def outputs(self) -> int:
        return self.settings.sources

    @property
    @abstractmethod
    def resets(self) -> int:
        """How often the model has diverged."""

    @abstractmethod
    def push(self, step: Step, shed: bool) -> np.ndarray:
        """One step's samples -> (frames, sources, microphones, bins)."""

    @abstractmethod
    def status(self) -> Status: ...

    @abstractmethod
    def apply(self, command: Command) -> None:
        """Between two steps. Raises UsageError, and changes nothing, if this stream cannot do that."""

    @abstractmethod
    def knowledge(self) -> Knowledge:
        """A copy of all that has been learned."""

    @abstractmethod
    def start_from(self, knowledge: Knowledge) -> None: ...

    def take_news(self) -> tuple[list[TurnNews], list[Bearing]]:
        """Of the talkers, since the last call."""
        return [], []

    def last_speech(self, source: int) -> float:
        """When the talker on this output last spoke, in seconds."""
        raise NotImplementedError

    def skip(self, seconds: float) -> None:  # noqa: B027 - most paths need not know the time
        """So much of the input was lost before the next step."""

    def end_input(self, length: int) -> None:
        """The input had this many samples, and the steps that follow are padding."""
        self.is_padding = True

    def close(self) -> None:  # noqa: B027 - most paths have no thread
        """Wait for learning to end."""

    def examine(self, raw: np.ndarray) -> bool:
        """Judge the microphones' health on each block that these samples complete. Returns whether there was one."""
        has_examined = False
        for block in () if self.is_padding else self._examined.push(raw):
            self.health.examine(block)
            has_examined = True
        return has_examined
