"""A streaming STFT with perfect reconstruction, with symmetric or low-delay frames."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from streamsep.pipeline.transforms import forward, inverse, tables_for
from streamsep.simd import fourier
from streamsep.simd.jit import inlined, kernel
from streamsep.simd.tiles import LANES, Complexes

_LONGEST_COMPILED = 1024  # samples of a frame, beyond which SciPy's transform is the quicker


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

    @cached_property
    def tables(self) -> Complexes | None:
        """For a stream's compiled transforms, if it has those."""
        return tables_for(self.fft) if self.fft <= _LONGEST_COMPILED and not self.fft % LANES else None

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


@inlined
def add_products(left: np.ndarray, right: np.ndarray, total: np.ndarray) -> None:
    """total += left * right, as far as `right` goes."""
    for n in range(len(right)):
        total[n] += left[n] * right[n]


@inlined
def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(left)):
        out[n] = left[n] * right[n]


@kernel
def _cut_frames(samples: np.ndarray, ring: np.ndarray, oldest: int, window: np.ndarray, frames: np.ndarray) -> int:
    """Fill `frames` (T, channels, fft), as each hop of `samples` replaces the oldest of `ring` (channels, fft).

    Returns where the oldest sample is then.
    """
    fft = len(window)
    for t in range(len(frames)):
        hop = len(samples) // len(frames)
        new, following = samples[t * hop : (t + 1) * hop], (oldest + hop) % fft
        for m in range(len(ring)):
            for n in range(hop):
                ring[m, oldest + n if oldest + n < fft else oldest + n - fft] = new[n, m]
            _multiply(ring[m, following:], window, frames[t, m])
            _multiply(ring[m, :following], window[fft - following :], frames[t, m, fft - following :])
        oldest = following
    return oldest


@kernel
def _add_frames(
    frames: np.ndarray, rows: np.ndarray, window: np.ndarray, hop: int, before: np.ndarray, signal: np.ndarray
) -> None:
    """Start a silent `signal` (all rows, samples) with the end of `before`, and add in `frames` (T, rows, fft)."""
    lag = len(window) - hop
    for row in range(len(signal)):
        own, unfinished = signal[row], before[row, before.shape[1] - lag :]
        for n in range(lag):
            own[n] = unfinished[n]
    for t in range(len(frames)):
        for index in range(len(rows)):
            add_products(frames[t, index, -len(window) :], window, signal[rows[index], t * hop :])


@kernel
def analyse_hops(
    samples: np.ndarray, ring: np.ndarray, oldest: int, window: np.ndarray, tables: Complexes, spectra: np.ndarray
) -> int:
    """`_cut_frames`, and their transforms into `spectra` (T, channels, bins)."""
    frames = np.empty((len(spectra), len(ring), len(window)), np.float32)
    oldest = _cut_frames(samples, ring, oldest, window, frames)
    forward(frames, tables, spectra)
    return oldest


@kernel
def _synthesise_hops(
    spectra: np.ndarray,
    rows: np.ndarray,
    tables: Complexes,
    window: np.ndarray,
    hop: int,
    before: np.ndarray,
    signal: np.ndarray,
) -> None:
    """`_add_frames`, of the inverse transforms of these `rows`."""
    _add_frames(inverse(spectra, rows, tables, len(window)), rows, window, hop, before, signal)


class Analysis:
    """Samples in, spectra out. The time before the first sample is silent."""

    def __init__(self, framing: Framing, channels: int) -> None:
        self._hop, self._window, self._tables = framing.hop, framing.analysis, framing.tables
        self._ring, self._oldest = np.zeros((channels, framing.fft), np.float32), 0
        self._channels, self._bins = channels, framing.bins

    def push(self, samples: np.ndarray) -> np.ndarray:
        """A whole number of hops, (samples, channels) -> (frames, channels, bins)."""
        samples, count = np.ascontiguousarray(samples, np.float32), len(samples) // self._hop
        if self._tables is None:
            frames = np.empty((count, *self._ring.shape), np.float32)
            self._oldest = _cut_frames(samples, self._ring, self._oldest, self._window, frames)
            return fourier.rfft(frames)
        spectra = np.empty((count, self._channels, self._bins), np.complex64)
        self._oldest = analyse_hops(samples, self._ring, self._oldest, self._window, self._tables, spectra)
        return spectra


class Synthesis:
    """Spectra in, samples out, aligned with those that `Analysis` took."""

    def __init__(self, framing: Framing) -> None:
        self._hop, self._lag, self._window, self._tables = framing.hop, framing.lag, framing.synthesis, framing.tables
        self._before_start = framing.lag
        self._signal = np.zeros((0, 0), np.float32)  # (rows, samples), whose end is unfinished
        self._sounding: list[int] | None = None

    def push(self, spectra: np.ndarray, sounding: list[int] | None = None) -> np.ndarray:
        """(frames, sources, ..., bins) -> (samples finished, sources, ...). Only `sounding` sources are not zero."""
        if sounding != self._sounding or not len(self._signal):
            self._choose_rows(spectra.shape[1:-1], sounding)
        before, count, finished = self._signal, len(spectra), len(spectra) * self._hop
        by_row = spectra if spectra.ndim == 3 else spectra.reshape(count, len(before), spectra.shape[-1])
        self._signal = signal = np.zeros((len(before), finished + self._lag), np.float32)
        if self._tables is None:
            _add_frames(self._long_frames(by_row), self._rows, self._window, self._hop, before, signal)
        else:
            by_row = np.ascontiguousarray(by_row, np.complex64)
            _synthesise_hops(by_row, self._rows, self._tables, self._window, self._hop, before, signal)
        audio = signal[:, self._before_start : finished].T
        if self._before_start:
            self._before_start = max(self._before_start - finished, 0)
        return audio if spectra.ndim == 3 else audio.reshape(len(audio), *spectra.shape[1:-1])

    def _choose_rows(self, shape: tuple[int, ...], sounding: list[int] | None) -> None:
        """A row is one source at one microphone."""
        each, sources = prod(shape[1:]), range(shape[0]) if sounding is None else sounding
        self._rows = np.array([source * each + index for source in sources for index in range(each)], np.int64)
        self._sounding = copy(sounding)
        self._filled_up: np.ndarray | None = None
        if not len(self._signal):
            self._signal = np.zeros((prod(shape), self._lag), np.float32)

    def _long_frames(self, by_row: np.ndarray) -> np.ndarray:
        count = len(self._rows)
        if len(by_row) != 1 or count % 4 < 2:
            return fourier.irfft(by_row if self._sounding is None else by_row.take(self._rows, 1))
        if self._filled_up is None:  # four rows take about as long as one, and less than two
            self._filled_up = np.zeros((1, count + -count % 4, by_row.shape[2]), by_row.dtype)
        by_row.take(self._rows, 1, self._filled_up[:, :count], "clip")
        return fourier.irfft(self._filled_up)


def warm_up() -> None:
    """Run every kernel, so that none compiles mid-stream. They are the same for all sizes."""
    for framing in symmetric(8, 4), symmetric(LANES, 4):
        Synthesis(framing).push(Analysis(framing, 2).push(np.zeros((4, 2), np.float32)))
