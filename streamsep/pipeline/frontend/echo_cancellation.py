"""Take what the device's own loudspeaker plays out of the microphones, with no latency.

The echo path is an FIR filter from each loopback channel to each microphone, applied by partitioned convolution, so
it waits for nothing. It is learned in the STFT domain by least squares, with each bin weighted by the inverse of
its residual power. A talker in the room thus weighs little, and there is no need to detect double talk.
"""

from math import ceil, exp

import numpy as np
from scipy import fft as fourier

from streamsep.pipeline import stft
from streamsep.pipeline.blocks import BlockBuffer
from streamsep.pipeline.frontend.extrapolation import extrapolate
from streamsep.pipeline.frontend.prediction import add_correlations, solve_filters, store_frames
from streamsep.simd.packing import unpack
from streamsep.simd.tiles import LANES, aligned, tile_count, to_tiles, zeros

HOP_SECONDS = 0.016
OVERLAP = 4
PATH_SECONDS = 0.5  # a delay of up to 250 ms, and the room's first quarter second
EARLY_TAPS = 2  # frames of the loopback after the one that is explained, which a delay between two hops needs
LEAD_SECONDS = 0.002  # by which the echo may come before the loopback, as it does in some devices
KNOWN_HOPS, ORDER = 4, 64  # of the loopback, and of the model that continues it where the future is needed
BLOCK_FRAMES = 16
MEMORY_SECONDS = 20.0  # of the loudspeaker sounding
POWER_FLOOR = 0.01
LOADING, FIRST_LOADING = 1e-4, 1e-3
LEAST_TAP = 0.01  # of the strongest tap's energy
CHANGED = 0.4  # coherence of the residual with what was predicted; by chance it is about 0.15
JUMP = 0.8  # a residual above this share of the predicted power marks a changed path as wholly new
HARMFUL = 1.2  # and so does one above this multiple of the microphones' power
AFTER_A_SHIFT = 0.2  # of the statistics is kept
JUMP_SECONDS, SHIFT_SECONDS = 3.0, 6.0  # before these, the residual is high only because the filter has not converged
LIMITER_SECONDS = 0.05


class _PathLearner:
    """A convolutive transfer function (Avargel and Cohen 2007) from the loopback's frames to the microphones'."""

    def __init__(self, microphones: int, loopbacks: int, hop: int, partitions: int, rate: int) -> None:
        self._framing = framing = stft.symmetric(OVERLAP * hop, hop)
        self._taps, self._tiles = partitions + EARLY_TAPS, tile_count(framing.bins)
        self._block_seconds, self._loopbacks = BLOCK_FRAMES * hop / rate, loopbacks
        self._held_back = np.zeros((EARLY_TAPS * hop, 2 * microphones), np.float32)
        order = self._taps * loopbacks
        self._played = zeros((self._tiles, self._taps - 1 + BLOCK_FRAMES, loopbacks, 2, LANES))
        self._recorded = zeros((self._tiles, BLOCK_FRAMES, microphones, 2, LANES))
        self._covariances = zeros((self._tiles, order * (order + 1) // 2, 2, LANES))
        self._correlations, self._filters = (zeros((self._tiles, microphones, order, 2, LANES)) for _ in range(2))
        self._profile = np.ones(order, np.float32)  # how much of the path's energy each tap had
        self._seconds = self._loudest = 0.0
        # How analysis and synthesis together weigh each lag, from 1 - fft to fft - 1.
        self._taper = np.correlate(framing.synthesis, framing.analysis, "full") / hop
        self.rewind()

    def rewind(self) -> None:
        """Treat the time before the next block as silent."""
        self._played_analysis = stft.Analysis(self._framing, self._loopbacks)
        self._recorded_analysis = stft.Analysis(self._framing, self._held_back.shape[1])
        self._played[...], self._held_back[...] = 0, 0

    def learn(self, played: np.ndarray, recorded: np.ndarray, predicted: np.ndarray) -> bool:
        """Learn from one block of samples. Returns False if the loudspeaker was silent, so that nothing has changed."""
        self._played[:, : self._taps - 1] = self._played[:, BLOCK_FRAMES:]
        store_frames(self._played_analysis.push(played), self._taps - 1, self._played)
        signals = np.concatenate([self._held_back, np.hstack([recorded, predicted])])
        self._held_back = signals[len(recorded) :]
        spectra, echo = np.split(self._recorded_analysis.push(signals[: len(recorded)]), 2, axis=1)
        level = float(np.vdot(self._played, self._played))
        self._loudest = max(self._loudest * exp(-self._block_seconds / 60), level)
        if level <= 1e-5 * self._loudest or not spectra.any():
            return False
        residual = spectra - echo
        decay = exp(-self._block_seconds / MEMORY_SECONDS)
        is_changed = self._seconds > JUMP_SECONDS and _coherence(residual, echo) > CHANGED
        is_harmful = self._seconds > JUMP_SECONDS and _energy(residual) > HARMFUL * _energy(spectra)
        if is_harmful or (is_changed and _energy(residual) > JUMP * _energy(echo)):
            self._reset()  # without this block, whose frames from before the change would outweigh all others
            return True
        if is_changed and self._seconds > SHIFT_SECONDS:
            decay = AFTER_A_SHIFT
        self._seconds += self._block_seconds
        powers = np.square(np.abs(residual)).mean(1)
        powers[:, 1:-1] = 0.5 * powers[:, 1:-1] + 0.25 * (powers[:, 2:] + powers[:, :-2])
        weights = to_tiles(1 / (powers + POWER_FLOOR * powers.mean(0) + 1e-9 * powers.mean() + 1e-20))
        store_frames(np.ascontiguousarray(spectra), 0, self._recorded)
        sums, decays = (self._covariances, self._correlations), np.full((self._tiles, LANES), decay, np.float32)
        add_correlations(0, self._tiles, self._played, self._recorded, 0, 0, 1, weights, decays, *sums)
        # Taps that have held little are kept near zero, so that not knowing the delay costs little.
        loadings = (LOADING + FIRST_LOADING * 0.25**self._seconds) / self._profile
        loadings = aligned(np.broadcast_to(loadings[:, None], (self._tiles, len(loadings), LANES)), np.float32)
        solve_filters(0, self._tiles, *sums, loadings, self._filters)
        if not np.isfinite(self._filters.sum()):
            self._reset()
        energies = np.square(self._filters).sum((0, 1, 3, 4))
        self._profile = np.sqrt(np.maximum(energies / (energies.max() + 1e-30), LEAST_TAP))
        return True

    def _reset(self) -> None:
        for array in self._covariances, self._correlations, self._filters:
            array[...] = 0
        self._seconds, self._profile[:] = 0.0, 1

    def responses(self, lead: int) -> np.ndarray:
        """(microphones, loopbacks, samples): the time-invariant part of the frames' filters, from lag -`lead` on."""
        framing, taps = self._framing, self._taps
        filters = unpack(self._filters[None], framing.bins)[0].reshape(-1, taps, self._loopbacks, framing.bins)
        periodic = fourier.irfft(filters[:, ::-1])  # the newest frame's first
        pieces = np.concatenate([periodic[..., 1:], periodic], -1) * self._taper
        whole = np.zeros((len(filters), self._loopbacks, taps * framing.hop + 2 * framing.fft), np.float32)
        for tap in range(taps):
            whole[..., tap * framing.hop :][..., : pieces.shape[-1]] += pieces[:, tap]
        return whole[..., framing.fft - 1 + EARLY_TAPS * framing.hop - lead :][..., : (taps - EARLY_TAPS) * framing.hop]


def _energy(spectra: np.ndarray) -> float:
    return float(np.square(np.abs(spectra)).sum(dtype=float))


def _coherence(residual: np.ndarray, echo: np.ndarray) -> float:
    """The share of the residual that another gain and phase in each bin would have removed."""
    crossed, power = np.sum(residual * echo.conj(), 0, dtype=complex), np.square(np.abs(echo)).sum(0, dtype=float)
    return float(np.sum(np.abs(crossed) ** 2 / (power + 1e-30)) / (_energy(residual) + 1e-30))


class EchoCanceller:
    """A stream's first stage: each call returns just the samples that it was given, less the echo."""

    def __init__(self, microphones: int, loopbacks: int, rate: int) -> None:
        self._hop = hop = max(4, 4 * round(HOP_SECONDS * rate / 4))
        self._rate, partitions = rate, ceil(PATH_SECONDS * rate / hop)
        self._learner = _PathLearner(microphones, loopbacks, hop, partitions, rate)
        self._blocks = BlockBuffer(BLOCK_FRAMES * hop, loopbacks + 2 * microphones)
        self._paths = np.zeros((hop + 1, microphones, partitions * loopbacks), np.complex64)
        self._spectra = np.zeros((hop + 1, partitions, loopbacks), np.complex64)  # of each two hops, newest first
        self._lead = max(1, round(LEAD_SECONDS * rate))
        self._played = np.zeros((loopbacks, KNOWN_HOPS * hop), np.float32)  # the latest
        self._filled = 0  # samples of this hop
        self._needs_future = False
        self._scores, self._gains = np.zeros((2, microphones)), np.zeros(microphones, np.float32)

    def process(self, recorded: np.ndarray, played: np.ndarray, shed: bool = False) -> np.ndarray:
        """(samples, microphones) and (samples, loopbacks), of any length. `shed` skips learning.

        A sample may depend on later ones of the same call, so give the same steps to get the same result.
        """
        cleaned, done = np.empty_like(recorded), 0
        while done < len(recorded):
            span = slice(done, done + self._hop - self._filled)
            predicted = self._predict(played[span], played[span.stop : span.stop + self._lead])
            cleaned[span], done = recorded[span] - self._limited(predicted, recorded[span]), span.stop
            for block in self._blocks.push(np.hstack([played[span], recorded[span], predicted])):
                if not shed:
                    self._learn(block)
        return cleaned

    def rewind(self) -> None:
        """Keep the path, and go back to the silence before a recording."""
        self._learner.rewind()
        self._blocks = BlockBuffer(BLOCK_FRAMES * self._hop, len(self._played) + 2 * len(self._gains))
        self._played[...], self._spectra[...], self._scores[...], self._filled = 0, 0, 0, 0

    def _predict(self, played: np.ndarray, later: np.ndarray) -> np.ndarray:
        """Overlap-save, for samples within one hop. `later` is as much of the lead as this call has brought."""
        hop, lead, first = self._hop, self._lead, self._filled
        self._played, self._filled = np.hstack([self._played[:, len(played) :], played.T]), first + len(played)
        ahead = np.zeros((len(self._played), 3 * hop), np.float32)  # the last three hops, each `lead` samples on
        end = 2 * hop + self._filled
        ahead[:, : end - lead] = self._played[:, lead - end :]
        if len(later) == lead:
            ahead[:, end - lead : end] = later.T
        elif self._needs_future:
            for past, future in zip(self._played, ahead[:, end - lead : end], strict=True):
                extrapolate(past, min(ORDER, hop // 2), future)
        # The frame before is transformed again, because its end was a guess.
        self._spectra[:, :2] = fourier.rfft(np.stack([ahead[:, hop:], ahead[:, :-hop]])).transpose(2, 0, 1)
        echo = fourier.irfft((self._paths @ self._spectra.reshape(hop + 1, -1, 1))[..., 0], axis=0)
        if self._filled == hop:
            self._spectra[:, 1:], self._filled = self._spectra[:, :-1], 0
        return echo[hop + first :][: len(played)]

    def _limited(self, predicted: np.ndarray, recorded: np.ndarray) -> np.ndarray:
        """Attenuate the predicted echo wherever subtracting it has just made a microphone louder."""
        self._scores *= exp(-len(recorded) / self._rate / LIMITER_SECONDS)
        self._scores += np.einsum("nm,nm->m", predicted, recorded), np.einsum("nm,nm->m", predicted, predicted)
        before = self._gains
        self._gains = np.clip(2 * self._scores[0] / (self._scores[1] + 1e-30), 0, 1).astype(np.float32)
        if np.array_equal(before, self._gains):
            return predicted * before
        return predicted * np.linspace(before, self._gains, len(recorded), dtype=np.float32)

    def _learn(self, block: np.ndarray) -> None:
        loopbacks, (_, microphones, _) = len(self._played), self._paths.shape
        played, recorded, predicted = np.split(block, [loopbacks, loopbacks + microphones], axis=1)
        if self._learner.learn(played, recorded, predicted):
            responses = self._learner.responses(self._lead)
            self._needs_future = np.square(responses[..., : self._lead]).sum() > 1e-3 * np.square(responses).sum()
            partitions = responses.reshape(microphones, loopbacks, -1, self._hop)
            spectra = fourier.rfft(partitions, 2 * self._hop).transpose(3, 0, 2, 1)
            self._paths = np.ascontiguousarray(spectra, np.complex64).reshape(self._paths.shape)


def warm_up() -> None:
    """Run every kernel, so that none compiles mid-stream. They are the same for all sizes."""
    ones = np.ones((1000, 2), np.float32)
    EchoCanceller(2, 2, 1000).process(ones, ones)
    extrapolate(np.ones(8, np.float32), 2, np.zeros(2, np.float32))
