"""Two ways from samples to a `Model`'s separated frames. Both learn block by block from long symmetric frames."""

from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from streamsep.commands import Command
from streamsep.errors import UsageError
from streamsep.pipeline import stft
from streamsep.pipeline.blocks import BlockBuffer
from streamsep.pipeline.frontend.conditioning import Conditioned, Conditioner
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.frontend.stages import Step
from streamsep.pipeline.hop_filter import HopFilter
from streamsep.pipeline.learning.background import Background
from streamsep.pipeline.learning.handover import Handover, IsCompiled
from streamsep.pipeline.learning.learner import Knowledge, Learner
from streamsep.pipeline.observer import Observer
from streamsep.pipeline.path import Path, Status
from streamsep.pipeline.spare_outputs import SpareOutputs
from streamsep.pipeline.subarray import Subarray
from streamsep.settings import Settings


class BlockPath(Path):
    """Filters each block with the model that has just learned from it."""

    def __init__(self, settings: Settings, health: Health, is_compiled: IsCompiled) -> None:
        super().__init__(
            settings, health, stft.symmetric(settings.fft, settings.hop), settings.block_frames * settings.hop
        )
        self.handover = Handover(settings, is_compiled)
        self.unlearned_blocks = 0
        self._subarray = self.handover.subarray  # that filters
        self._analysis = stft.Analysis(self.framing, settings.channels)
        self._conditioner = Conditioner(self.framing)
        self._spare_outputs = SpareOutputs(settings.rate / (settings.filter_hop or settings.hop))
        self._observer = Observer(settings)
        self._is_muted = [False] * settings.sources

    @property
    def learner(self) -> Learner:
        return self.handover.learner

    @property
    def resets(self) -> int:
        return self.learner.resets

    @property
    def reference(self) -> int:
        return self._subarray.reference(self.health)

    def knowledge(self) -> Knowledge:
        return self.handover.knowledge()

    def start_from(self, knowledge: Knowledge) -> None:
        self.handover.start_from(knowledge)

    def status(self) -> Status:
        observer, counts = self._observer, (self.resets, self.unlearned_blocks)
        muted = self._is_muted.copy()
        active = [is_active and not is_muted for is_active, is_muted in zip(observer.active, muted, strict=True)]
        return Status(active, observer.azimuths_deg(), self.learner.cost, *counts, self.references, muted=muted)

    def apply(self, command: Command) -> None:
        if command.name in ("mute", "unmute"):
            self._is_muted[command.source - 1] = command.name == "mute"
        elif command.name == "reset":
            self._start_afresh()
        elif command.name != "status":
            raise UsageError(f"{command.name} needs a method that finds talkers: run with --sources auto.")

    def push(self, step: Step, shed: bool) -> np.ndarray:
        mixture, separated = self._filter(step, shed)
        self._spare_outputs.hand_back(
            separated, self.learner.heard_sources, self.reference * self.settings.needs_images
        )
        if self._subarray.order != sorted(self._subarray.order):
            separated = separated[:, self._subarray.order]
        self.follow_references(separated)
        self._observer.watch(mixture, self.at_reference(separated), self.framing.hop)
        if any(self._is_muted):
            separated[:, self._is_muted] = 0
        return separated

    def _start_afresh(self) -> None:
        self.handover.start_afresh()

    def _filter(self, step: Step, shed: bool) -> tuple[np.ndarray, np.ndarray]:
        """One step's mixture (frames, channels, bins) and sources (frames, sources, microphones, bins)."""
        self.examine(step.raw)
        heard = self._conditioner.prepare(self._analysis.push(step.samples), self.health)
        self.unlearned_blocks += shed
        frames = self.handover.hear(heard, self.health, not shed)
        self._subarray = self.handover.subarray
        separated, is_finite = self._subarray.filter(frames, heard, self.health)
        if not is_finite:
            self.learner.reset()
        return heard.spectra, separated


class LowLatencyPath(BlockPath):
    """Filters each short hop with the latest finished model, fitting only that frame's activations."""

    def __init__(self, settings: Settings, health: Health, hop: int, realtime: bool, is_compiled: IsCompiled) -> None:
        super().__init__(settings, health, is_compiled)
        self._blocks = BlockBuffer(self.step, settings.channels)
        self.framing, self.step = stft.low_delay(settings.fft, hop), hop
        self._hop_analysis = stft.Analysis(self.framing, settings.channels)
        self._hop_conditioner = Conditioner(self.framing)
        self._hop_filter = None if settings.needs_images else HopFilter(settings)
        self._latest = self._subarray = self._snapshot()  # the learner's thread replaces `_latest`
        self._failed: Subarray | None = None
        self._is_reset_due = False
        self._background = Background() if realtime else None

    def start_from(self, knowledge: Knowledge) -> None:
        super().start_from(knowledge)
        self._latest = self._snapshot()

    def close(self) -> None:
        background, self._background = self._background, None
        if background:
            background.close()

    def _filter(self, step: Step, shed: bool) -> tuple[np.ndarray, np.ndarray]:
        self.examine(step.raw)
        self._subarray = self._latest
        heard, gain = self._hop_conditioner.prepare_hop(self._hop_analysis.push(step.samples), self.health)
        separated = self._filter_hop(heard, gain)
        for block in self._blocks.push(step.samples):
            job = partial(self._renew_model, self._analysis.push(block), copy(self.health))
            if shed:
                self.unlearned_blocks += 1
            elif self._background:
                self.unlearned_blocks += self._background.submit(job)
            else:
                job()
        return heard.spectra, separated

    def _filter_hop(self, heard: Conditioned, gain: float | None) -> np.ndarray:
        subarray = self._subarray
        if self._hop_filter and gain and heard.offset is None:
            separated = self._hop_filter.apply(subarray.model, heard.spectra, gain, self.health.reference)
            if separated is not None:
                return separated
        frames = None if gain is None else subarray.model.admit(subarray.pick(heard.scaled()), None)
        separated, is_finite = subarray.filter(frames, heard, self.health)
        if not is_finite:
            self._failed = subarray
        return separated

    def _start_afresh(self) -> None:
        self._is_reset_due = True  # the learner may be at work on its own thread

    def _snapshot(self) -> Subarray:
        return replace(self.handover.subarray, model=self.learner.model.snapshot())

    def _renew_model(self, spectra: np.ndarray, health: Health) -> None:
        """`health` is a copy from the block's own time."""
        if self._is_reset_due:
            self._is_reset_due = False
            self.handover.start_afresh()
        elif self._failed is self._latest:
            self.learner.reset()
        self.handover.hear(self._conditioner.prepare(spectra, health), health, True)
        self._latest = self._snapshot()
