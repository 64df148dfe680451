"""Separate a whole recording at once."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamsep import machine
from streamsep.errors import UsageError
from streamsep.localization.directions.of_outputs import DirectionTracker
from streamsep.methods import method_of, new_model
from streamsep.methods.base import Report
from streamsep.pipeline import stft
from streamsep.pipeline.frontend.conditioning import Conditioned
from streamsep.pipeline.frontend.dereverberation import dereverberate_recording
from streamsep.pipeline.frontend.fault_log import survey_faults
from streamsep.pipeline.frontend.health import Health, as_samples
from streamsep.pipeline.frontend.stages import Stages
from streamsep.pipeline.offline_path import OfflinePath, Progress, Signal
from streamsep.pipeline.path import Status
from streamsep.pipeline.recording import RecordingSpectra
from streamsep.pipeline.reference import BestReferences, image_powers
from streamsep.pipeline.subarray import Subarray, microphones_for, narrowed
from streamsep.records import FrameRecord
from streamsep.settings import BEST, Settings
from streamsep.simd.parallel import FRAMES_AT_ONCE, in_pieces

_LEAST_CLEAN_SECONDS = 10.0  # without a passing fault, to be worth a model of their own
_FADE_SECONDS = 0.1


class Separation(NamedTuple):
    audio: np.ndarray  # float32 (samples, sources), or (samples, sources, channels) with images
    azimuths_deg: list[float] | list[float | None] | None
    references: list[int]  # the microphone at which each source is given
    notices: list[str]


class FullBatch(OfflinePath):
    """A `Model` that is fitted to the whole recording, in memory."""

    def __init__(self, signal: Signal, settings: Settings) -> None:
        super().__init__(signal, settings)
        self._samples = signal.whole(lambda length: check_length(settings, length))

    def fit(self, progress: Progress, images: np.ndarray | None = None) -> None:
        result = separate_recording(self._samples, self.settings, progress, self.signal.labels, images)
        self._audio, self.notices = result.audio, result.notices
        self.status = Status([False] * self.outputs, result.azimuths_deg, None, 0, 0, result.references)

    def pieces(self) -> Iterator[np.ndarray]:
        return Signal(self._audio).pieces()

    def whole(self) -> np.ndarray:
        return self._audio


def check_length(settings: Settings, samples: int) -> None:
    """Refuse a recording that would not fit in memory, before it is read."""
    needed = method_of(settings).bytes_needed(settings, samples // settings.hop)
    needed += 8 * samples * (settings.channels + settings.sources * (settings.channels if settings.images else 1))
    needed += 8 * samples * settings.channels * (settings.dereverb + bool(settings.echo_channels))
    if needed > machine.memory_bytes():
        raise UsageError(
            f"Full batch would need about {machine.size_text(needed)}, over the limit of "
            f"{machine.size_text(machine.memory_bytes())} here: stream it with replay, or cut the recording."
        )


def separate_recording(
    samples: np.ndarray,
    settings: Settings,
    report: Report | None = None,
    labels: tuple[int, ...] | None = None,
    images: np.ndarray | None = None,
) -> Separation:
    """Fit a `Model` to (samples, columns), and filter them.

    `labels` number the columns in notices. `images` (samples, sources, microphones) are for the model's start.
    """
    health = Health.of(settings, labels)
    samples = health.zero_nonfinite(as_samples(samples, settings.columns))
    step = Stages(replace(settings, dereverb=False)).process(samples, health.unusable)
    raw, log, health.is_surveyed = step.raw, survey_faults([step.raw], health), True
    (samples,) = log.corrected([step.samples], np.arange(settings.channels), mute=False)
    del step
    if images is not None:
        images = images * log.signs[log.rows(0, len(images)), None]
    is_clean = np.zeros(0, bool)
    if (is_passing := log.faulty.any(0) & ~log.faulty.all(0)).any():
        is_clean = ~log.faulty[:, is_passing].max(1)[log.rows(0, len(samples))]
    whole = _separate(samples, raw, settings, health, log.faulty.max(0), report, images)
    if is_clean.sum() < min(_LEAST_CLEAN_SECONDS * settings.rate, len(samples) / 2) or not is_clean.any():
        return whole
    # The faulty microphones are taken back for a second model, of the times when they worked.
    settings = settings if settings.reference == BEST else replace(settings, reference=whole.references[0])
    health = Health.of(settings, labels)
    health.is_surveyed = True
    images = None if images is None else images[is_clean]
    clean = _separate(samples[is_clean], raw[is_clean], settings, health, log.faulty.min(0), report, images)
    _splice(whole.audio, clean.audio, is_clean, round(_FADE_SECONDS * settings.rate))
    return whole


def _separate(
    samples: np.ndarray,
    raw: np.ndarray,
    settings: Settings,
    health: Health,
    is_faulty: np.ndarray,
    report: Report | None,
    images: np.ndarray | None,
) -> Separation:
    """With one model, which leaves out the faulty channels. `raw` are the microphones as they came."""
    if len(samples):
        health.examine(raw, is_faulty)
    if settings.dereverb and len(samples):
        samples = samples * ~health.unusable if health.unusable.any() else samples
        samples = np.concatenate(
            list(dereverberate_recording([samples], settings.channels, settings.rate, settings.threads))
        )
    window = "hamming" if settings.undoes("hann") else method_of(settings).about.batch_window
    framing = stft.symmetric(settings.fft, settings.hop, window)
    microphones = microphones_for(settings, health.unusable)
    recording = RecordingSpectra(samples, framing, health, settings.threads, microphones)
    model = new_model(narrowed(settings, microphones))
    if images is not None and len(recording):
        model.images = np.stack([recording.framed_alike(image) for image in images.swapaxes(0, 1)])
    frames = model.kept_for_filtering(model.fit(recording, report or (lambda *_: None))) if len(recording) else None
    subarray = Subarray(model.snapshot(), microphones, list(range(settings.sources)))
    sources = _Sources(settings, subarray, frames, recording, health)
    sources.fill()
    if sources.has_diverged:
        health.notice("The model diverged, so the output is not separated: try another seed or method.")
    azimuths = sources.directions.azimuths_deg() if sources.directions else None
    references = sources.best.microphones.tolist() if sources.best else [health.reference] * settings.sources
    return Separation(sources.audio[framing.lag :][: len(samples)], azimuths, references, health.take_notices())


def _splice(audio: np.ndarray, better: np.ndarray, where: np.ndarray, fade: int) -> None:
    """Put the `better` sources in place of those of `audio` at these samples, each on the output most like it."""
    from scipy.ndimage import minimum_filter1d, uniform_filter1d
    from scipy.optimize import linear_sum_assignment

    own, others = (each.reshape(*each.shape[:2], -1).sum(2) for each in (audio[where], better))
    order = linear_sum_assignment(own.T.astype(np.float64) @ others, maximize=True)[1]
    shares = uniform_filter1d(minimum_filter1d(where.astype(np.float32), 2 * fade + 1), fade + 1)[where]
    audio[where] += shares.reshape(-1, *[1] * (audio.ndim - 1)) * (better[:, order] - audio[where])


class _Sources:
    """A fitted model's output, from the first frame's start to the last one's end."""

    def __init__(
        self,
        settings: Settings,
        subarray: Subarray,
        frames: FrameRecord | None,
        recording: RecordingSpectra,
        health: Health,
    ) -> None:
        self._settings, self._subarray, self._frames = settings, subarray, frames
        self._recording, self._health = recording, health
        outputs = settings.sources, *[settings.channels] * settings.images
        self.audio = np.zeros((recording.frame_count * settings.hop + recording.framing.lag, *outputs), np.float32)
        self.directions = None if settings.array is None else DirectionTracker(settings)
        self.best = BestReferences(settings.sources, settings.channels) if settings.reference == BEST else None
        self.has_diverged = False

    def fill(self) -> None:
        threads, count = self._settings.threads, self._recording.frame_count
        if self.best:
            powers = in_pieces(threads, count, FRAMES_AT_ONCE, lambda span: image_powers(self._filtered(span)[1]))
            self.best.settle(sum(powers, np.zeros(1)))
        for start, tail, evidence in in_pieces(threads, count, FRAMES_AT_ONCE, self._fill_piece):
            self.audio[start : start + len(tail)] += tail
            if self.directions and evidence is not None:
                self.directions.add(evidence)

    def _fill_piece(self, span: slice) -> tuple[int, np.ndarray, np.ndarray | None]:
        """Writes the samples that are this piece's alone. Returns where its tail goes, the tail, and its evidence."""
        settings, recording = self._settings, self._recording
        heard, separated = self._filtered(span)
        sources = self.best.pick(separated) if self.best else separated[:, :, self._health.reference * settings.images]
        signal = np.moveaxis(stft.overlap_add(separated if settings.images else sources, recording.framing), -1, 0)
        start, stop = span.start * settings.hop, span.stop * settings.hop
        self.audio[start:stop] = signal[: stop - start]
        evidence = self.directions.evidence(heard.spectra, sources, recording.loud_power) if self.directions else None
        return stop, signal[stop - start :].copy(), evidence

    def _filtered(self, span: slice) -> tuple[Conditioned, np.ndarray]:
        heard = self._recording.heard(span)
        known = (
            self._frames[: self._recording.kept_before(span.stop)] if self._frames and heard.sounding.any() else None
        )
        separated, is_finite = self._subarray.filter(known, heard, self._health)
        if not is_finite:
            self.has_diverged = True
        return heard, separated
