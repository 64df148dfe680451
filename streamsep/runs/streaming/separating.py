"""The stage that separates a stream, and hands the sources to the files and the publisher."""

import time
from contextlib import ExitStack

import numpy as np

from streamsep.inputs.base import Chunk
from streamsep.outputs import rttm
from streamsep.outputs.directions import DirectionsFile
from streamsep.outputs.folder import SourceFiles
from streamsep.pipeline.stream import Pipeline, Separated
from streamsep.runs.plan import Plan
from streamsep.runs.request import Request
from streamsep.runs.resampling import Resampler, with_length
from streamsep.runs.streaming.meters import LevelMeter, WorkMeter
from streamsep.runs.streaming.timeline import Timeline
from streamsep.turns import SpeakerTurn, speaker_of
from streamsep.wire.publisher import Publisher
from streamsep.wire.status import StatusReport


class Separating:
    """input rate -> the pipeline's rate -> output rate. The files and audio/ get the very same samples."""

    def __init__(self, plan: Plan, pipeline: Pipeline, speed: float, publisher: Publisher | None) -> None:
        settings = plan.settings
        self._plan, self._pipeline, self._publisher = plan, pipeline, publisher
        self.rate, self.threads = plan.output_rate, settings.threads
        self.step = -(-pipeline.path.step * plan.input_rate // settings.rate)
        self.channels = plan.channels.used
        self._has_unassigned = pipeline.path.has_unassigned
        self._inward = Resampler(plan.input_rate, settings.rate, (settings.columns,))
        self._outward = Resampler(settings.rate, plan.output_rate, pipeline.shape)
        self.latency_ms = pipeline.latency_ms + self._inward.delay_ms() + self._outward.delay_ms()
        self._timeline = Timeline(plan.input_rate, speed)
        self._levels = LevelMeter(pipeline.shape[0])
        self._files: SourceFiles | None = None
        self._turns: list[rttm.TurnsFile] = []
        self._directions: DirectionsFile | None = None
        self._turn_starts: dict[int, int] = {}
        self._outputs = pipeline.path.outputs
        self._publishes_mixture = False
        self._given = self._emitted = self._mixed = self._expected = 0
        self.written = 0  # the length of the output so far, with its gaps

    def opened(self, request: Request) -> ExitStack:
        files, self._publishes_mixture = ExitStack(), request.publish_mixture
        if request.out:
            layout = self._outputs, self.rate, self._plan.output_channels, request.overwrite, self._has_unassigned
            self._files = files.enter_context(SourceFiles(request.out, *layout))
            if request.about().finds_talkers:
                self._turns = [
                    files.enter_context(rttm.TurnsFile(request.out, (), name, request.recording)) for name in rttm.NAMES
                ]
                self._directions = None if self._plan.settings.array is None else DirectionsFile(request.out)
        return files

    def process(self, chunk: Chunk, shed: bool, work: WorkMeter) -> None:
        self._timeline.add(chunk)
        if chunk.start > self._expected:
            self._pipeline.note_gap((chunk.start - self._expected) / self._plan.input_rate)
        self._expected = chunk.start + len(chunk.samples)
        self._given += len(chunk.samples)
        began, heard = time.perf_counter(), chunk.samples
        if self._publishes_mixture or self._plan.input_rate != self._plan.settings.rate:
            heard = self._pipeline.zero_nonfinite(heard)
        resampled = self._inward.process(heard)
        pieces = self._pipeline.process(resampled, shed)
        work.add(began, len(heard) / self._plan.input_rate)
        if self._publishes_mixture:
            self._publish_mixture(heard if self.rate == self._plan.input_rate else resampled)
        for piece in pieces:
            self._outputs = piece.outputs
            self._emit(self._outward.process(piece.audio))
            self._emit_other_results(piece)

    def finish(self, end: int) -> None:
        scale = self.rate / self._plan.input_rate
        last = self._inward.flush()
        pieces = [*self._pipeline.process(last), *self._pipeline.flush()]
        if self.rate != self._plan.input_rate:
            self._publish_mixture(with_length(last, max(round(self._given * scale) - self._mixed, 0)))
        self._outputs = self._pipeline.path.outputs
        rest = np.concatenate([*(self._outward.process(piece.audio) for piece in pieces), self._outward.flush()])
        self._emit(with_length(rest, round(self._given * scale) - self._emitted))  # each resampler rounds the length
        for piece in pieces:
            self._emit_other_results(piece)
        if round(end * scale) > self.written:  # the input ended in a gap
            self._write(rest[:0], round(end * scale), time.time())

    def report(self, is_lost: bool) -> StatusReport:
        status = self._pipeline.status()
        return StatusReport(
            levels_db=self._levels.take(is_lost)[: len(status.active)],
            max_sources=self._plan.settings.max_sources,
            active=[is_active and not is_lost for is_active in status.active],
            azimuths_deg=status.azimuths_deg,
            elevations_deg=status.elevations_deg,
            speakers=status.speakers,
            muted=status.muted,
            heading_deg=status.heading_deg,
            listen_to=status.listen_to,
            ignore=status.ignore,
            cost=status.cost,
            latency_ms=self.latency_ms,
            unlearned_blocks=status.unlearned_blocks,
            resets=status.resets,
            warnings=self._pipeline.take_notices(),
            faults=self._pipeline.faults,
        )

    def _emit(self, audio: np.ndarray) -> None:
        for part, start, captured in self._timeline.place(self._emitted, len(audio), self.rate):
            self._write(audio[part], start, captured)
        self._emitted += len(audio)
        self._levels.add(audio[:, :, 0] if audio.ndim == 3 else audio)

    def _write(self, audio: np.ndarray, start: int, captured: float) -> None:
        if self._publisher:
            if self._has_unassigned:
                self._publisher.speech(lambda: self._in_use(audio).sum(1), audio[:, -1], start, captured)
            self._publisher.audio(audio[:, : self._outputs], start, captured)
        if self._files:
            self._files.write(self._in_use(audio), start)
        self.written = start + len(audio)

    def _in_use(self, audio: np.ndarray) -> np.ndarray:
        """The sources that exist by now, and then any unassigned speech."""
        return audio[:, [*range(self._outputs), *[-1] * self._has_unassigned]]

    def _emit_other_results(self, piece: Separated) -> None:
        self._publish_spectra(piece)
        if self._directions:
            rate, place = self.rate, self._timeline.sample_at
            self._directions.add(each._replace(time=place(each.time, rate) / rate) for each in piece.bearings)
        for source, began, ended, speaker in piece.turns:
            end = None
            if ended is None:
                self._turn_starts[source] = self._timeline.sample_at(began, self.rate)
            else:
                end = self._timeline.sample_at(ended, self.rate)
                times = self._turn_starts[source] / self.rate, end / self.rate
                for file in self._turns:
                    file.add(SpeakerTurn(speaker_of(source, speaker), source, *times))
            if self._publisher:
                self._publisher.turn(source, self._turn_starts[source], end, speaker)

    def _publish_mixture(self, microphones: np.ndarray) -> None:
        """Of (samples, channels) at the output's rate: the one at which the sources are given."""
        if self._publisher and self._publishes_mixture:
            samples = microphones[:, self._pipeline.path.reference]
            for part, start, captured in self._timeline.place(self._mixed, len(samples), self.rate):
                self._publisher.mixture(samples[part], start, captured)
            self._mixed += len(samples)

    def _publish_spectra(self, piece: Separated) -> None:
        if self._publisher:
            framing, rate = self._pipeline.path.framing, self._plan.settings.rate
            for _, start, captured in self._timeline.place(piece.spectra_start, 1, rate):
                spectra = piece.spectra[:, : piece.outputs]
                self._publisher.stft(
                    spectra, start, captured, fft=framing.fft, hop=framing.hop, window=framing.name, rate=rate
                )
