"""A `Model` that has been fitted to a whole recording."""

import numpy as np

from streamsep.methods import method_of, new_model
from streamsep.methods.base import Report
from streamsep.pipeline import stft
from streamsep.pipeline.frontend.conditioning import Conditioned
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.recording import RecordingSpectra
from streamsep.pipeline.reference import BestReferences, image_powers
from streamsep.pipeline.subarray import Subarray, microphones_for, narrowed
from streamsep.records import FrameRecord
from streamsep.settings import BEST, Settings
from streamsep.simd.parallel import FRAMES_AT_ONCE, in_pieces


class FittedModel:
    """It leaves out the channels that `health` finds unusable, and filters any span of the recording's frames."""

    def __init__(
        self, signal: np.ndarray, settings: Settings, health: Health, report: Report | None, images: np.ndarray | None
    ) -> None:
        """`signal` is (samples, channels), or their spectra. `images` (samples, sources, channels) give a start."""
        self.settings, self.health, self.has_diverged = settings, health, False
        window = "hamming" if settings.undoes("hann") else method_of(settings).about.batch_window
        framing = stft.symmetric(settings.fft, settings.hop, window)
        microphones = microphones_for(settings, health.unusable)
        self.recording = recording = RecordingSpectra(signal, framing, health, settings.threads, microphones)
        model = new_model(narrowed(settings, microphones))
        self.frames: FrameRecord | None = None  # those that sound, if any do
        if len(recording):
            if images is not None:
                model.images = np.stack([recording.framed_alike(image) for image in images.swapaxes(0, 1)])
            self.frames = model.kept_for_filtering(model.fit(recording, report or (lambda *_: None)))
            model.images = None
        self.subarray = Subarray(model.snapshot(), microphones, list(range(settings.sources)))
        self._best = self._best_references() if settings.reference == BEST else None

    @property
    def references(self) -> list[int]:
        """The microphone at which each source is given."""
        return self._best.microphones.tolist() if self._best else [self.health.reference] * self.settings.sources

    def filtered(self, span: slice) -> tuple[Conditioned, np.ndarray]:
        """These frames of the mixture, and their sources as `Subarray.filter` gives them."""
        heard = self.recording.heard(span)
        known = self.frames[: self.recording.kept_before(span.stop)] if self.frames and heard.sounding.any() else None
        separated, is_finite = self.subarray.filter(known, heard, self.health)
        if not is_finite:
            self.has_diverged = True
        return heard, separated

    def at_references(self, separated: np.ndarray) -> np.ndarray:
        """Of the sources that `filtered` gives, (frames, sources, bins)."""
        reference = self.health.reference * self.settings.images
        return self._best.pick(separated) if self._best else separated[:, :, reference]

    def take_notices(self) -> list[str]:
        """Once all frames have been filtered."""
        if self.has_diverged:
            self.health.notice("The model diverged, so the output is not separated: try another seed or method.")
        return self.health.take_notices()

    def _best_references(self) -> BestReferences:
        settings, count = self.settings, self.recording.frame_count
        powers = in_pieces(settings.threads, count, FRAMES_AT_ONCE, lambda span: image_powers(self.filtered(span)[1]))
        best = BestReferences(settings.sources, settings.channels)
        best.settle(sum(powers, np.zeros(1)))
        return best
