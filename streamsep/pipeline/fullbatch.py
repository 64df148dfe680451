"""Separate a whole recording at once."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamsep import machine
from streamsep.errors import UsageError
from streamsep.localization.directions.of_outputs import DirectionTracker
from streamsep.methods import method_of
from streamsep.methods.base import Report
from streamsep.pipeline import stft
from streamsep.pipeline.fitted import FittedModel
from streamsep.pipeline.frontend.dereverberation import dereverberate_recording
from streamsep.pipeline.frontend.fault_log import survey_faults
from streamsep.pipeline.frontend.health import Health, as_samples
from streamsep.pipeline.frontend.stages import Stages
from streamsep.pipeline.offline_path import OfflinePath, Progress, Signal
from streamsep.pipeline.path import Status
from streamsep.pipeline.time_frequency import OfModel
from streamsep.settings import BEST, Settings
from streamsep.simd.parallel import FRAMES_AT_ONCE, in_pieces

_LEAST_CLEAN_SECONDS = 10.0  # without a passing fault, to be worth a model of their own
_FADE_SECONDS = 0.1


class Separation(NamedTuple):
    audio: np.ndarray  # float32 (samples, sources), or (samples, sources, channels) with images
    azimuths_deg: list[float] | list[float | None] | None
    references: list[int]  # the microphone at which each source is given
    notices: list[str]
    model: FittedModel | None  # if it was to be kept


class FullBatch(OfflinePath):
    """A `Model` that is fitted to the whole recording, in memory."""

    def __init__(self, signal: Signal, settings: Settings) -> None:
        super().__init__(signal, settings)
        self._samples = signal.whole(lambda length: check_length(settings, length))

    def fit(self, progress: Progress, images: np.ndarray | None = None) -> None:
        samples, labels = self._samples, self.signal.labels
        result = separate_recording(samples, self.settings, progress, labels, images, self.keeps_model)
        self._audio, self.notices, self._model = result.audio, result.notices, result.model
        self.status = Status([False] * self.outputs, result.azimuths_deg, None, 0, 0, result.references)

    def pieces(self) -> Iterator[np.ndarray]:
        return Signal(self._audio).pieces()

    def whole(self) -> np.ndarray:
        return self._audio

    def time_frequency(self, audio: np.ndarray) -> OfModel:
        assert self._model
        return OfModel(self._model)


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
    keeps_model: bool = False,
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
    whole = _separate(samples, raw, settings, health, log.faulty.max(0), report, images, keeps_model)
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
    keeps_model: bool = False,
) -> Separation:
    """With one model, which leaves out the faulty channels. `raw` are the microphones as they came."""
    if len(samples):
        health.examine(raw, is_faulty)
    if settings.dereverb and len(samples):
        samples = samples * ~health.unusable if health.unusable.any() else samples
        samples = np.concatenate(
            list(dereverberate_recording([samples], settings.channels, settings.rate, settings.threads))
        )
    fitted = FittedModel(samples, settings, health, report, images)
    sources = _Sources(fitted)
    sources.fill()
    audio = sources.audio[fitted.recording.framing.lag :][: len(samples)]
    azimuths = sources.directions.azimuths_deg() if sources.directions else None
    return Separation(audio, azimuths, fitted.references, fitted.take_notices(), fitted if keeps_model else None)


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

    def __init__(self, fitted: FittedModel) -> None:
        self._fitted, settings, recording = fitted, fitted.settings, fitted.recording
        outputs = settings.sources, *[settings.channels] * settings.images
        self.audio = np.zeros((recording.frame_count * settings.hop + recording.framing.lag, *outputs), np.float32)
        self.directions = None if settings.array is None else DirectionTracker(settings)

    def fill(self) -> None:
        threads, count = self._fitted.settings.threads, self._fitted.recording.frame_count
        for start, tail, evidence in in_pieces(threads, count, FRAMES_AT_ONCE, self._fill_piece):
            self.audio[start : start + len(tail)] += tail
            if self.directions and evidence is not None:
                self.directions.add(evidence)

    def _fill_piece(self, span: slice) -> tuple[int, np.ndarray, np.ndarray | None]:
        """Writes the samples that are this piece's alone. Returns where its tail goes, the tail, and its evidence."""
        settings, recording = self._fitted.settings, self._fitted.recording
        heard, separated = self._fitted.filtered(span)
        sources = self._fitted.at_references(separated)
        signal = np.moveaxis(stft.overlap_add(separated if settings.images else sources, recording.framing), -1, 0)
        start, stop = span.start * settings.hop, span.stop * settings.hop
        self.audio[start:stop] = signal[: stop - start]
        evidence = self.directions.evidence(heard.spectra, sources, recording.loud_power) if self.directions else None
        return stop, signal[stop - start :].copy(), evidence
