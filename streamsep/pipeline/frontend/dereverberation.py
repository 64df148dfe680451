"""Dereverberation by weighted prediction error (WPE, Nakatani et al. 2010), with no latency.

The late reverberation in an STFT frame is predicted from earlier frames, turned back into samples, and subtracted.
Each hop of that prediction needs only samples from before the hop, so the input itself is never held back.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from math import ceil, exp

import numpy as np

from streamsep.pipeline import stft
from streamsep.pipeline.blocks import BlockBuffer
from streamsep.pipeline.frontend.prediction import (
    add_correlations,
    load_frames,
    predict,
    solve_filters,
    store_frames,
)
from streamsep.settings import SPEECH_HZ
from streamsep.simd.packing import channel_powers
from streamsep.simd.parallel import in_parallel
from streamsep.simd.tiles import LANES, aligned, empty, tile_count, zeros

HOP_SECONDS = 0.008
OVERLAP = 4
DELAY = 3  # frames; what comes sooner is the voice's own structure and the early reflections
REGRESSORS, RECORDING_REGRESSORS = 48, 64  # taps times channels
TAPS = (2, 24)  # the fewest and the most
BLOCK_FRAMES = 32  # between two solutions for the filter
SETTLING_BLOCKS = 24  # in which every frame is learned from, and every bin's filter is solved each time
SETTLED_STRIDE = 2  # frames overlap so much that a stream learns nearly as much from every second one
SETTLED_GROUPS = 3  # a settled filter changes slowly, so this many groups of bins are solved in rotation
MEMORY_SECONDS = 8.0  # short, because the room's response changes with every talker
AHEAD_SECONDS = 3.5  # learned from, beyond the frame that is filtered
RECORDING_MEMORY_SECONDS = 6.5
VALIDATION_DECAY = 0.8  # at each block
POWER_FLOOR = 0.01  # of a bin's recent level, so that pauses do not outweigh speech
LEVEL_RELEASE = 0.98  # at each block
LOADING = 1e-5
FIRST_LOADING = 0.1  # falls by 6 dB for each second, while there are too few frames for so many coefficients
DC_BINS = 2  # left alone, since the health check takes out an offset


def prediction_framing(rate: int) -> stft.Framing:
    """Hann frames, synthesised from their last DELAY hops only: those begin after the newest regressor ends."""
    hop = max(4, 4 * round(HOP_SECONDS * rate / 4))
    analysis = stft.hann(OVERLAP * hop)
    synthesis = stft.hann(DELAY * hop)
    synthesis /= np.tile((analysis[-DELAY * hop :] * synthesis).reshape(DELAY, hop).sum(0), DELAY)
    return stft.Framing("hann", hop, analysis.astype(np.float32), synthesis.astype(np.float32))


class _Predictor:
    """The prediction filter of each bin, and the normal equations behind it."""

    def __init__(self, channels: int, rate: int, regressors: int, memory: float, stride: int, threads: int) -> None:
        """Once settled, it learns from every `stride`th frame."""
        self.framing = framing = prediction_framing(rate)
        self.taps = int(np.clip(regressors // channels, *TAPS))
        self.lead = self.taps + DELAY - 1  # frames from a frame's oldest regressor to itself
        self.tiles = tile_count(min(framing.fft // 2, ceil(SPEECH_HZ * framing.fft / rate)))
        self._stride, self._threads, self._block_seconds = stride, threads, BLOCK_FRAMES * framing.hop / rate
        self._decays = np.full((self.tiles, LANES), exp(-self._block_seconds / memory), np.float32)
        order = self.taps * channels
        self._covariances = zeros((self.tiles, order * (order + 1) // 2, 2, LANES))
        self._correlations, self._filters = (zeros((self.tiles, channels, order, 2, LANES)) for _ in range(2))
        # Older frames predict less, so their coefficients are held closer to zero.
        tilt = np.repeat(10 ** (np.arange(self.taps)[::-1] / self.taps), channels)
        self._tilt = aligned(np.broadcast_to(tilt[:, None], (self.tiles, order, LANES)), np.float32)
        self.reset()

    def reset(self) -> None:
        for array in self._covariances, self._correlations, self._filters:
            array[...] = 0
        self._level = np.zeros((self.tiles, LANES), np.float32)
        self._blocks = 0
        self._scores = np.zeros((2, self.tiles))
        self.shrinkage = np.zeros(self.tiles, np.float32)

    def predict(self, frames: np.ndarray, first: int, count: int, stride: int = 1) -> np.ndarray:
        """Predict the reverberation (count, tiles, M) of the frames from `first + lead` on."""
        predicted = np.empty((count, self.tiles, *frames.shape[2:]), np.float32)
        predict(frames, first, stride, self._filters, predicted)
        return predicted

    def spectra(self, predicted: np.ndarray, gains: np.ndarray) -> np.ndarray:
        spectra = np.zeros((len(predicted), predicted.shape[2], self.framing.bins), np.complex64)
        load_frames(predicted, gains, DC_BINS, spectra)
        return spectra

    def learn(self, frames: np.ndarray) -> None:
        """One step of the alternation, on (tiles, lead + BLOCK_FRAMES, M): the speech's power, then the filter."""
        is_settled = self._blocks >= SETTLING_BLOCKS
        stride, groups = (self._stride, SETTLED_GROUPS) if is_settled else (1, 1)
        observed = np.ascontiguousarray(frames[:, self.lead : self.lead + BLOCK_FRAMES : stride].swapaxes(0, 1))
        if not np.vdot(observed, observed):
            return
        powers, predicted = empty((len(observed), self.tiles, LANES)), self.predict(frames, 0, len(observed), stride)
        self._validate(predicted, observed)
        channel_powers(observed - predicted, powers)
        by_bin = powers.reshape(len(observed), -1)
        by_bin[:, 1:-1] = 0.5 * by_bin[:, 1:-1] + 0.25 * (by_bin[:, 2:] + by_bin[:, :-2])
        self._level = np.maximum(LEVEL_RELEASE * self._level, powers.mean(0))
        weights = aligned((stride / (powers + (POWER_FLOOR * self._level + 1e-20))).swapaxes(0, 1))
        self._blocks += 1
        sums = self._covariances, self._correlations
        arguments = frames, frames, self.lead, stride, weights, self._decays, *sums
        in_parallel(self._threads, self.tiles, add_correlations, *arguments)
        group, loading = self._blocks % groups, LOADING + FIRST_LOADING * 0.25 ** (self._blocks * self._block_seconds)
        due = slice(self.tiles * group // groups, self.tiles * (group + 1) // groups)
        arrays = *(each[due] for each in sums), self._tilt[due] * np.float32(loading), self._filters[due]
        in_parallel(self._threads, len(arrays[0]), solve_filters, *arrays)
        if not np.isfinite(np.vdot(arrays[-1], arrays[-1])):
            self.reset()

    def _validate(self, predicted: np.ndarray, observed: np.ndarray) -> None:
        """Set `shrinkage` to the least-squares gain of the prediction on recent held-out frames.

        A young filter, or one for a room without reverberation, predicts mostly its own errors.
        """
        self._scores *= VALIDATION_DECAY
        self._scores += [np.einsum("tamcl,tamcl->a", predicted, other) for other in (observed, predicted)]
        self.shrinkage[:] = np.clip(self._scores[0] / (self._scores[1] + 1e-30), 0, 1)


class Dereverberation:
    """A stream's stage: each call returns just the samples that it was given, less their late reverberation."""

    def __init__(self, channels: int, rate: int, threads: int = 1) -> None:
        self._predictor = predictor = _Predictor(channels, rate, REGRESSORS, MEMORY_SECONDS, SETTLED_STRIDE, threads)
        self._hop = predictor.framing.hop
        self._analysis = stft.Analysis(predictor.framing, channels)
        self._frames = zeros((predictor.tiles, predictor.lead + BLOCK_FRAMES, channels, 2, LANES))
        self._unusable = bytes(channels)
        self._filled = 0  # frames of this block
        self._waiting = np.zeros((0, channels), np.float32)  # input of an unfinished hop
        self._ahead = np.zeros((channels, DELAY * self._hop), np.float32)  # predicted, from that hop's start on

    def process(self, samples: np.ndarray, unusable: np.ndarray, shed: bool = False) -> np.ndarray:
        """(samples, channels), of any length. `unusable` says which channels are faulty, and `shed` skips learning."""
        if unusable.tobytes() != self._unusable:  # a filter that counts on a lost channel adds more than it removes
            self._unusable = unusable.tobytes()
            self._predictor.reset()
        pieces = []
        while len(samples):
            room = (BLOCK_FRAMES - self._filled) * self._hop - len(self._waiting)
            pieces.append(self._within_block(samples[:room], shed))
            samples = samples[room:]
        return pieces[0] if len(pieces) == 1 else np.concatenate([samples, *pieces])

    def _within_block(self, samples: np.ndarray, shed: bool) -> np.ndarray:
        begun = len(self._waiting)
        signal = np.concatenate([self._waiting, samples]) if begun or len(samples) % self._hop else samples
        finished = len(signal) - len(signal) % self._hop
        self._waiting, predicted = signal[finished:], self._ahead
        if finished:
            predicted = np.zeros((len(self._ahead), DELAY * self._hop + finished), np.float32)
            predicted[:, self._hop :] = self._predict_after(signal[:finished], shed)
            predicted[:, : DELAY * self._hop] += self._ahead
            self._ahead = predicted[:, finished:]
        return samples - predicted[:, begun : len(signal)].T

    def _predict_after(self, hops: np.ndarray, shed: bool) -> np.ndarray:
        """What each of these hops lets us predict, overlap-added: (channels, samples from the first one's end on)."""
        predictor, first = self._predictor, self._filled
        new = self._analysis.push(hops)
        self._filled += len(new)
        store_frames(new, predictor.lead + first, self._frames)
        late = predictor.spectra(predictor.predict(self._frames, first + DELAY, len(new)), predictor.shrinkage)
        if self._filled == BLOCK_FRAMES:
            if not shed:
                predictor.learn(self._frames)
            self._frames[:, : predictor.lead], self._filled = self._frames[:, BLOCK_FRAMES:], 0
        return stft.overlap_add(late, predictor.framing)


def dereverberate_recording(
    pieces: Iterable[np.ndarray], channels: int, rate: int, threads: int = 1
) -> Iterator[np.ndarray]:
    """A recording's samples without their late reverberation, by filters learned before and after each."""
    predictor = _Predictor(channels, rate, RECORDING_REGRESSORS, RECORDING_MEMORY_SECONDS, 1, threads)
    analysis, synthesis = stft.Analysis(predictor.framing, channels), stft.Synthesis(predictor.framing)
    length = BLOCK_FRAMES * predictor.framing.hop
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
        predicted = predictor.predict(waiting[0], 0, BLOCK_FRAMES)
        observed = waiting[0][:, predictor.lead :].swapaxes(0, 1)
        match, power = (np.einsum("tamcl,tamcl->a", predicted, each) for each in (observed, predicted))
        # Around digital silence a filter can be wild, so a prediction that makes its band much louder is dropped.
        is_sane = power - 2 * match <= np.einsum("tamcl,tamcl->a", observed, observed)
        late = synthesis.push(predictor.spectra(predicted, is_sane.astype(np.float32)))
        raw, unfinished = unfinished[: len(late)], unfinished[len(late) :]
        return raw - late[: len(raw)]

    blocks = BlockBuffer(length, channels)
    for part in (piece[start : start + length] for piece in pieces for start in range(0, len(piece), length)):
        unfinished = np.concatenate([unfinished, part])
        for block in blocks.push(part):
            predictor.learn(append(block))
        if (len(waiting) - 1) * length > AHEAD_SECONDS * rate:
            yield finish_oldest()
    for block in blocks.push(np.zeros((2 * length, channels), np.float32)):
        append(block)
    while len(unfinished):
        yield finish_oldest()


def warm_up() -> None:
    """Run every kernel, so that none compiles mid-stream. They are the same for all sizes."""
    Dereverberation(2, 1000).process(np.ones((1000, 2), np.float32), np.zeros(2, bool))
