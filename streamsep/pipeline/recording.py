"""A whole recording's spectra, computed piece by piece when asked for: they are four times the samples' size."""

import numpy as np

from streamsep.pipeline import stft
from streamsep.pipeline.frontend.conditioning import Conditioned, Conditioner, frame_powers
from streamsep.pipeline.frontend.health import Health
from streamsep.simd.parallel import FRAMES_AT_ONCE, in_pieces


class RecordingSpectra:
    """As a `Spectrogram`, the frames that a model learns from: those that sound, near unit power."""

    def __init__(
        self,
        signal: np.ndarray,
        framing: stft.Framing,
        health: Health,
        threads: int,
        microphones: list[int] | None = None,
    ) -> None:
        """`signal` is (samples, channels), or their spectra. `microphones` are the model's, if not all."""
        self._own = slice(None) if microphones in (None, list(range(signal.shape[1]))) else microphones
        self._signal, self.framing, self._health, self._threads = signal, framing, health, threads
        self._conditioner = Conditioner(framing)
        self._is_analysed = np.iscomplexobj(signal)
        self.frame_count = len(signal) if self._is_analysed else framing.frames_covering(len(signal))
        powers = np.concatenate(in_pieces(threads, self.frame_count, FRAMES_AT_ONCE, self._powers))
        self.sounding, self._gains = self._conditioner.level(powers)
        self._kept = np.flatnonzero(self.sounding)
        # Not the loudest, which may be one bang.
        self.loud_power = float(np.percentile(powers[self._kept], 99)) if len(self._kept) else 0.0

    def __len__(self) -> int:
        return len(self._kept)

    def __getitem__(self, wanted: slice) -> np.ndarray:
        kept, gains = self._kept[wanted], self._gains[wanted].astype(np.float32)[:, None, None]
        scaled = np.empty((len(kept), self._signal[:0, self._own].shape[1], self.framing.bins), np.complex64)

        def fill(piece: slice) -> None:
            for run in np.split(np.arange(piece.start, piece.stop), np.flatnonzero(np.diff(kept[piece]) > 1) + 1):
                span = slice(run[0], run[-1] + 1)
                np.multiply(
                    self._repaired(slice(kept[run[0]], kept[run[-1]] + 1))[0][:, self._own],
                    gains[span],
                    out=scaled[span],
                )

        in_pieces(self._threads, len(kept), FRAMES_AT_ONCE, fill)
        return scaled

    def framed_alike(self, samples: np.ndarray) -> np.ndarray:
        """The spectra of another signal from the same microphones, with this one's frames and gains."""
        spectra = stft.analyse(samples, self.framing)[self._kept][:, self._own]
        return spectra * self._gains.astype(np.float32)[:, None, None]

    def kept_before(self, frame: int) -> int:
        """How many of the frames before this one sound."""
        return int(np.searchsorted(self._kept, frame))

    def heard(self, span: slice) -> Conditioned:
        """The conditioned frames of `span`, which counts silent frames too."""
        spectra, offset = self._repaired(span)
        gains = self._gains[self.kept_before(span.start) : self.kept_before(span.stop)]
        return Conditioned(spectra, self.sounding[span], gains, offset)

    def _powers(self, span: slice) -> np.ndarray:
        return frame_powers(self._repaired(span)[0])

    def _repaired(self, span: slice) -> tuple[np.ndarray, np.ndarray | None]:
        spectra = self._signal[span] if self._is_analysed else stft.analyse(self._signal, self.framing, span)
        return self._conditioner.repair(spectra, self._health, span.start)
