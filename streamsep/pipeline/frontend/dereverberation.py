"""Dereverberation by weighted prediction error (WPE, Nakatani et al. 2010), with no latency.

The late reverberation in an STFT frame is predicted from earlier frames, turned back into samples, and subtracted.
Each hop of that prediction needs only samples from before the hop, so the input itself is never held back.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from math import ceil, exp, isfinite
from typing import NamedTuple

import numpy as np

from streamsep.pipeline import stft
from streamsep.pipeline.blocks import BlockBuffer
from streamsep.pipeline.frontend.prediction import (
    add_correlations,
    load_frames,
    measure_errors,
    predict,
    predict_ahead,
    solve_filters,
    store_frames,
    weigh_frames,
)
from streamsep.pipeline.stft import add_products, analyse_hops
from streamsep.pipeline.transforms import inverse, tables_for
from streamsep.settings import SPEECH_HZ
from streamsep.simd.jit import inlined, kernel
from streamsep.simd.parallel import in_parallel
from streamsep.simd.tiles import LANES, Complexes, aligned, empty, tile_count, zeros


class Band(NamedTuple):
    """Tiles of 500 Hz that learn together."""

    tiles: slice
    regressors: int  # taps times channels

    def taps(self, channels: int) -> int:
        """A large array keeps all of REGRESSORS, since it has few taps even then."""
        regressors = max(self.regressors, min(REGRESSORS, SHORT_TAPS * channels))
        return int(np.clip(regressors // channels, *TAPS))


HOP_SECONDS = 0.008
OVERLAP = 4
DELAY = 3  # frames; what comes sooner is the voice's own structure and the early reflections
REGRESSORS, TREBLE_REGRESSORS, RECORDING_REGRESSORS = 48, 32, 64
# The work grows with the square of the regressors, so a stream spends it where speech is loud and rooms ring long.
BANDS = Band(slice(0, 4), REGRESSORS), Band(slice(4, 10), TREBLE_REGRESSORS), Band(slice(10, None), TREBLE_REGRESSORS)
RECORDING_BAND = Band(slice(0, None), RECORDING_REGRESSORS)
TAPS = (2, 24)  # the fewest and the most
SHORT_TAPS = 8  # a band spares regressors only down to so many taps
BLOCK_FRAMES = 32  # between two updates of the statistics
TURN_FRAMES = 8  # a stream's bands learn in turn, this far apart, so that no hop is long
SETTLING_BLOCKS = 24  # in which every frame is learned from, and every bin's filter is solved each time
SETTLED_STRIDE = 2  # frames overlap so much that a stream learns nearly as much from every second one
SETTLED_GROUPS = 3  # a settled filter changes slowly, so this many groups of bins are solved in rotation
MEMORY_SECONDS = 8.0  # short, because the room's response changes with every talker
AHEAD_SECONDS = 3.5  # learned from, beyond the frame that is filtered
RECORDING_MEMORY_SECONDS = 6.5
LOADING = 1e-5
FIRST_LOADING = 0.1  # falls by 6 dB for each second, while there are too few frames for so many coefficients
DC_BINS = 2  # left alone, since the health check takes out an offset
_SPARE_FRAMES = 16 * TURN_FRAMES  # along which a stream's frames slide, to be moved rarely


def prediction_framing(rate: int) -> stft.Framing:
    """Hann frames, synthesised from their last DELAY hops only: those begin after the newest regressor ends."""
    hop = max(4, 4 * round(HOP_SECONDS * rate / 4))
    analysis = stft.hann(OVERLAP * hop)
    synthesis = stft.hann(DELAY * hop)
    synthesis /= np.tile((analysis[-DELAY * hop :] * synthesis).reshape(DELAY, hop).sum(0), DELAY)
    return stft.Framing("hann", hop, analysis.astype(np.float32), synthesis.astype(np.float32))


def _tiles_of(framing: stft.Framing, rate: int) -> int:
    return tile_count(min(framing.fft // 2, ceil(SPEECH_HZ * framing.fft / rate)))


class _Predictor:
    """The prediction filter of each bin of a band, and the normal equations behind it."""

    def __init__(self, band: Band, channels: int, rate: int, memory: float, stride: int, threads: int) -> None:
        """Once settled, it learns from every `stride`th frame."""
        framing = prediction_framing(rate)
        self.band, self.tiles = band, len(range(_tiles_of(framing, rate))[band.tiles])
        self.taps = band.taps(channels)
        self.lead = self.taps + DELAY - 1  # frames from a frame's oldest regressor to itself
        self._threads, self._block_seconds = threads, BLOCK_FRAMES * framing.hop / rate
        tiles, order = self.tiles, self.taps * channels
        self._covariances = zeros((tiles, order * (order + 1) // 2, 2, LANES))
        self._correlations, self.filters = (zeros((tiles, channels, order, 2, LANES)) for _ in range(2))
        # Older frames predict less, so their coefficients are held closer to zero.
        tilt = np.repeat(10 ** (np.arange(self.taps)[::-1] / self.taps), channels)
        self._tilt = aligned(np.broadcast_to(tilt[:, None], (tiles, order, LANES)), np.float32)
        self._levels, self._scores = np.zeros(tiles * LANES, np.float32), np.zeros((tiles, 2))
        # A young filter, or one for a room without reverberation, predicts mostly its own errors.
        self.shrinkage = np.zeros(tiles, np.float32)
        self._decays = np.full((tiles, LANES), exp(-self._block_seconds / memory), np.float32)
        self._settled_stride = stride
        self.reset()

    def reset(self) -> None:
        for array in self._covariances, self._correlations, self.filters, self._levels, self._scores, self.shrinkage:
            array[...] = 0
        self._blocks = 0
        self._use_stride(1)

    def _use_stride(self, stride: int) -> None:
        self._stride, count = stride, BLOCK_FRAMES // stride
        self._predicted = empty((count, *self.filters.shape[:2], 2, LANES))
        self._powers, self._weights = empty((count, self.tiles, LANES)), empty((self.tiles, count, LANES))

    def learn(self, frames: np.ndarray, end: int) -> None:
        """One step of the alternation, on the block before `end` in (tiles, T, M): the speech's power, the filter."""
        stride, first = self._stride, end - BLOCK_FRAMES
        predict(frames, first - self.lead, stride, self.filters, self._predicted)
        if measure_errors(self._predicted, frames, first, stride, self._powers, self._scores, self.shrinkage):
            return
        weigh_frames(self._powers.reshape(len(self._powers), -1), self._levels, stride, self._weights)
        arguments = frames, frames, first - self.lead, self.lead, stride, self._weights, self._decays
        in_parallel(self._threads, self.tiles, add_correlations, *arguments, self._covariances, self._correlations)
        groups = SETTLED_GROUPS if self._blocks >= SETTLING_BLOCKS else 1
        self._blocks += 1
        if self._blocks == SETTLING_BLOCKS:
            self._use_stride(self._settled_stride)
        group = self._blocks % groups
        due = slice(self.tiles * group // groups, self.tiles * (group + 1) // groups)
        loading, filters = LOADING + FIRST_LOADING * 0.25 ** (self._blocks * self._block_seconds), self.filters[due]
        system = self._covariances[due], self._correlations[due], self._tilt[due] * loading, filters
        in_parallel(self._threads, len(filters), solve_filters, *system)
        if not isfinite(np.vdot(filters, filters)):
            self.reset()


@inlined
def _subtract(
    frames: np.ndarray, window: np.ndarray, late: np.ndarray, begun: int, samples: np.ndarray, dry: np.ndarray
) -> None:
    """Add the ends of `frames` (T, M, samples) into `late` from its second hop on, and move that on by T hops.

    Before it moves, `dry` = `samples` (samples, M) less those of `late` from `begun` on.
    """
    hop = len(window) // DELAY
    for m in range(len(late)):
        own = late[m]
        for t in range(len(frames)):
            add_products(frames[t, m, -len(window) :], window, own[(t + 1) * hop :])
        due, rest = own[begun:], own[len(frames) * hop :]
        for n in range(len(samples)):
            dry[n, m] = samples[n, m] - due[n]
        for n in range(len(window)):
            own[n] = rest[n]
        vacant = own[len(window) :]
        for n in range(len(frames) * hop):
            vacant[n] = 0


class _Buffers(NamedTuple):
    """What a stream keeps from hop to hop."""

    analysis: np.ndarray  # the windows
    synthesis: np.ndarray
    tables: Complexes  # of the transforms
    ring: np.ndarray  # (M, fft): the latest samples
    frames: Complexes  # (tiles, T, M)
    filters: Complexes  # (tiles, M, K) of all the bands, each with its own number of `taps`
    taps: np.ndarray  # (tiles,)
    gains: np.ndarray  # (tiles,)
    late: np.ndarray  # (M, samples): the prediction, from the start of the unfinished hop on


@kernel
def _dereverberate(
    hops: np.ndarray, count: int, end: int, begun: int, samples: np.ndarray, dry: np.ndarray, buffers: _Buffers
) -> None:
    """Take the `hops` that `samples` complete, of which `begun` samples came earlier, and fill `dry`.

    `count` frames have been, and the next goes to `end` in the `buffers`.
    """
    analysis, synthesis, tables, ring, frames, filters, taps, gains, late = buffers
    hop = len(analysis) // OVERLAP
    spectra = np.empty((len(hops) // hop, len(ring), len(analysis) // 2 + 1), np.complex64)
    analyse_hops(hops, ring, count % OVERLAP * hop, analysis, tables, spectra)
    predict_ahead(spectra, end, frames, filters, taps, gains, np.int64(DC_BINS))
    _subtract(inverse(spectra, np.arange(len(ring)), tables, len(synthesis)), synthesis, late, begun, samples, dry)


class Dereverberation:
    """A stream's stage: each call returns just the samples that it was given, less their late reverberation."""

    def __init__(self, channels: int, rate: int, threads: int = 1) -> None:
        framing = prediction_framing(rate)
        tiles, self._hop = _tiles_of(framing, rate), framing.hop
        bands = [band for band in BANDS if band.tiles.start < tiles]
        self._predictors = [_Predictor(band, channels, rate, MEMORY_SECONDS, SETTLED_STRIDE, threads) for band in bands]
        self._kept = self._end = BLOCK_FRAMES + max(each.lead for each in self._predictors)
        taps = np.concatenate([np.full(each.tiles, each.taps) for each in self._predictors])
        self._buffers = _Buffers(
            framing.analysis,
            framing.synthesis,
            tables_for(framing.fft),
            ring=np.zeros((channels, framing.fft), np.float32),
            frames=zeros((tiles, self._kept + _SPARE_FRAMES, channels, 2, LANES)),
            filters=zeros((tiles, channels, int(taps.max()) * channels, 2, LANES)),
            taps=taps,
            gains=np.zeros(tiles, np.float32),
            late=np.zeros((channels, (TURN_FRAMES + DELAY) * self._hop), np.float32),
        )
        self._count = 0  # of frames so far
        self._unusable = self._all_usable = bytes(channels)
        self._waiting = np.zeros((0, channels), np.float32)  # input of an unfinished hop

    def process(self, samples: np.ndarray, unusable: np.ndarray, shed: bool = False) -> np.ndarray:
        """(samples, channels), of any length. `unusable` says which channels are faulty, and `shed` skips learning."""
        if unusable.tobytes() != self._unusable:  # a filter that counts on a lost channel adds more than it removes
            self._unusable, self._buffers.gains[:] = unusable.tobytes(), 0
            for predictor in self._predictors:
                predictor.reset()
        if self._unusable != self._all_usable:  # a loud hiss would decide the weights
            samples = samples * ~unusable
        samples = np.ascontiguousarray(samples, np.float32)
        dry = rest = np.empty(samples.shape, np.float32)
        while len(samples) > (room := (TURN_FRAMES - self._count % TURN_FRAMES) * self._hop - len(self._waiting)):
            self._within_turn(samples[:room], rest[:room], shed)
            samples, rest = samples[room:], rest[room:]
        self._within_turn(samples, rest, shed)
        return dry

    def _within_turn(self, samples: np.ndarray, dry: np.ndarray, shed: bool) -> None:
        begun, hops = len(self._waiting), samples
        if begun or len(samples) % self._hop:
            signal = np.concatenate([self._waiting, samples])
            finished = len(signal) - len(signal) % self._hop
            hops, self._waiting = signal[:finished], signal[finished:]
        _dereverberate(hops, self._count, self._end, begun, samples, dry, self._buffers)
        new = len(hops) // self._hop
        self._end, self._count = self._end + new, self._count + new
        if new and not self._count % TURN_FRAMES:
            if not shed:
                self._learn()
            if self._end == self._kept + _SPARE_FRAMES:
                for tile in self._buffers.frames:
                    tile[: self._kept] = tile[_SPARE_FRAMES:]
                self._end = self._kept

    def _learn(self) -> None:
        """In the band whose turn it is. All start together, since the first talkers are being looked for."""
        block, turn = divmod(self._count // TURN_FRAMES, BLOCK_FRAMES // TURN_FRAMES)
        for own_turn, predictor in enumerate(self._predictors):
            if block and turn == (own_turn if block > 1 else 0):
                tiles = predictor.band.tiles
                predictor.learn(self._buffers.frames[tiles], self._end)
                self._buffers.filters[tiles, :, : predictor.filters.shape[2]] = predictor.filters
                self._buffers.gains[tiles] = predictor.shrinkage


def dereverberate_recording(
    pieces: Iterable[np.ndarray], channels: int, rate: int, threads: int = 1
) -> Iterator[np.ndarray]:
    """A recording's samples without their late reverberation, by filters learned before and after each."""
    predictor = _Predictor(RECORDING_BAND, channels, rate, RECORDING_MEMORY_SECONDS, 1, threads)
    framing = prediction_framing(rate)
    analysis, synthesis = stft.Analysis(framing, channels), stft.Synthesis(framing)
    length = BLOCK_FRAMES * framing.hop
    # Each block's frames, after as many earlier ones as predict them. The first entry is only such a past.
    waiting = deque([zeros((predictor.tiles, predictor.lead + BLOCK_FRAMES, channels, 2, LANES))])
    unfinished = np.zeros((0, channels), np.float32)  # input whose reverberation is not known yet

    def append(block: np.ndarray) -> np.ndarray:
        frames = zeros(waiting[-1].shape)
        frames[:, : predictor.lead] = waiting[-1][:, BLOCK_FRAMES:]
        store_frames(analysis.push(block), predictor.lead, frames)
        waiting.append(frames)
        return frames

    def finish_oldest() -> np.ndarray:
        nonlocal unfinished
        waiting.popleft()
        predicted = np.empty((BLOCK_FRAMES, predictor.tiles, channels, 2, LANES), np.float32)
        predict(waiting[0], 0, 1, predictor.filters, predicted)
        observed = waiting[0][:, predictor.lead :].swapaxes(0, 1)
        match, power = (np.einsum("tamcl,tamcl->a", predicted, each) for each in (observed, predicted))
        # Around digital silence a filter can be wild, so a prediction that makes its band much louder is dropped.
        is_sane = power - 2 * match <= np.einsum("tamcl,tamcl->a", observed, observed)
        spectra = np.zeros((BLOCK_FRAMES, channels, framing.bins), np.complex64)
        load_frames(predicted, is_sane.astype(np.float32), DC_BINS, spectra)
        late = synthesis.push(spectra)
        raw, unfinished = unfinished[: len(late)], unfinished[len(late) :]
        return raw - late[: len(raw)]

    blocks = BlockBuffer(length, channels)
    for part in (piece[start : start + length] for piece in pieces for start in range(0, len(piece), length)):
        unfinished = np.concatenate([unfinished, part])
        for block in blocks.push(part):
            predictor.learn(append(block), predictor.lead + BLOCK_FRAMES)
        if (len(waiting) - 1) * length > AHEAD_SECONDS * rate:
            yield finish_oldest()
    for block in blocks.push(np.zeros((2 * length, channels), np.float32)):
        append(block)
    while len(unfinished):
        yield finish_oldest()


def warm_up() -> None:
    """Run every kernel, so that none compiles mid-stream. They are the same for all sizes."""
    ones = np.ones((1000, 2), np.float32)
    Dereverberation(2, 1000).process(ones, np.zeros(2, bool))
    deque(dereverberate_recording([ones], 2, 1000), 0)
