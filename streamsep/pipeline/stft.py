"""A streaming STFT with perfect reconstruction, with symmetric or low-delay frames."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamsep.simd import fourier


def hann(length: int) -> np.ndarray:
    return np.sin(np.pi * np.arange(length) / length) ** 2


@dataclass(frozen=True, eq=False)
class Framing:
    """Frame j analyses the `fft` samples before sample (j + 1) * hop, and synthesises the last `len(synthesis)`."""

    name: str
    hop: int
    analysis: np.ndarray
    synthesis: np.ndarray

    @cached_property
    def fft(self) -> int:
        return len(self.analysis)

    @cached_property
    def bins(self) -> int:
        return self.fft // 2 + 1

    @cached_property
    def lag(self) -> int:
        """Samples by which finished output trails the input."""
        return len(self.synthesis) - self.hop

    def frames_covering(self, samples: int) -> int:
        return -(-(samples + self.lag) // self.hop)


def symmetric(fft: int, hop: int, name: str = "hann") -> Framing:
    """With the periodic window "hann" or "hamming", and its dual for synthesis."""
    window = hann(fft) if name == "hann" else 0.08 + 0.92 * hann(fft)
    overlapped = np.bincount(np.arange(fft) % hop, window**2)
    return Framing(name, hop, window.astype(np.float32), (window / np.resize(overlapped, fft)).astype(np.float32))


def low_delay(fft: int, hop: int) -> Framing:
    """A long rise and a fall of one hop; the two windows multiply to a Hann of two hops."""
    product = hann(2 * hop)
    window = np.sqrt(np.concatenate([hann(2 * (fft - hop))[: fft - hop], product[hop:]]))
    synthesis = product / np.maximum(window[-2 * hop :], 1e-12)
    return Framing("asymmetric", hop, window.astype(np.float32), synthesis.astype(np.float32))


def transform(signal: np.ndarray, framing: Framing) -> np.ndarray:
    """Of a contiguous (channels, samples). The view is made by hand: NumPy's helper takes longer than a short FFT."""
    count, (channel, sample) = (signal.shape[1] - framing.fft) // framing.hop + 1, signal.strides
    shape, strides = (count, len(signal), framing.fft), (framing.hop * sample, channel, sample)
    frames = np.ndarray(shape, signal.dtype, signal, 0, strides)
    return fourier.rfft(np.multiply(frames, framing.analysis, order="C"))


def analyse(samples: np.ndarray, framing: Framing, span: slice = slice(None)) -> np.ndarray:
    """A recording's frames (frames, channels, bins), by default all that cover a sample. Silence lies around it."""
    first, last, _ = span.indices(framing.frames_covering(len(samples)))
    start = (first + 1) * framing.hop - framing.fft
    signal = np.zeros((samples.shape[1], last * framing.hop - start), np.float32)
    piece, before = samples[max(start, 0) : last * framing.hop], max(-start, 0)
    signal[:, before : before + len(piece)] = piece.T
    return transform(signal, framing)


def overlap_add(spectra: np.ndarray, framing: Framing) -> np.ndarray:
    """(frames, ..., bins) -> (..., samples). Earlier and later frames still add to the first and last `lag`."""
    hop, lag = framing.hop, framing.lag
    frames = fourier.irfft(spectra)[..., -hop - lag :] * framing.synthesis
    if len(frames) == 1:
        return frames[0]
    signal = np.zeros((*frames.shape[1:-1], len(frames) * hop + lag), np.float32)
    for index, frame in enumerate(frames):
        signal[..., index * hop : (index + 1) * hop + lag] += frame
    return signal


class Analysis:
    """Samples in, spectra out. The time before the first sample is silent."""

    def __init__(self, framing: Framing, channels: int) -> None:
        self._framing = framing
        self._past = np.zeros((channels, framing.fft - framing.hop), np.float32)

    def push(self, samples: np.ndarray) -> np.ndarray:
        """A whole number of hops, (samples, channels) -> (frames, channels, bins)."""
        kept = self._past.shape[1]
        signal = np.empty((len(self._past), kept + len(samples)), np.float32)
        signal[:, :kept], signal[:, kept:] = self._past, samples.T
        self._past = signal[:, len(samples) :]
        return transform(signal, self._framing)


class Synthesis:
    """Spectra in, samples out, aligned with those that `Analysis` took."""

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._unfinished: np.ndarray | float = 0.0
        self._before_start = framing.lag

    def push(self, spectra: np.ndarray, sounding: list[int] | None = None) -> np.ndarray:
        """(frames, sources, ..., bins) -> (samples finished, sources, ...). Only `sounding` sources are not zero."""
        finished = len(spectra) * self._framing.hop
        if sounding is None:
            signal = overlap_add(spectra, self._framing)
        else:
            signal = np.zeros((*spectra.shape[1:-1], finished + self._framing.lag), np.float32)
            for source in sounding:
                signal[source] = overlap_add(spectra[:, source], self._framing)
        signal[..., : self._framing.lag] += self._unfinished
        self._unfinished = signal[..., finished:]
        skipped = min(self._before_start, finished)
        self._before_start -= skipped
        return signal[..., skipped:finished].transpose(-1, *range(signal.ndim - 1))
