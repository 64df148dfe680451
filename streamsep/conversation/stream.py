"""The `Path` of a conversation: it turns each hop into a frame for the engine, and reports what the engine knows."""

import numpy as np

from streamsep.commands import Command
from streamsep.conversation import notices
from streamsep.conversation.config import TUNING
from streamsep.conversation.engine import Conversation
from streamsep.conversation.parts import Parts
from streamsep.conversation.saving import SavedParameters, SavedStatistics
from streamsep.conversation.sources import Source
from streamsep.errors import UsageError
from streamsep.pipeline import stft
from streamsep.pipeline.frontend.faults import FaultEvent, FaultEvents
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.frontend.stages import Step
from streamsep.pipeline.learning.learner import Knowledge
from streamsep.pipeline.path import Path, Status
from streamsep.settings import Settings
from streamsep.turns import UNASSIGNED, Bearing, TurnNews

BEARING_SECONDS = 0.25  # between two rows of a talker's directions
CHECK_SECONDS = 2.0  # between two checks of the array
ALIKE_SECONDS = 20.0  # after which channels that are still alike are said to be; a call's other side may speak later

Direction = tuple[float | None, float | None]  # azimuth and elevation


class TalkerPath(Path):
    has_unassigned = True

    def __init__(self, settings: Settings, health: Health, hop: int, ahead: int) -> None:
        """Frames are filtered `ahead` hops after they arrive."""
        super().__init__(settings, health, stft.low_delay(settings.fft, hop), hop)
        self.lookahead, self.conversation = ahead * hop, Conversation(settings, hop, Parts.usual(settings, hop), ahead)
        self._analysis = stft.Analysis(self.framing, settings.channels)
        self._echo = stft.Analysis(self.framing, settings.columns)
        self._orientation = self.conversation.orientation
        self._compass = self._orientation.compass
        self._heading = self._skipped = 0.0
        self._clipping = FaultEvents()
        self._factors = self.health.signs  # of each channel: -1 if it is inverted, and 0 if it is left out
        self._signs = self.health.signs
        self._verdict: tuple[bytes, bytes] | None = None  # on the microphones, as the engine last had it
        self._directions: dict[int, tuple[object, Direction]] = {}  # by slot, with what each was found from
        self._bearings: list[Bearing] = []
        self._bearing_samples = hop * max(1, round(BEARING_SECONDS * settings.rate / hop))
        self._check_samples = hop * max(1, round(CHECK_SECONDS * settings.rate / hop))
        self._pushed, self._needs_images = 0, settings.needs_images
        self.notice = health.notice

    @property
    def outputs(self) -> int:
        return self.conversation.outputs.count if self.settings.max_sources else self.settings.sources

    @property
    def unassigned_seconds(self) -> float:  # type: ignore[override]
        return self.conversation.outputs.unassigned_seconds

    @property
    def references(self) -> list[int]:
        if self.settings.reference is not None:
            return super().references
        own, first = self.conversation.microphones, self.reference
        return [own.get(output, first) for output in range(1, 1 + self.outputs)]

    @property
    def resets(self) -> int:
        return self.conversation.resets

    def push(self, step: Step, shed: bool) -> np.ndarray:
        settings, conversation, (spectra, time, echo) = self.settings, self.conversation, self.analyse(step)
        named = None if settings.reference is None else np.array([self.health.reference])
        voices = conversation.step(spectra, time, self.health.originals if self._needs_images else named, echo, shed)
        if self._pushed % self._check_samples == 0:
            self.check_equipment(is_final=False)
        if self._compass and self._pushed % self._bearing_samples == 0 and not self.is_padding:
            speaking = [each for each in conversation.talkers if each.activity.is_speaking and not each.is_muted]
            located = ((talker.output, *self._direction(talker)) for talker in speaking)
            self._bearings += [Bearing(self._seconds, n, at, up) for n, at, up in located if at is not None]
        if conversation.outputs.is_overfull:
            self.notice(notices.too_many(settings))
        if voices is None:
            microphones = settings.channels if settings.needs_images else 1
            return np.zeros((0, settings.sources + 1, microphones, settings.bins), np.complex64)
        self.sounding = conversation.sounding
        if self.best:
            self.follow_references(voices[None, :-1])
        return voices[None]

    def at_reference(self, separated: np.ndarray) -> np.ndarray:
        if not self._needs_images:
            return separated[:, :, 0]
        if isinstance(self.settings.reference, int):
            return super().at_reference(separated)
        own = self.conversation.microphones
        rows = [own.get(output, 0) for output in (*range(1, separated.shape[1]), UNASSIGNED)]
        chosen = separated[:, np.arange(len(rows)), rows]
        if self.best:
            chosen[:, :-1] = self.best.pick(separated[:, :-1])
        return chosen

    def check_equipment(self, is_final: bool) -> None:
        """Say if the channels are alike, or if the array disagrees with the talkers' delays."""
        conversation, is_mono = self.conversation, self.settings.channels == 1
        self._directions.clear()  # since the check may correct the compass
        if is_mono or (conversation.are_alike and conversation.talkers and (is_final or self._seconds > ALIKE_SECONDS)):
            self.notice(notices.ALIKE)
        tracks = [source.track for source in conversation.sources if source.is_talker]
        measured = [track.delays for track in tracks if track.arrivals >= TUNING.array_check.least_arrivals]
        if self._compass and (warning := self._compass.check(measured, conversation.spans)):
            self.notice(warning)
        if self._compass and not self._compass.is_trusted and self._orientation.has_zones:
            self.notice(notices.NO_ZONES)

    def analyse(self, step: Step) -> tuple[np.ndarray, float, np.ndarray | None]:
        """Check and repair one hop's channels. Returns its spectra, time and echo, for `Conversation.listen`."""
        if self.examine(step.raw):
            self.pass_on_health()
        samples, time = step.samples, self._seconds
        samples = (samples - self.health.offsets) * self._factors if self.health.needs_repair else samples
        if (headings := self.settings.heading) is not None:
            self._heading = float(np.interp(time + self._skipped, headings[:, 0], headings[:, 1]))
        if self._heading != self._orientation.heading:
            self.conversation.face(self._heading)
        self._pushed += self.step
        return self._analysis.push(samples), time, None if step.echo is None else self._echo.push(step.echo)[0]

    def pass_on_health(self) -> None:
        """Tell the engine of the latest verdict on the microphones."""
        health, seconds = self.health, self.settings.seconds_of(self.settings.block_frames)
        clipping = self._clipping.update(health.is_clipped and not health.unusable.any(), seconds)
        verdict = health.unusable.tobytes(), health.signs.tobytes()
        if verdict == self._verdict and clipping not in (FaultEvent.BEGAN, FaultEvent.ENDED):
            return
        self._verdict, usable = verdict, ~health.unusable
        is_noisy = bool((health.diagnosis.faulty & (self._factors != 0) & ~usable).any())
        is_inverted = bool((health.signs != self._signs).any())
        self.conversation.set_microphones(usable, self._seconds, clipping, is_noisy, is_inverted)
        self._factors, self._signs = health.signs * usable, health.signs

    def end_input(self, length: int) -> None:
        if not self.is_padding:
            self.conversation.end_input(length / self.settings.rate)
            self.check_equipment(is_final=True)
            outputs = self.conversation.outputs
            if not outputs.count:
                self.notice(notices.NOBODY_IN_ZONES if self._orientation.has_zones else notices.NOBODY)
            if warning := notices.much_unassigned(outputs.spoken_seconds, outputs.unassigned_seconds):
                self.notice(warning)
        super().end_input(length)

    def take_news(self) -> tuple[list[TurnNews], list[Bearing]]:
        return self.conversation.outputs.take_news(), self.take_bearings()

    def last_speech(self, source: int) -> float:
        return max(
            (each.activity.last_speech for each in self.conversation.sources if each.output == source), default=0
        )

    def take_bearings(self) -> list[Bearing]:
        bearings, self._bearings = self._bearings, []
        return bearings

    def status(self) -> Status:
        by_output = {talker.output: talker for talker in self.conversation.talkers}
        talkers = [by_output.get(output) for output in range(1, 1 + self.outputs)]
        directions = [self._direction(talker) for talker in talkers]
        return Status(
            active=[bool(talker and talker.activity.is_open and not talker.is_muted) for talker in talkers],
            azimuths_deg=[azimuth for azimuth, _ in directions] if self._compass else None,
            elevations_deg=[elevation for _, elevation in directions] if self._compass else None,
            cost=self.conversation.cost,
            resets=self.resets,
            references=self.references,
            unlearned_blocks=self.conversation.unlearned_blocks,
            muted=[bool(talker and talker.is_muted) for talker in talkers],
            speakers=[talker.speaker if talker else None for talker in talkers],
            heading_deg=self._heading if self._compass else None,
            listen_to=self._orientation.listen_to,
            ignore=self._orientation.ignore,
        )

    def apply(self, command: Command) -> None:
        conversation, orientation, time = self.conversation, self._orientation, self._seconds
        if command.name in ("heading", "listen-to", "ignore") and not self._compass:
            raise UsageError(f"{command.name} needs the microphones' positions: run with --array.")
        match command.name:
            case "reset":
                conversation.forget_all(time)
            case "mute" | "unmute":
                conversation.outputs.mute(self._talker_on(command.source), command.name == "mute", time)
            case "forget":
                conversation.retire(self._talker_on(command.source), time)
            case "heading":
                if self.settings.heading is not None:
                    raise UsageError("This stream takes its headings from a file: leave out --heading.")
                self._heading = command.degrees
            case "listen-to" | "ignore":
                setattr(orientation, command.name.replace("-", "_"), command.zones)
                conversation.reseat([source for source in conversation.sources if source.is_talker], time)

    def skip(self, seconds: float) -> None:
        self._skipped += seconds

    def knowledge(self) -> Knowledge:
        return Knowledge(*self.conversation.saved(), self._seconds, heading=self._orientation.heading)

    def start_from(self, knowledge: Knowledge) -> None:
        assert isinstance(knowledge.parameters, SavedParameters) and isinstance(knowledge.statistics, SavedStatistics)
        self.conversation.load(knowledge.parameters, knowledge.statistics, self._seconds)
        self._heading = self._orientation.heading = knowledge.heading  # until another is given

    @property
    def _seconds(self) -> float:
        """Of input so far, which is also the middle of what the next frame synthesises."""
        return self._pushed / self.settings.rate

    def _direction(self, talker: Source | None) -> Direction:
        """It is found again only when the talker's delays have changed, which a silent one's never do."""
        if talker is None or self._compass is None:
            return None, None
        track, time = talker.track, self._seconds
        place = track.delays_at(time).tobytes(), track.is_behind, self._orientation.heading
        if (known := self._directions.get(talker.slot)) is None or known[0] != place:
            known = self._directions[talker.slot] = place, self._orientation.direction(track, time)
        return known[1]

    def _talker_on(self, output: int) -> Source:
        for talker in self.conversation.talkers:
            if talker.output == output:
                return talker
        raise UsageError(f"Source {output} has no talker now: see status for those that have.")
