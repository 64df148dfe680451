"""A stream's whole numerical path: chunks of samples in, separated samples and frames out."""

from dataclasses import dataclass, replace

import numpy as np

from streamsep.commands import Command
from streamsep.errors import UsageError
from streamsep.geometry.zones import Zones
from streamsep.pipeline import stft
from streamsep.pipeline.blocks import BlockBuffer
from streamsep.pipeline.driver import driver_of
from streamsep.pipeline.frontend import dereverberation, echo_cancellation, health
from streamsep.pipeline.frontend.health import Health, as_samples
from streamsep.pipeline.frontend.stages import Stages
from streamsep.pipeline.learning.handover import IsCompiled
from streamsep.pipeline.learning.learner import Knowledge
from streamsep.pipeline.path import Status
from streamsep.pipeline.subarray import narrowed
from streamsep.pipeline.voice_labels import VoiceLabels
from streamsep.settings import Settings
from streamsep.turns import Bearing, TurnNews


@dataclass(slots=True)
class Separated:
    """What one step of the filter finished. Indices count the samples given to `process`."""

    audio: np.ndarray  # float32 (samples, *Pipeline.shape); may be empty
    start: int  # index of the first sample of `audio`
    spectra: np.ndarray  # complex64 (frames, sources, bins), at the reference microphone, in `Path.framing`
    spectra_start: int  # index of the first sample of the first frame; negative at first
    outputs: int  # how many of the sources exist by now; the others are silent
    turns: list[TurnNews]
    bearings: list[Bearing]


@dataclass(frozen=True)
class StreamState:
    """What commands change. The first four have an entry for each source so far."""

    active: tuple[bool, ...]
    muted: tuple[bool, ...]
    speakers: tuple[str | None, ...] | None  # of talkers: each one's label, or None while the output is free
    azimuths_deg: tuple[float | None, ...] | None  # with an array
    heading_deg: float | None  # of talkers, with an array
    listen_to: Zones
    ignore: Zones
    time_s: float  # of input that has been separated


def compile_kernels(settings: Settings, offline: bool = False) -> None:
    """Load or compile all that a stream with these settings runs, or else a whole recording."""
    stft.warm_up()
    health.warm_up()
    if settings.dereverb:
        dereverberation.warm_up()
    if settings.echo_channels:
        echo_cancellation.warm_up()
    driver = driver_of(settings)
    (driver.warm_up_offline if offline else driver.warm_up)(settings)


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
        self.path = driver_of(settings).stream_path(settings, self._health, realtime, is_compiled)
        self._steps = BlockBuffer(self.path.step, settings.columns)
        self._stages = Stages(settings)
        self._synthesis = stft.Synthesis(self.path.framing)
        self._voices = VoiceLabels(settings, realtime) if settings.voices else None
        self._received = self._analysed = self._emitted = self._reported_resets = 0

    @property
    def latency_ms(self) -> float:
        """No output sample depends on input that comes more than this much later."""
        return 1000 * (self.path.step + self.path.framing.lag + self.path.lookahead) / self.settings.rate

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one sample: the sources and then any unassigned speech, and with images the microphones."""
        return self.settings.sources + self.path.has_unassigned, *[self.settings.channels] * self.settings.images

    @property
    def seconds(self) -> float:
        """Of the input that the path has taken."""
        return (self._received - self._received % self.path.step) / self.settings.rate

    @property
    def faults(self) -> list[str]:
        """A sentence for each fault that the microphones have now."""
        return self._health.faults

    def process(self, samples: np.ndarray, shed: bool = False) -> list[Separated]:
        """`shed` skips learning, for a caller that has fallen behind."""
        if self.path.is_padding:
            raise UsageError("This stream has been flushed: make a new Separator for more audio.")
        samples = self.zero_nonfinite(samples)
        self._received += len(samples)
        return [piece for step in self._steps.push(samples) if (piece := self._separate(step, shed))]

    def zero_nonfinite(self, samples: np.ndarray) -> np.ndarray:
        """With zeros for samples that are not numbers. `process` does this too, but a resampler would spread them."""
        return self._health.zero_nonfinite(as_samples(samples, self.settings.columns))

    def apply(self, command: Command) -> None:
        """Between two calls of `process`. Raises UsageError, and changes nothing, if this stream cannot do that."""
        if self.path.is_padding:
            raise UsageError(f"This stream has ended, so it is too late for {command.name}.")
        if command.name in ("mute", "unmute", "forget") and not 1 <= command.source <= self.settings.sources:
            raise UsageError(f"There is no source {command.source}: they count from 1 to {self.settings.sources}.")
        self.path.apply(command)
        if self._voices and command.name == "reset":
            self._voices.forget()

    def status(self) -> Status:
        """The path's, with the speakers as their voices tell them."""
        status = self.path.status()
        if self._voices and status.speakers:
            return replace(status, speakers=[self._voices.label(place) for place in status.speakers])
        return status

    def state(self) -> StreamState:
        status = self.status()
        return StreamState(
            active=tuple(map(bool, status.active)),
            muted=tuple(status.muted),
            speakers=None if status.speakers is None else tuple(status.speakers),
            azimuths_deg=None if status.azimuths_deg is None else tuple(status.azimuths_deg),
            heading_deg=status.heading_deg,
            listen_to=status.listen_to,
            ignore=status.ignore,
            time_s=self.seconds,
        )

    def note_gap(self, seconds: float = 0) -> None:
        """The input was interrupted for so long, and its channels may have come back in another order."""
        self.path.skip(seconds)
        self._health.diagnosis.rotation.expect_change()

    def flush(self) -> list[Separated]:
        """The rest, after which the output is as long as the input."""
        self.path.end_input(self._received)
        if self._voices:  # so that the last turns are heard before they are labelled
            self._voices.close()
        self._health.diagnosis.never_sounded()
        silence = np.zeros((self.path.step, self.settings.columns), np.float32)
        rest = []
        while self._emitted < self._received:
            rest += [piece for step in self._steps.push(silence) if (piece := self._separate(step, False))]
        self.path.close()
        return rest

    def knowledge(self) -> Knowledge:
        """What has been learned so far. Any further learning is on the caller's thread."""
        self.path.close()
        return replace(self.path.knowledge(), wiring=self._health.diagnosis.rotation.usual.copy())

    def blank_knowledge(self, microphones: list[int] | None = None) -> Knowledge:
        """That of a stream with these settings, and just these microphones, that has heard nothing."""
        settings = narrowed(self.settings, microphones) if microphones else self.settings
        blank = Pipeline(replace(settings, voices=False)).path.knowledge()
        return replace(blank, microphones=microphones, wiring=np.zeros_like(self._health.diagnosis.rotation.usual))

    def start_from(self, knowledge: Knowledge) -> None:
        """Replace the model. With `realtime`, call this before any audio."""
        self.path.start_from(knowledge)
        if knowledge.wiring is not None:
            self._health.diagnosis.rotation.usual[:] = knowledge.wiring
            self.note_gap()

    def take_notices(self) -> list[str]:
        """Sentences about faults in the signal and resets of the model, since the last call."""
        notices, resets = self._health.take_notices(), self.path.resets
        if resets > self._reported_resets:
            notices.append("The model diverged and was reset.")
            self._reported_resets = resets
        return notices

    def _separate(self, raw: np.ndarray, shed: bool) -> Separated | None:
        """None while a path that looks ahead has no frame to give yet."""
        path = self.path
        separated = path.push(self._stages.process(raw, self._health.unusable, shed), shed)
        if not len(separated):
            return None
        at_reference = path.at_reference(separated)
        audio = self._synthesis.push(separated if self.settings.images else at_reference, path.sounding)
        if path.is_padding:
            audio = audio[: self._received - self._emitted]
        first = self._analysed + path.framing.hop - path.framing.fft
        turns, bearings = path.take_news()
        if self._voices:
            turns = self._voices.push(audio, turns, path.last_speech)
        result = Separated(audio, self._emitted, at_reference, first, path.outputs, turns, bearings)
        self._analysed += len(raw)
        self._emitted += len(audio)
        return result
