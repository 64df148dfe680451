"""A finished separation in time and frequency: the spectra, masks and covariances, computed only when asked for."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from streamsep.pipeline import stft
from streamsep.pipeline.fitted import FittedModel
from streamsep.simd.parallel import FRAMES_AT_ONCE, in_pieces

_TINY = 1e-100


class TimeFrequency(ABC):
    """Its arrays have the axes that users know: (frames, bins, ...)."""

    def __init__(self, framing: stft.Framing, frame_count: int, channels: int, sources: int) -> None:
        self.framing, self.frame_count, self._channels, self._sources = framing, frame_count, channels, sources

    @abstractmethod
    def spectra(self) -> np.ndarray:
        """complex64 (frames, bins, channels)."""

    @abstractmethod
    def masks(self) -> np.ndarray:
        """float32 (frames, bins, sources), from 0 to 1."""

    def covariances(self) -> np.ndarray | None:
        """Of a Wiener filter, complex128 (sources, bins, channels, channels) with a trace of one."""
        return None

    def _gathered(self, columns: int, dtype: type, piece: Callable[[slice], np.ndarray]) -> np.ndarray:
        """From pieces (frames, columns, bins)."""
        whole: np.ndarray = np.empty((self.frame_count, self.framing.bins, columns), dtype)
        in_pieces(1, self.frame_count, FRAMES_AT_ONCE, lambda span: np.copyto(whole[span], piece(span).mT))
        return whole


class OfModel(TimeFrequency):
    """A Wiener filter's masks are shares of the modelled power. Any other filter's are shares of its output's
    magnitude, which for a filter that only masks are its own masks."""

    def __init__(self, fitted: FittedModel) -> None:
        recording, settings = fitted.recording, fitted.settings
        super().__init__(recording.framing, recording.frame_count, settings.channels, settings.sources)
        self._fitted = fitted

    def spectra(self) -> np.ndarray:
        return self._gathered(self._channels, np.complex64, lambda span: self._fitted.recording.heard(span).spectra)

    def masks(self) -> np.ndarray:
        if (covariances := self._model_covariances()) is None:
            return self._gathered(self._sources, np.float32, self._output_shares)
        traces = _traces(covariances)
        return self._gathered(self._sources, np.float32, lambda span: self._power_shares(span, traces))

    def covariances(self) -> np.ndarray | None:
        if (own := self._model_covariances()) is None:
            return None
        microphones = np.array(self._fitted.subarray.microphones)
        whole = np.zeros((*own.shape[:2], self._channels, self._channels), complex)
        whole[..., microphones[:, None], microphones] = own / _traces(own)[..., None, None]
        return whole

    def _model_covariances(self) -> np.ndarray | None:
        fitted = self._fitted
        if fitted.frames is None or fitted.has_diverged:
            return None
        return fitted.subarray.model.spatial_covariances(fitted.frames)

    def _power_shares(self, span: slice, traces: np.ndarray) -> np.ndarray:
        recording, frames = self._fitted.recording, self._fitted.frames
        sounding = recording.sounding[span]
        powers = np.zeros((len(sounding), *traces.shape))
        if frames and sounding.any():
            own = frames[recording.kept_before(span.start) : recording.kept_before(span.stop)]
            powers[sounding] = self._fitted.subarray.model.source_variances(own) * traces
        return _shares(powers)

    def _output_shares(self, span: slice) -> np.ndarray:
        fitted = self._fitted
        microphone = fitted.health.reference * fitted.settings.needs_images
        return _shares(np.abs(fitted.filtered(span)[1][:, :, microphone]).astype(float))


class OfAudio(TimeFrequency):
    """For a method that keeps no model of the whole recording, and may leave some of the sound on no source."""

    def __init__(
        self, microphones: np.ndarray, audio: np.ndarray, references: list[int], framing: stft.Framing
    ) -> None:
        """`audio` is (samples, sources), or images, each given at its one of the `microphones` (samples, channels)."""
        super().__init__(framing, framing.frames_covering(len(audio)), microphones.shape[1], audio.shape[1])
        self._microphones, self._references = microphones, references
        self._audio = audio.copy() if audio.ndim == 2 else audio[:, np.arange(len(references)), references]

    def spectra(self) -> np.ndarray:
        return self._gathered(self._channels, np.complex64, self._mixture)

    def masks(self) -> np.ndarray:
        if not self._sources:
            return np.zeros((self.frame_count, self.framing.bins, 0), np.float32)
        return self._gathered(self._sources, np.float32, self._gains)

    def _mixture(self, span: slice) -> np.ndarray:
        return stft.analyse(self._microphones, self.framing, span)

    def _gains(self, span: slice) -> np.ndarray:
        """Each source's magnitude over its microphone's, scaled down where they would add up to more than one."""
        heard = np.abs(self._mixture(span)[:, self._references]).astype(float)
        gains = np.abs(stft.analyse(self._audio, self.framing, span)) / (heard + _TINY)
        return gains / np.maximum(gains.sum(1, keepdims=True), 1)


def _traces(covariances: np.ndarray) -> np.ndarray:
    return np.einsum("nfii->nf", covariances).real + _TINY


def _shares(amounts: np.ndarray) -> np.ndarray:
    """Of (frames, sources, bins). Where there is nothing, they are equal."""
    amounts = amounts + _TINY
    return amounts / amounts.sum(1, keepdims=True)
