"""A stream's whole numerical path: chunks of samples in, separated samples and frames out."""

from dataclasses import dataclass, replace

import numpy as np

from streamsep.errors import UsageError
from streamsep.localization.delays.tracker import Tracker
from streamsep.methods import load_method, new_model
from streamsep.pipeline import stft
from streamsep.pipeline.blocks import BlockBuffer
from streamsep.pipeline.frontend import dereverberation, echo_cancellation
from streamsep.pipeline.frontend.health import Health, as_samples
from streamsep.pipeline.frontend.stages import Stages
from streamsep.pipeline.learning.handover import IsCompiled
from streamsep.pipeline.learning.learner import Knowledge
from streamsep.pipeline.model_paths import BlockPath, LowLatencyPath
from streamsep.pipeline.path import Path, Status
from streamsep.pipeline.subarray import narrowed
from streamsep.settings import Settings
from streamsep.turns import Bearing, Turn, TurnNews


@dataclass(frozen=True)
class Separated:
    """What one step of the filter finished. Indices count the samples given to `process`."""

    audio: np.ndarray  # float32 (samples, sources), or (samples, sources, channels) with images; may be empty
    start: int  # index of the first sample of `audio`
    spectra: np.ndarray  # complex64 (frames, sources, bins), at the reference microphone, in `Pipeline.framing`
    spectra_start: int  # index of the first sample of the first frame; negative at first
    outputs: int  # how many of the sources exist by now; the others are silent
    turns: list[TurnNews]
    bearings: list[Bearing]


def new_path(
    settings: Settings, health: Health, realtime: bool = False, is_compiled: IsCompiled = lambda _: True
) -> Path:
    """The path that suits the method and the latency."""
    if load_method(settings.method).about.finds_talkers:
        from streamsep.pipeline.talker_path import TalkerPath  # here, so that other methods start without it

        return TalkerPath.for_stream(settings, health)
    hop = settings.filter_hop
    return (
        LowLatencyPath(settings, health, hop, realtime, is_compiled)
        if hop
        else BlockPath(settings, health, is_compiled)
    )


def compile_kernels(settings: Settings) -> None:
    """Load or compile all that a stream with these settings runs."""
    about = load_method(settings.method).about
    if settings.dereverb:
        dereverberation.warm_up()
    if settings.echo_channels:
        echo_cancellation.warm_up()
    if about.finds_talkers:
        from streamsep.methods.talkers.warm_up import warm_up

        warm_up(settings)
        return
    noise = np.random.default_rng(0).standard_normal((4, settings.channels, 2 * settings.bins), np.float32)
    new_model(replace(settings, streaming=True)).warm_up(noise.view(np.complex64))
    if about.steerable:
        Tracker(settings).measure(noise.view(np.complex64), np.ones(len(noise)))


class Pipeline:
    """With `realtime`, low-latency learning runs on its own thread; without, the result is reproducible.

    `labels` number the input's columns in notices as the user knows them.
    """

    def __init__(
        self,
        settings: Settings,
        realtime: bool = False,
        labels: tuple[int, ...] | None = None,
        is_compiled: IsCompiled = lambda _: True,
    ) -> None:
        self.settings = settings
        self._health = Health.of(settings, labels)
        self._path = new_path(settings, self._health, realtime, is_compiled)
        self.framing = self._path.framing
        self._steps = BlockBuffer(self.step_samples, settings.columns)
        self._stages = Stages(settings)
        self._synthesis = stft.Synthesis(self.framing)
        self._received = self._analysed = self._emitted = self._reported_resets = 0

    @property
    def latency_ms(self) -> float:
        """No output sample depends on input that comes more than this much later."""
        return 1000 * (self.step_samples + self.framing.lag + self._path.lookahead) / self.settings.rate

    @property
    def step_samples(self) -> int:
        """Output comes each time this much more input has arrived."""
        return self._path.step

    @property
    def outputs(self) -> int:
        """How many sources there are so far."""
        return self._path.outputs

    @property
    def reference(self) -> int:
        """The microphone at which sources are given, unless each has its own."""
        return self._path.reference

    @property
    def turns(self) -> list[Turn]:
        return self._path.turns

    def process(self, samples: np.ndarray, shed: bool = False) -> list[Separated]:
        """`shed` skips learning, for a caller that has fallen behind."""
        if self._path.is_padding:
            raise UsageError("This stream has been flushed: make a new Separator for more audio.")
        samples = self.mend(samples)
        self._received += len(samples)
        return [piece for step in self._steps.push(samples) if (piece := self._separate(step, shed))]

    def mend(self, samples: np.ndarray) -> np.ndarray:
        """With zeros for samples that are not numbers. `process` does this too, but a resampler would spread them."""
        return self._health.mend(as_samples(samples, self.settings.columns))

    def note_gap(self) -> None:
        """The input was interrupted, and its channels may have come back in another order."""
        self._health.watch.rotation.expect_change()

    def flush(self) -> list[Separated]:
        """The rest, after which the output is as long as the input."""
        self._path.end_input(self._received)
        silence = np.zeros((self.step_samples, self.settings.columns), np.float32)
        rest = []
        while self._emitted < self._received:
            rest += [piece for step in self._steps.push(silence) if (piece := self._separate(step, False))]
        self.close()
        return rest

    def close(self) -> None:
        """End the learner's thread, if there is one. `flush` does this too."""
        self._path.close()

    def knowledge(self) -> Knowledge:
        """What has been learned so far. Any further learning is on the caller's thread."""
        self.close()
        return replace(self._path.knowledge(), wiring=self._health.watch.rotation.usual.copy())

    def blank_knowledge(self, microphones: list[int] | None = None) -> Knowledge:
        """That of a stream with these settings, and just these microphones, that has heard nothing."""
        settings = narrowed(self.settings, microphones) if microphones else self.settings
        blank = new_path(settings, Health(settings.channels, settings.rate)).knowledge()
        return replace(blank, microphones=microphones, wiring=np.zeros_like(self._health.watch.rotation.usual))

    def start_from(self, knowledge: Knowledge) -> None:
        """Replace the model. With `realtime`, call this before any audio."""
        self._path.start_from(knowledge)
        if knowledge.wiring is not None:
            self._health.watch.rotation.usual[:] = knowledge.wiring
            self.note_gap()

    def take_notices(self) -> list[str]:
        """Sentences about faults in the signal and resets of the model, since the last call."""
        notices, resets = self._health.take_notices(), self._path.resets
        if resets > self._reported_resets:
            notices.append("The model diverged and was reset.")
            self._reported_resets = resets
        return notices

    def status(self) -> Status:
        return self._path.status()

    def _separate(self, raw: np.ndarray, shed: bool) -> Separated | None:
        """None while a path that looks ahead has no frame to give yet."""
        path = self._path
        separated = path.push(self._stages.process(raw, self._health.unusable, shed), shed)
        if not len(separated):
            return None
        at_reference = path.at_reference(separated)
        audio = self._synthesis.push(separated if self.settings.images else at_reference, path.sounding)
        audio, first = audio[: self._received - self._emitted], self._analysed + self.framing.hop - self.framing.fft
        result = Separated(
            audio, self._emitted, at_reference, first, path.outputs, path.take_turn_news(), path.take_bearings()
        )
        self._analysed += len(raw)
        self._emitted += len(audio)
        return result
