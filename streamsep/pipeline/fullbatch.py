"""Separate a whole recording at once."""

from dataclasses import dataclass, replace

import numpy as np

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.localization.directions.of_outputs import DirectionTracker
from streamsep.methods import load_method, new_model
from streamsep.methods.base import Model, Report
from streamsep.pipeline import stft
from streamsep.pipeline.filtering import filter_frames
from streamsep.pipeline.frontend.dereverberation import dereverberate_recording
from streamsep.pipeline.frontend.health import Health, as_samples
from streamsep.pipeline.frontend.stages import Stages
from streamsep.pipeline.recording import RecordingSpectra
from streamsep.records import FrameRecord
from streamsep.settings import Settings
from streamsep.simd.parallel import FRAMES_AT_ONCE, in_pieces


@dataclass(frozen=True)
class Separation:
    audio: np.ndarray  # float32 (samples, sources), or (samples, sources, channels) with images
    azimuths_deg: list[float] | list[float | None] | None
    notices: list[str]


def check_length(settings: Settings, samples: int) -> None:
    """Refuse a recording that would not fit in memory, before it is read."""
    needed = load_method(settings.method).bytes_needed(settings, samples // settings.hop)
    needed += 8 * samples * (settings.channels + settings.sources * (settings.channels if settings.images else 1))
    needed += 8 * samples * settings.channels * (settings.dereverb + bool(settings.echo_channels))
    if needed > limits.memory_bytes():
        raise UsageError(
            f"Full batch would need about {needed / 2**30:.0f} GiB, over the limit of "
            f"{limits.memory_bytes() / 2**30:.0f} GiB on this machine: stream it with replay, or cut the recording."
        )


def separate_recording(
    samples: np.ndarray, settings: Settings, report: Report | None = None, labels: tuple[int, ...] | None = None
) -> Separation:
    """Fit a `Model` to (samples, columns), and filter them. `labels` number the columns in notices."""
    check_length(settings, len(samples))
    health = Health.of(settings, labels)
    samples = health.mend(as_samples(samples, settings.columns))
    step = Stages(replace(settings, dereverb=False)).process(samples, health.unusable)
    if len(samples := step.samples):
        health.examine(step.raw)
    del step
    if settings.dereverb and len(samples):
        samples = np.concatenate(
            list(dereverberate_recording([samples], settings.channels, settings.rate, settings.threads))
        )
    framing = stft.symmetric(settings.fft, settings.hop)
    recording = RecordingSpectra(samples, framing, health, settings.threads)
    model = new_model(settings)
    frames = model.kept_for_filtering(model.fit(recording, report or (lambda *_: None))) if len(recording) else None
    sources = _Sources(model.snapshot(), frames, recording, health)
    sources.fill()
    if sources.has_diverged:
        health.notice("The model diverged, so the output is not separated: try another seed or method.")
    azimuths = sources.directions.azimuths_deg() if sources.directions else None
    return Separation(sources.audio[framing.lag :][: len(samples)], azimuths, health.take_notices())


class _Sources:
    """A fitted model's output, from the first frame's start to the last one's end."""

    def __init__(self, model: Model, frames: FrameRecord | None, recording: RecordingSpectra, health: Health) -> None:
        self._model, self._frames, self._recording, self._health = model, frames, recording, health
        settings = model.settings
        outputs = settings.sources, *[settings.channels] * settings.images
        self.audio = np.zeros((recording.frame_count * settings.hop + recording.framing.lag, *outputs), np.float32)
        self.directions = None if settings.array is None else DirectionTracker(settings)
        self.has_diverged = False

    def fill(self) -> None:
        threads, count = self._model.settings.threads, self._recording.frame_count
        for start, tail, evidence in in_pieces(threads, count, FRAMES_AT_ONCE, self._fill_piece):
            self.audio[start : start + len(tail)] += tail
            if self.directions and evidence is not None:
                self.directions.add(evidence)

    def _fill_piece(self, span: slice) -> tuple[int, np.ndarray, np.ndarray | None]:
        """Writes the samples that are this piece's alone. Returns where its tail goes, the tail, and its evidence."""
        settings, recording, health = self._model.settings, self._recording, self._health
        heard = recording.heard(span)
        known = self._frames[: recording.kept_before(span.stop)] if self._frames and heard.sounding.any() else None
        separated, is_finite = filter_frames(self._model, known, heard, health)
        if not is_finite:
            self.has_diverged = True
        sources = separated[:, :, health.reference if settings.images else 0]
        signal = np.moveaxis(stft.overlap_add(separated if settings.images else sources, recording.framing), -1, 0)
        start, stop = span.start * settings.hop, span.stop * settings.hop
        self.audio[start:stop] = signal[: stop - start]
        evidence = self.directions.evidence(heard.spectra, sources, recording.loud_power) if self.directions else None
        return stop, signal[stop - start :].copy(), evidence
