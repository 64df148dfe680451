"""A whole conversation in two passes, with memory that does not grow with its length.

A quick reading before them finds the microphones' faults. The first pass finds the talkers.
The second knows them all from their first word, and learns for some seconds beyond each frame before it filters
that frame, by when the frame's turn is settled.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from streamsep import machine
from streamsep.configure import DEFAULT_MAX_SOURCES
from streamsep.errors import UsageError
from streamsep.limits import PIECE_SAMPLES
from streamsep.localization.talkers.survey import Survey
from streamsep.methods.talkers.conversation import Conversation
from streamsep.pipeline import stft
from streamsep.pipeline.blocks import BlockBuffer
from streamsep.pipeline.frontend.dereverberation import dereverberate_recording
from streamsep.pipeline.frontend.fault_log import survey_faults
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.frontend.stages import Stages, Step
from streamsep.pipeline.fullbatch import Separation
from streamsep.pipeline.path import Status
from streamsep.pipeline.talker_path import LONGEST_LOOKAHEAD_SECONDS, NOBODY, TalkerPath, too_many
from streamsep.settings import Settings
from streamsep.turns import Bearing, Turn

CARRIED_OVER = 0.25  # of the first pass's statistics, which describe the recording's end

Read = Callable[[], Iterable[np.ndarray]]
"""Gives the recording from its start, in pieces (samples, channels), each time that it is called."""


class TwoPasses:
    """Making one runs the first pass, and `voices` runs the second. `report` is told the share that is done."""

    def __init__(
        self,
        read: Read,
        length: int,
        settings: Settings,
        report: Callable[[float], None] | None,
        labels: tuple[int, ...] | None = None,
    ) -> None:
        """`length`, in samples, is for the report alone, and 0 if it is not known."""
        self._read, self._settings, self._report = read, settings, report
        self._health = Health.of(settings, labels)
        self._log = survey_faults((settings.split(self._health.mend(piece))[0] for piece in read()), self._health)
        self._health.is_surveyed = True
        self._done, self._total = 0, 2 * length
        roomy = replace(
            settings, sources=max(settings.sources, DEFAULT_MAX_SOURCES), iterations=min(settings.iterations, 1)
        )
        survey = Survey(roomy.sources)
        first = self._listen(
            TalkerPath(roomy, self._health, settings.hop, 0, Conversation(roomy, settings.hop, survey))
        )
        self._total = 2 * self._done
        chosen = survey.surest(settings.sources)
        if not chosen:
            self._health.notice(NOBODY)
        if survey.is_overfull or len(survey.surest(roomy.sources)) > len(chosen):
            self._health.notice(too_many(settings))
        second = Conversation(settings, settings.hop, survey.retraced(chosen, settings.sources))
        second.inherit(first, [0, *(index + 1 for index in chosen)], CARRIED_OVER)
        ahead = settings.frames_in(LONGEST_LOOKAHEAD_SECONDS)
        health = Health.of(settings)
        health.is_surveyed = True
        self._path = TalkerPath(settings, health, settings.hop, ahead, second)
        if self._path.best:
            self._path.best.settle(second.mixture.channel_powers(slice(1, 1 + settings.sources)))
        self.outputs = self._path.outputs

    @property
    def turns(self) -> list[Turn]:
        return self._path.turns

    def status(self) -> Status:
        return self._path.status()

    def take_bearings(self) -> list[Bearing]:
        return self._path.take_bearings()

    def take_notices(self) -> list[str]:
        return self._health.take_notices() + ["The model diverged and was reset."] * bool(self._path.resets)

    def voices(self) -> Iterator[np.ndarray]:
        """Pieces (samples, outputs), with a last axis of channels for images. In all, as long as the input."""
        settings, path, channels = self._settings, self._path, self._settings.channels
        synthesis, steps = stft.Synthesis(path.framing), BlockBuffer(path.step, 2 * channels)
        owed = length = 0

        def pushed(step: Step) -> np.ndarray:
            images = path.push(step, False)[:, : self.outputs]
            return images if settings.images else path.at_reference(images)

        def filtered(both: np.ndarray) -> Iterator[np.ndarray]:
            nonlocal owed
            hops = (Step(hop[:, :channels], hop[:, channels:]) for hop in steps.push(both))
            frames = [pushed(step) for step in hops]
            if sum(map(len, frames)):
                spectra = np.concatenate(frames)
                audio = synthesis.push(spectra)[:owed]
                owed -= len(audio)
                yield audio

        for dry, raw in self._second_reading():
            if not length:  # so that a faulty microphone is left out from the first sample
                path.health.examine(raw)
                path.mind_microphones()
            owed, length = owed + len(raw), length + len(raw)
            yield from filtered(np.hstack([dry, raw]))
            self._advance(len(raw))
        path.end_input(length)
        while owed:
            yield from filtered(np.zeros((PIECE_SAMPLES, 2 * channels), np.float32))

    def _listen(self, path: TalkerPath) -> Conversation:
        stages, steps = Stages(self._settings), BlockBuffer(path.step, self._settings.columns)
        for piece in self._mended():
            for hop in steps.push(piece):
                path.listen(stages.process(hop, self._health.unusable), False)
            self._advance(len(piece))
        return path.conversation

    def _second_reading(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The microphones after the stages, and as they came."""
        settings, stages = self._settings, Stages(replace(self._settings, dereverb=False))
        stages.preview(self._mended())
        waiting = np.zeros((0, settings.channels), np.float32)

        def without_echo() -> Iterator[np.ndarray]:
            nonlocal waiting
            for piece in filter(len, self._mended()):
                step = stages.process(piece, self._health.unusable)
                waiting = np.concatenate([waiting, step.raw])
                yield step.samples

        pieces = without_echo()
        if settings.dereverb:
            pieces = dereverberate_recording(pieces, settings.channels, settings.rate, settings.threads)
        for dry in pieces:
            raw, waiting = waiting[: len(dry)], waiting[len(dry) :]
            yield dry, raw

    def _mended(self) -> Iterator[np.ndarray]:
        return self._log.mended(map(self._health.mend, self._read()), self._settings.microphone_columns)

    def _advance(self, samples: int) -> None:
        self._done += samples
        if self._report and self._total:
            self._report(min(self._done / self._total, 1))


def separate_conversation(samples: np.ndarray, settings: Settings) -> Separation:
    """Of a recording that is in memory."""
    starts = range(0, len(samples), PIECE_SAMPLES)
    passes = TwoPasses(lambda: (samples[start:][:PIECE_SAMPLES] for start in starts), len(samples), settings, None)
    shape = (len(samples), passes.outputs, *[settings.channels] * settings.images)
    if 4 * np.prod(shape, dtype=float) > machine.memory_bytes():
        raise UsageError("The talkers would not fit in memory: write them to files with streamsep offline.")
    audio, filled = np.zeros(shape, np.float32), 0
    for piece in passes.voices():
        audio[filled : filled + len(piece)] = piece
        filled += len(piece)
    status = passes.status()
    return Separation(audio, status.azimuths_deg, status.references, passes.take_notices())
