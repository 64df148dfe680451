"""The path of `talkers`: it learns from each hop, and filters it at once or as late as the latency allows."""

from collections import deque
from math import isfinite
from typing import Self

import numpy as np

from streamsep.localization.talkers.compass import Compass, Direction
from streamsep.localization.talkers.roster import Roster
from streamsep.methods.talkers import saving
from streamsep.methods.talkers.conversation import Conversation
from streamsep.methods.talkers.frames import Frame
from streamsep.methods.talkers.mixture import Learned
from streamsep.methods.talkers.voices import Voices
from streamsep.pipeline import stft
from streamsep.pipeline.frontend.conditioning import SILENT_POWER
from streamsep.pipeline.frontend.faults import FaultEvent, FaultWatch
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.frontend.stages import Step
from streamsep.pipeline.learning.learner import Knowledge
from streamsep.pipeline.path import Path, Status
from streamsep.settings import Settings
from streamsep.turns import Bearing, Turn, TurnNews

LONGEST_LOOKAHEAD_SECONDS = 2.4  # more gains nothing
BEARING_SECONDS = 0.25  # between two rows of a talker's directions

NOBODY = "No talker was found: there was only noise or silence, or no speech that stood out from it."


def too_many(settings: Settings) -> str:
    flag = "--max-sources" if settings.max_sources else "--sources"
    return f"There are more talkers than the {settings.sources} allowed, so some have no output: raise {flag}."


class TalkerPath(Path):
    def __init__(self, settings: Settings, health: Health, hop: int, ahead: int, conversation: Conversation) -> None:
        """Frames are filtered `ahead` hops after they are heard."""
        super().__init__(settings, health, stft.low_delay(settings.fft, hop), hop)
        self.lookahead, self.conversation = ahead * hop, conversation
        self._analysis = stft.Analysis(self.framing, settings.channels)
        self._echo = stft.Analysis(self.framing, settings.columns)
        self._voices = Voices(settings, hop, conversation, ahead > 0)
        self._compass = None if settings.array is None else Compass(settings.array)
        self._faults = FaultWatch()
        self._before_fault: Learned | None = None
        self._factors = self.health.signs  # of each channel: -1 if it is inverted, and 0 if it is left out
        self._signs = self.health.signs
        self._waiting: deque[Frame | None] = deque()  # None for digital silence
        self._ended: list[Turn] = []
        self._begun: dict[int, float] = {}  # the start of each talker's turn that has not ended
        self._news: list[TurnNews] = []
        self._bearings: list[Bearing] = []
        self._bearing_samples = hop * max(1, round(BEARING_SECONDS * settings.rate / hop))
        self._pushed = self._resets = 0

    @classmethod
    def for_stream(cls, settings: Settings, health: Health) -> Self:
        """Without a stated latency, it looks one block ahead."""
        hop, ahead = settings.hop, settings.block_frames
        if settings.latency is not None:
            allowed = int(settings.latency * settings.rate / 1000 + 1e-6)
            hop = min(hop, allowed // 2)
            ahead = min(allowed // hop - 2, round(LONGEST_LOOKAHEAD_SECONDS * settings.rate / hop))
        return cls(settings, health, hop, ahead, Conversation(settings, hop, Roster(settings.sources)))

    @property
    def outputs(self) -> int:
        return len(self.conversation.roster.talkers) if self.settings.max_sources else self.settings.sources

    @property
    def turns(self) -> list[Turn]:
        going_on = [Turn(source, start, self._seconds) for source, start in self._begun.items()]
        return sorted([*self._ended, *going_on], key=lambda turn: (turn.start, turn.source))

    @property
    def resets(self) -> int:
        return self._resets

    def push(self, step: Step, shed: bool) -> np.ndarray:
        self._waiting.append(self.listen(step, shed))
        if self._pushed % self._bearing_samples == 0 and not self.is_padding:
            heard = zip(self._directions(), self.conversation.active, strict=False)
            self._bearings += [Bearing(self._seconds, n, *where) for n, (where, is_on) in enumerate(heard, 1) if is_on]
        if self.conversation.roster.is_overfull:
            self.health.notice(too_many(self.settings))
        microphones = self.health.originals if self.settings.needs_images else np.array([self.health.reference])
        if len(self._waiting) * self.step <= self.lookahead:
            return np.zeros((0, self.settings.sources, len(microphones), self.settings.bins), np.complex64)
        voices = self._voices.filter(self._waiting.popleft(), microphones)
        self.sounding = [talker - 1 for talker in self._voices.talkers]
        power = sum(np.vdot(voices[source], voices[source]).real for source in self.sounding)
        if not isfinite(power) or not isfinite(self.conversation.mixture.cost or 0):
            self._resets += 1
            self._go_back(None)
            voices[...] = 0
        self.follow_references(voices[None])
        return voices[None]

    def listen(self, step: Step, shed: bool) -> Frame | None:
        """Learn from one hop without filtering it. None for digital silence."""
        if self.examine(step.raw):
            self.mind_microphones()
        conversation, frame = self.conversation, None
        spectra = self._analysis.push(
            (step.samples - self.health.offsets) * self._factors if self.health.needs_repair else step.samples
        )
        echo = None if step.echo is None else self._echo.push(step.echo)[0]
        if np.vdot(spectra, spectra).real > SILENT_POWER * spectra.size:
            frame = conversation.hear(spectra, self._seconds, echo, shed)
        else:
            conversation.hear_silence(self._seconds)
        self._pushed += self.step
        self._note_news()
        return frame

    def mind_microphones(self) -> None:
        """After each verdict on their health. What was learned during a fault describes another array."""
        mixture, usable = self.conversation.mixture, ~self.health.unusable
        seconds = self.settings.seconds_of(self.settings.block_frames)
        event = self._faults.event(self.health.is_clipped and bool(usable.all()), seconds)  # of clipping
        is_back, has_changed = (usable & ~mixture.usable).any(), (usable != mixture.usable).any()
        if event is FaultEvent.BEGAN or (has_changed and mixture.usable.all()):
            self._before_fault = mixture.learned()
        is_turned = (self.health.signs != self._signs).any()
        if is_turned or (self.health.watch.faulty & mixture.usable & ~usable).any():
            self.conversation.doubt_young_noise()
        mixture.use(usable)
        self._factors, self._signs = self.health.signs * usable, self.health.signs
        if (has_changed and not is_back) or is_turned:
            self.conversation.doubt_recent_talkers(self._seconds)
        if is_back:
            self.conversation.let_settle()
        if event is FaultEvent.ENDED or is_back:
            self._go_back(self._before_fault)
        elif has_changed:
            self.conversation.renew()

    def end_input(self, length: int) -> None:
        if not self.is_padding:
            self.conversation.close(length / self.settings.rate)
            self._note_news()
            if not self.conversation.roster.talkers:
                self.health.notice(NOBODY)
        super().end_input(length)

    def take_turn_news(self) -> list[TurnNews]:
        news, self._news = self._news, []
        return news

    def take_bearings(self) -> list[Bearing]:
        bearings, self._bearings = self._bearings, []
        return bearings

    def status(self) -> Status:
        conversation, directions = self.conversation, self._directions()
        missing = [None] * (self.outputs - len(conversation.roster.talkers))
        return Status(
            active=conversation.active + [False] * len(missing),
            azimuths_deg=[*(each.azimuth for each in directions), *missing] if self._compass else None,
            elevations_deg=[*(each.elevation for each in directions), *missing] if self._compass else None,
            cost=conversation.mixture.cost,
            resets=self._resets,
            references=self.references,
            unlearned_blocks=conversation.unlearned_blocks,
        )

    def knowledge(self) -> Knowledge:
        return Knowledge(*saving.learned(self.conversation), self._seconds)

    def start_from(self, knowledge: Knowledge) -> None:
        saving.restore(self.conversation, knowledge.parameters, knowledge.statistics, self._seconds)

    @property
    def _seconds(self) -> float:
        """Of input so far, which is also the middle of what the next frame synthesises."""
        return self._pushed / self.settings.rate

    def _directions(self) -> list[Direction]:
        """Of the talkers found; none without an array."""
        roster, compass = self.conversation.roster, self._compass
        if compass is None:
            return []
        return [compass.direction(roster.delays_of(index, self._seconds)) for index in range(len(roster.talkers))]

    def _note_news(self) -> None:
        for news in self.conversation.news:
            self._news.append(news)
            if news.end is None:
                self._begun[news.source] = news.start
            else:
                self._ended.append(Turn(news.source, self._begun.pop(news.source), news.end))
        self.conversation.news.clear()

    def _go_back(self, earlier: Learned | None) -> None:
        """The talkers keep their places and their outputs. A class that was empty is learned again within a second."""
        self.conversation.roster.forget_candidates()
        self.conversation.mixture.restore(earlier)
        self.conversation.renew()
