"""The `Path` of a conversation: it turns each hop into a frame for the engine, and reports what the engine knows."""

import numpy as np

from streamsep.conversation.engine import Conversation
from streamsep.conversation.parts import Parts
from streamsep.conversation.saving import SavedParameters, SavedStatistics
from streamsep.conversation.tracks.compass import Compass
from streamsep.pipeline import stft
from streamsep.pipeline.frontend.faults import FaultEvents
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.frontend.stages import Step
from streamsep.pipeline.learning.learner import Knowledge
from streamsep.pipeline.path import Path, Status
from streamsep.settings import Settings
from streamsep.turns import Bearing, Turn, TurnNews

BEARING_SECONDS = 0.25  # between two rows of a talker's directions
NOBODY = "No talker was found: there was only noise or silence, or no speech that stood out from it."


def too_many(settings: Settings) -> str:
    flag = "--max-sources" if settings.max_sources else "--sources"
    return f"There are more talkers than the {settings.sources} allowed, so some have no output: raise {flag}."


class TalkerPath(Path):
    def __init__(self, settings: Settings, health: Health, hop: int, ahead: int) -> None:
        """Frames are filtered `ahead` hops after they arrive."""
        super().__init__(settings, health, stft.low_delay(settings.fft, hop), hop)
        self.lookahead, self.conversation = ahead * hop, Conversation(settings, hop, Parts.usual(settings, hop), ahead)
        self._analysis = stft.Analysis(self.framing, settings.channels)
        self._echo = stft.Analysis(self.framing, settings.columns)
        self._compass = None if settings.array is None else Compass(settings.array)
        self._clipping = FaultEvents()
        self._factors = self.health.signs  # of each channel: -1 if it is inverted, and 0 if it is left out
        self._signs = self.health.signs
        self._bearings: list[Bearing] = []
        self._bearing_samples = hop * max(1, round(BEARING_SECONDS * settings.rate / hop))
        self._pushed = 0

    @property
    def outputs(self) -> int:
        return self.conversation.outputs.count if self.settings.max_sources else self.settings.sources

    @property
    def turns(self) -> list[Turn]:
        return self.conversation.outputs.turns.until(self._seconds)

    @property
    def resets(self) -> int:
        return self.conversation.resets

    def push(self, step: Step, shed: bool) -> np.ndarray:
        conversation, (spectra, time, echo) = self.conversation, self.analyse(step)
        microphones = self.health.originals if self.settings.needs_images else np.array([self.health.reference])
        voices = conversation.step(spectra, time, microphones, echo, shed)
        if self._pushed % self._bearing_samples == 0 and not self.is_padding:
            speaking = self._speaking()
            self._bearings += [Bearing(self._seconds, n, *at) for n, at in self._directions().items() if n in speaking]
        if conversation.is_overfull:
            self.health.notice(too_many(self.settings))
        if voices is None:
            return np.zeros((0, self.settings.sources, len(microphones), self.settings.bins), np.complex64)
        self.sounding = conversation.sounding
        self.follow_references(voices[None])
        return voices[None]

    def analyse(self, step: Step) -> tuple[np.ndarray, float, np.ndarray | None]:
        """Check and repair one hop's channels. Returns its spectra, time and echo, for `Conversation.listen`."""
        if self.examine(step.raw):
            self.pass_on_health()
        samples, time = step.samples, self._seconds
        samples = (samples - self.health.offsets) * self._factors if self.health.needs_repair else samples
        self._pushed += self.step
        return self._analysis.push(samples), time, None if step.echo is None else self._echo.push(step.echo)[0]

    def pass_on_health(self) -> None:
        """Tell the engine of the latest verdict on the microphones."""
        health, usable = self.health, ~self.health.unusable
        seconds = self.settings.seconds_of(self.settings.block_frames)
        clipping = self._clipping.update(health.is_clipped and bool(usable.all()), seconds)
        is_noisy = bool((health.diagnosis.faulty & (self._factors != 0) & ~usable).any())
        is_inverted = bool((health.signs != self._signs).any())
        self.conversation.set_microphones(usable, self._seconds, clipping, is_noisy, is_inverted)
        self._factors, self._signs = health.signs * usable, health.signs

    def end_input(self, length: int) -> None:
        if not self.is_padding:
            self.conversation.end_input(length / self.settings.rate)
            if not self.conversation.talkers:
                self.health.notice(NOBODY)
        super().end_input(length)

    def take_news(self) -> tuple[list[TurnNews], list[Bearing]]:
        bearings, self._bearings = self._bearings, []
        return self.conversation.outputs.take_news(), bearings

    def status(self) -> Status:
        outputs, speaking, located = range(1, 1 + self.outputs), self._speaking(), self._directions()
        directions = [located.get(output, (None, None)) for output in outputs]
        return Status(
            active=[output in speaking for output in outputs],
            azimuths_deg=[azimuth for azimuth, _ in directions] if self._compass else None,
            elevations_deg=[elevation for _, elevation in directions] if self._compass else None,
            cost=self.conversation.cost,
            resets=self.resets,
            references=self.references,
            unlearned_blocks=self.conversation.unlearned_blocks,
        )

    def knowledge(self) -> Knowledge:
        return Knowledge(*self.conversation.saved(), self._seconds)

    def start_from(self, knowledge: Knowledge) -> None:
        assert isinstance(knowledge.parameters, SavedParameters) and isinstance(knowledge.statistics, SavedStatistics)
        self.conversation.load(knowledge.parameters, knowledge.statistics, self._seconds)

    @property
    def _seconds(self) -> float:
        """Of input so far, which is also the middle of what the next frame synthesises."""
        return self._pushed / self.settings.rate

    def _speaking(self) -> set[int]:
        return {talker.output for talker in self.conversation.talkers if talker.activity.is_open}

    def _directions(self) -> dict[int, tuple[float, float | None]]:
        """Azimuth and elevation by output; none without an array."""
        talkers, compass = self.conversation.talkers, self._compass
        return {each.output: compass.direction(each.track.delays_at(self._seconds)) for each in talkers if compass}
