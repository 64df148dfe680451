"""Block-online learning for any method: a window that is refitted, and statistics of all that left it.

The window corrects early mistakes; the statistics remember a talker who has fallen silent.
"""

from dataclasses import dataclass
from math import exp, isfinite

import numpy as np

from streamsep.localization.delays.tracker import Tracked, Tracker
from streamsep.methods import method_of, new_model
from streamsep.methods.base import HOLD_SECONDS, Model
from streamsep.pipeline.frontend.faults import FaultEvent, FaultEvents
from streamsep.pipeline.learning.pauses import PauseDetector
from streamsep.pipeline.learning.window import Window
from streamsep.records import FrameRecord, Record
from streamsep.settings import WINDOW_SECONDS, Settings
from streamsep.simd.tiles import aligned
from streamsep.starts.envelopes import envelopes

WAIT_SECONDS = 1.0  # a fit to less signal than this is a bad start, which is never undone
LEAST_HOLD_SECONDS = 1.0  # after starting again, however many frames there are to start from
CHECKPOINT_SECONDS = 10.0
SETTLED_SECONDS = 6.0  # a younger model is better learned again than gone back to


@dataclass(frozen=True)
class Knowledge:
    """All that a stream has learned, apart from its window."""

    parameters: Record
    statistics: Record
    heard: float
    delays: np.ndarray | None = None  # the tracker's (sources found, pairs), in seconds
    microphones: list[int] | None = None  # that the model has, if not all
    order: list[int] | None = None  # the model's source for each output, if not its own order
    wiring: np.ndarray | None = None  # `Rotation.usual`
    heading: float = 0.0  # of the array that a conversation's model is for, in degrees

    def is_finite(self) -> bool:
        arrays = [*self.parameters.named().values(), *self.statistics.named().values()]
        arrays += [each for each in (self.delays, self.wiring) if each is not None]
        return isfinite(self.heard + self.heading) and all(np.isfinite(values).all() for values in arrays)


class Learner:
    """Drives one stream's `Model`. `heard` is the seconds of signal, without pauses, since the model last started."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.cost: float | None = None  # of the latest block
        self.resets = 0
        self.tracker = Tracker(settings) if method_of(settings).about.steerable else None
        self._pauses = PauseDetector(settings)
        self._window_frames = settings.frames_in(WINDOW_SECONDS)
        self._faults = FaultEvents()
        self._before_fault: Knowledge | None = None
        self.start_from(None)

    def start_from(self, knowledge: Knowledge | None) -> None:
        """Begin with an empty window, and with this knowledge or none."""
        self.model = self._model_with(knowledge)
        self.window: Window[FrameRecord] = Window(self._window_frames // 2)
        self._tracked: Window[Tracked] = Window(self._window_frames // 2)  # the same frames, for the tracker
        self.heard = self._checked_at = knowledge.heard if knowledge else 0.0  # seconds of signal
        self._checkpoint: Knowledge | None = None
        if self.tracker and knowledge and knowledge.delays is not None:
            self.tracker.finder.set_delays(knowledge.delays)

    @property
    def heard_sources(self) -> int:
        """How many outputs have a source; all, for a method that cannot tell."""
        return len(self.tracker.finder.lags) if self.tracker else self.settings.sources

    def knowledge(self) -> Knowledge:
        """A copy, with the window folded into its statistics."""
        model = self._model_with(Knowledge(self.model.parameters, self.model.statistics, self.heard))
        if len(self.window):
            model.absorb(self.window.frames)
        delays = self.tracker.finder.delays() if self.tracker else None
        return Knowledge(model.parameters, model.statistics, self.heard, delays)

    def mind_microphones(self, is_impaired: bool) -> None:
        """Before each block. Once a lasting fault is over, go back to what was known when it began."""
        event = self._faults.update(is_impaired, self.settings.seconds_of(self.settings.block_frames))
        if event is FaultEvent.BEGAN:
            self._before_fault = self.knowledge() if self.heard >= SETTLED_SECONDS else None
        elif event is FaultEvent.ENDED:
            self.start_from(self._before_fault)
            self._pauses = PauseDetector(self.settings)  # after loud clipping, healthy signal would pass for pauses
            if self.tracker:
                self.tracker.forget_examples()

    def hear(self, spectra: np.ndarray, gains: np.ndarray, learn: bool = True) -> FrameRecord | None:
        """Take in one conditioned block. Returns frames that end with the block's, or None if the model diverged."""
        frames = self.model.admit(spectra, self.window.frames if len(self.window) else None)
        if not self._pauses.is_pause(spectra, gains) and learn:
            self._retire()
            self.window.append(frames)
            if self.tracker:
                self._tracked.append(self.tracker.measure(spectra, gains))
            self.heard += self.settings.seconds_of(len(spectra))
            if self.heard >= WAIT_SECONDS:
                if self.tracker:
                    self._follow(self.tracker, len(spectra))
                self.model.learn(self.window.frames, self.heard)
            frames = self.window.frames
        cost = self.model.cost(frames[-len(spectra) :])
        if cost is not None and not isfinite(cost):  # a user's method has none
            self.reset()
            return None
        self.cost = cost
        if self.heard >= self._checked_at + CHECKPOINT_SECONDS:
            self._keep_checkpoint()
        return frames

    def reset(self) -> None:
        """Go back to the last checkpoint, so that talkers keep their outputs; if that fails too, start afresh."""
        self.resets += 1
        self.start_from(self._checkpoint)

    def _keep_checkpoint(self) -> None:
        self._checked_at = self.heard
        knowledge = Knowledge(self.model.parameters.map(aligned), self.model.statistics.map(aligned), self.heard)
        if knowledge.is_finite():
            self._checkpoint = knowledge

    def _model_with(self, knowledge: Knowledge | None) -> Model:
        model = new_model(self.settings)
        if knowledge:
            model.parameters.fill_from(knowledge.parameters)
            model.statistics.fill_from(knowledge.statistics)
        return model

    def _follow(self, tracker: Tracker, new_frames: int) -> None:
        """Start again if the scene has changed, and steer a model that is starting by the sources' delays."""
        kept = tracker.watch(self._tracked.frames, new_frames)
        if kept is not None:
            self.start_from(None)
            self.window.append(self.model.admit(kept.spectra, None))
            self._tracked.append(kept)
            self.heard = min(
                max(self.settings.seconds_of(len(self.window)), WAIT_SECONDS), HOLD_SECONDS - LEAST_HOLD_SECONDS
            )
        if self.heard < HOLD_SECONDS and len(tracker.finder.lags):
            self.model.steer(self.window.frames, envelopes(tracker.finder, self._tracked.frames))

    def _retire(self) -> None:
        """Fold the frames that no longer fit the window into the statistics.

        A window that started again with more than its share of frames keeps them until the model has settled.
        """
        count = min(len(self.window) - self._window_frames, 2 * self.settings.block_frames)
        if count <= 0 or self.heard < WINDOW_SECONDS:
            return
        decay = exp(-self.settings.seconds_of(count) / self.settings.memory)
        if self.tracker:
            self.tracker.keep_examples(self._tracked.frames, count)
            self._tracked.remove_oldest(count)
        self.model.retire(self.window.remove_oldest(count), decay)
