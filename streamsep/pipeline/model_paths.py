"""Two ways from samples to a `Model`'s separated frames. Both learn block by block from long symmetric frames."""

from copy import copy
from functools import partial

import numpy as np

from streamsep.methods.base import Model
from streamsep.pipeline import stft
from streamsep.pipeline.blocks import BlockBuffer
from streamsep.pipeline.filtering import filter_frames
from streamsep.pipeline.frontend.conditioning import Conditioned, Conditioner
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.frontend.stages import Step
from streamsep.pipeline.learning.background import Background
from streamsep.pipeline.learning.learner import Knowledge, Learner
from streamsep.pipeline.observer import Observer
from streamsep.pipeline.path import Path, Status
from streamsep.pipeline.spare_outputs import SpareOutputs
from streamsep.records import FrameRecord
from streamsep.settings import Settings


class BlockPath(Path):
    """Filters each block with the model that has just learned from it."""

    def __init__(self, settings: Settings, health: Health) -> None:
        super().__init__(
            settings, health, stft.symmetric(settings.fft, settings.hop), settings.block_frames * settings.hop
        )
        self.learner = Learner(settings)
        self.unlearned_blocks = 0
        self._analysis = stft.Analysis(self.framing, settings.channels)
        self._conditioner = Conditioner(self.framing)
        self._spare_outputs = SpareOutputs(settings.rate / (settings.filter_hop or settings.hop))
        self._observer = Observer(settings)

    @property
    def resets(self) -> int:
        return self.learner.resets

    def knowledge(self) -> Knowledge:
        return self.learner.knowledge()

    def start_from(self, knowledge: Knowledge) -> None:
        self.learner.start_from(knowledge)

    def status(self) -> Status:
        observer = self._observer
        return Status(observer.active, observer.azimuths_deg(), self.learner.cost, self.resets, self.unlearned_blocks)

    def push(self, step: Step, shed: bool) -> np.ndarray:
        mixture, separated = self._filter(step, shed)
        self._spare_outputs.hand_back(separated, self.learner.heard_sources, self.reference)
        self._observer.watch(mixture, separated[:, :, self.reference], self.framing.hop)
        return separated

    def _filter(self, step: Step, shed: bool) -> tuple[np.ndarray, np.ndarray]:
        """One step's mixture (frames, channels, bins) and sources (frames, sources, microphones, bins)."""
        self.examine(step.raw)
        spectra = self._analysis.push(step.samples)
        heard = self._conditioner.prepare(spectra, self.health)
        frames = self._learn(heard, self.health.is_impaired, shed)
        separated, is_finite = filter_frames(self.learner.model, frames, heard, self.health)
        if not is_finite:
            self.learner.reset()
        return spectra, separated

    def _learn(self, heard: Conditioned, is_impaired: bool, shed: bool) -> FrameRecord | None:
        self.unlearned_blocks += shed
        self.learner.mind_microphones(is_impaired)
        return self.learner.hear(heard.scaled(), heard.gains, not shed) if heard.sounding.any() else None


class LowLatencyPath(BlockPath):
    """Filters each short hop with the latest finished model, fitting only that frame's activations."""

    def __init__(self, settings: Settings, health: Health, hop: int, realtime: bool) -> None:
        super().__init__(settings, health)
        self._blocks = BlockBuffer(self.step, settings.channels)
        self.framing, self.step = stft.low_delay(settings.fft, hop), hop
        self._hop_analysis = stft.Analysis(self.framing, settings.channels)
        self._hop_conditioner = Conditioner(self.framing)
        self._model: Model = self.learner.model.snapshot()
        self._failed_model: Model | None = None
        self._background = Background() if realtime else None

    def start_from(self, knowledge: Knowledge) -> None:
        super().start_from(knowledge)
        self._model = self.learner.model.snapshot()

    def close(self) -> None:
        background, self._background = self._background, None
        if background:
            background.close()

    def _filter(self, step: Step, shed: bool) -> tuple[np.ndarray, np.ndarray]:
        model, spectra = self._model, self._hop_analysis.push(step.samples)
        heard = self._hop_conditioner.prepare(spectra, self.health)
        frames = model.admit(heard.scaled(), None) if heard.sounding.any() else None
        separated, is_finite = filter_frames(model, frames, heard, self.health)
        if not is_finite:
            self._failed_model = model
        self.examine(step.raw)
        for block in self._blocks.push(step.samples):
            job = partial(self._renew_model, self._analysis.push(block), copy(self.health))
            if shed:
                self.unlearned_blocks += 1
            elif self._background:
                self.unlearned_blocks += self._background.submit(job)
            else:
                job()
        return spectra, separated

    def _renew_model(self, spectra: np.ndarray, health: Health) -> None:
        """`health` is a copy from the block's own time."""
        if self._failed_model is self._model:
            self.learner.reset()
        self._learn(self._conditioner.prepare(spectra, health), health.is_impaired, False)
        self._model = self.learner.model.snapshot()
