"""A whole conversation in two passes, with memory that does not grow with its length.

A quick reading before them finds the microphones' faults. The first pass finds the talkers.
The second knows them all from their first word, and learns for some seconds beyond each frame before it filters
that frame, by when the frame's turn is settled.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamsep.configure import DEFAULT_MAX_SOURCES
from streamsep.conversation.config import TUNING
from streamsep.conversation.engine import Conversation
from streamsep.conversation.sources import EXCLUDED
from streamsep.conversation.stream import TalkerPath
from streamsep.conversation.tracks.survey import Survey
from streamsep.limits import PIECE_SAMPLES
from streamsep.pipeline import stft
from streamsep.pipeline.blocks import BlockBuffer
from streamsep.pipeline.frontend.dereverberation import dereverberate_recording
from streamsep.pipeline.frontend.fault_log import survey_faults
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.frontend.stages import Stages, Step
from streamsep.pipeline.offline_path import OfflinePath, Progress
from streamsep.turns import Bearing, TurnLog, TurnNews


class TwoPasses(OfflinePath):
    """`fit` runs the first pass, and `pieces` the second."""

    progress_unit = "Percent separated:"
    has_cost = False
    has_unassigned = True

    def fit(self, progress: Progress, images: np.ndarray | None = None) -> None:
        settings, self._progress = self.settings, progress
        self._health = health = Health.of(settings, self.signal.labels)
        self._finite = lambda: map(health.zero_nonfinite, self.signal.pieces())
        self._log = survey_faults((settings.split(piece)[0] for piece in self._finite()), health)
        health.is_surveyed, self.notices = True, []
        self._done, self._total = 0, 2 * self.signal.length
        room = max(settings.sources, DEFAULT_MAX_SOURCES)  # for all, so that those who speak most can be chosen
        self._first, survey = self._first_pass(room)
        self._first_samples, self._talkers = self._done, survey.most_heard(settings.sources)
        self.begin_second_pass()

    def drop_unheard(self) -> bool:
        """Another talker's class may have taken over all the sound by which one was found."""
        heard = {turn.source for turn in self.turns or () if self._has_sound[turn.source - 1]}
        seated = (track for track, way in self._talkers.items() if way.is_wanted)
        unheard = [track for n, track in enumerate(seated, 1) if n <= self.outputs and n not in heard]
        if unheard:
            self._talkers = {track: way for track, way in self._talkers.items() if track not in unheard}
            self.begin_second_pass()
        return bool(unheard)

    def pieces(self) -> Iterator[np.ndarray]:
        settings, path, channels = self.settings, self._path, self.settings.channels
        echoes = settings.columns if settings.echo_channels else 0
        synthesis, steps = stft.Synthesis(path.framing), BlockBuffer(path.step, 2 * channels + echoes)
        owed = length = 0

        def pushed(hop: np.ndarray) -> np.ndarray:
            dry, raw, echo = np.split(hop, [channels, 2 * channels], 1)
            images = path.push(Step(dry, raw, echo if echoes else None), False)
            return (images if settings.images else path.at_reference(images))[:, [*range(self.outputs), -1]]

        def filtered(signals: np.ndarray) -> Iterator[np.ndarray]:
            nonlocal owed
            frames = [pushed(hop) for hop in steps.push(signals)]
            if sum(map(len, frames)):
                audio = synthesis.push(np.concatenate(frames))[:owed]
                owed -= len(audio)
                self._has_sound |= audio.any((0, *range(2, audio.ndim)))
                yield audio

        for dry, raw in self._second_reading():
            if not length:  # so that a faulty microphone is left out from the first sample
                path.health.examine(raw[:, :channels])
                path.pass_on_health()
            owed, length = owed + len(raw), length + len(raw)
            yield from filtered(np.hstack([dry, raw]))
            self._advance(len(raw))
        path.end_input(length)
        while owed:
            yield from filtered(np.zeros((PIECE_SAMPLES, 2 * channels + echoes), np.float32))
        self.take_news()
        turns = self._turns
        self.turns, self.speaker_turns = turns.until(0), turns.by_speaker(0)
        self.unassigned_turns, self.unassigned_seconds = turns.unassigned(0), path.unassigned_seconds
        self.status = path.status()
        if path.resets:
            self._health.notice("The model diverged and was reset.")
        self.notices += self._health.take_notices()

    def take_news(self) -> list[TurnNews]:
        """Since the last call. They are ahead of the `pieces`."""
        news = self._path.conversation.outputs.take_news()
        for each in news:
            self._turns.add(each)
        return news

    def last_speech(self, source: int) -> float:
        return self._path.last_speech(source)

    def take_bearings(self) -> list[Bearing]:
        return self._path.take_bearings()

    def _first_pass(self, most_talkers: int) -> tuple[Conversation, Survey]:
        settings = replace(self.settings, sources=most_talkers, iterations=min(self.settings.iterations, 1))
        path = TalkerPath(settings, self._health, settings.hop, 0)
        orientation = path.conversation.orientation
        survey = Survey(TUNING, orientation.compass.turned if orientation.compass else None)
        stages, steps = Stages(settings), BlockBuffer(path.step, settings.columns)
        for piece in self._corrected():
            for hop in steps.push(piece):
                path.conversation.listen(*path.analyse(stages.process(hop, self._health.unusable)))
                for talker in (each for each in path.conversation.sources if each.is_talker):
                    survey.record(talker.track, talker.output != EXCLUDED, orientation.heading)
            self._advance(len(piece))
        return path.conversation, survey

    def begin_second_pass(self) -> None:
        """Also after the `pieces`, so that they can be taken again."""
        settings, health = self.settings, self._health
        self._done, self._total = self._first_samples, 2 * self._first_samples
        ahead = settings.frames_in(TUNING.hindsight.lookahead_seconds)
        self._path = path = TalkerPath(settings, Health.of(settings), settings.hop, ahead)
        path.health.is_surveyed, path.health.may_be_silent = True, health.may_be_silent
        path.notice = health.notice  # the second pass's own health would only repeat the first's
        path.conversation.follow_first_pass(self._first, self._talkers)
        path.check_equipment(is_final=True)  # before any direction is given
        if path.best:
            path.best.settle(path.conversation.channel_powers())
        self._turns = TurnLog()
        self.outputs, self._has_sound = path.outputs, np.zeros(path.outputs + 1, bool)

    def _second_reading(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The microphones after the stages, and as they came, followed by any `Step.echo`."""
        settings, stages = self.settings, Stages(replace(self.settings, dereverb=False))
        stages.learn_echo_path(self._corrected())
        waiting = np.zeros((0, settings.channels + settings.columns * bool(settings.echo_channels)), np.float32)

        def without_echo() -> Iterator[np.ndarray]:
            nonlocal waiting
            for piece in filter(len, self._corrected()):
                step = stages.process(piece, self._health.unusable)
                waiting = np.concatenate([waiting, step.raw if step.echo is None else np.hstack([step.raw, step.echo])])
                yield step.samples

        pieces = without_echo()
        if settings.dereverb:
            pieces = dereverberate_recording(pieces, settings.channels, settings.rate, settings.threads)
        for dry in pieces:
            raw, waiting = waiting[: len(dry)], waiting[len(dry) :]
            yield dry, raw

    def _corrected(self) -> Iterator[np.ndarray]:
        return self._log.corrected(self._finite(), self.settings.microphone_columns)

    def _advance(self, samples: int) -> None:
        self._done += samples
        if self._total:
            self._progress(min(100 * self._done // self._total, 100), 100, None)
