"""Estimate each file's start and clock against the first file's, from the sound that both hold.

The envelopes' correlation gives the offset to some milliseconds. A drift then turns each bin's phase difference at a
rate that is proportional to its frequency, so it is the one under which those differences add up most coherently
(Miyabe et al. 2015). The phase that is left gives the offset to a fraction of a millisecond.
"""

import os

import numpy as np
import soxr
from numpy import fft as fourier  # SciPy takes long to import, and every recording passes through here

from streamsep.errors import UsageError
from streamsep.inputs.files import Paths, Recording
from streamsep.inputs.retiming import Clock
from streamsep.limits import PIECE_SAMPLES

MOST_OFFSET, MOST_DRIFT = 60.0, 200e-6
HEAD_SECONDS = 180  # of each file, from which both are estimated
_RATE = 8000
_MOST_CHANNELS = 2  # of each file
_ENVELOPE_HOP, _ENVELOPE_BANDS = 80, 16
_CANDIDATES = 3  # peaks of the envelopes' correlation, since music repeats
_FRAME, _BINS = 2048, slice(26, 900)  # 100 to 3500 Hz
_LEAST_COHERENCE = 1.35  # times what unrelated signals reach
_LOW_BINS = 150  # up to 700 Hz, where the peaks of all sources merge into one at the array's centre
# What the sound's own way to the microphones, and a talker's sway, can explain; with and without --align.
_ACOUSTIC_SECONDS = 0.0005, 0.02
_DRIFT_GAINS = 1.003, 1.15


def open_in_step(paths: Paths, raw: str | None, align: bool) -> Recording:
    """The recording. With `align` its files are brought into step; without, a notice says if they are not."""
    recording = Recording(paths, raw)
    if len(paths) == 1 or not (recording.can_reopen or align):
        return recording
    with recording:
        if not recording.can_reopen:
            raise UsageError("--align reads each input twice, which a pipe does not allow: give files.")
    first, notices, clocks = _head(paths[0], raw), [], []
    for path in paths[1:]:
        clock = estimate(first, _head(path, raw), is_wanted=align)
        clocks.append(clock or Clock())
        if clock is None and align:
            notices.append(
                f"{path} shares no sound with {paths[0]} within {MOST_OFFSET:.0f} s, so it is left as it is."
            )
        elif clock and clock != Clock():
            cure = "that is corrected" if align else "give --align, without which separation is poor"
            notices.append(f"{path} {_described(clock)} against {paths[0]}: {cure}.")
    recording = Recording(paths, raw, clocks if align else ())
    recording.notices += notices
    return recording


def _described(clock: Clock) -> str:
    start = f"{1000 * abs(clock.offset):.1f} ms {'late' if clock.offset >= 0 else 'early'}"
    return f"starts {start} and its clock is {1e6 * abs(clock.drift):.1f} ppm {'slow' if clock.drift >= 0 else 'fast'}"


def _head(path: str | os.PathLike[str], raw: str | None) -> np.ndarray:
    """(samples, channels) at _RATE, of the channels whose levels vary most: a faulty one's hardly does."""
    with Recording([path], raw) as recording:
        resampler, pieces = soxr.ResampleStream(recording.rate, _RATE, recording.channels, quality="MQ"), []
        for _ in range(-(-HEAD_SECONDS * recording.rate // PIECE_SAMPLES)):
            piece = np.nan_to_num(recording.read(PIECE_SAMPLES), posinf=0, neginf=0).clip(-1e6, 1e6)
            pieces.append(resampler.resample_chunk(piece, len(piece) < PIECE_SAMPLES))
            if len(piece) < PIECE_SAMPLES:
                break
    samples = np.concatenate(pieces)
    if samples.shape[1] <= _MOST_CHANNELS or len(samples) < _FRAME:
        return samples[:, :_MOST_CHANNELS]
    levels = np.log(samples[: len(samples) // 512 * 512].reshape(-1, 512, samples.shape[1]).var(1) + 1e-20).std(0)
    varying = np.flatnonzero(levels >= 0.5 * np.median(levels))
    return samples[:, varying[[0, len(varying) // 2]]]  # opposite each other, on a circle


def estimate(first: np.ndarray, other: np.ndarray, is_wanted: bool = True) -> Clock | None:
    """Of two signals (samples, channels) at _RATE. None if they share no sound.

    What acoustics could explain counts as zero, and unless a correction `is_wanted`, that is given a wide margin.
    """
    if min(len(first), len(other)) < 4 * _FRAME:
        return None
    for lag in _envelope_lags(first, other):
        coherence, clock = _refine(first, other, lag, _DRIFT_GAINS[not is_wanted])
        if coherence > _LEAST_COHERENCE:
            return clock if clock.drift or abs(clock.offset) > _ACOUSTIC_SECONDS[not is_wanted] else Clock()
    return None


def _spectra(samples: np.ndarray, length: int, hop: int) -> np.ndarray:
    """(frames, channels, bins)."""
    frames = np.lib.stride_tricks.sliding_window_view(samples, length, 0)[::hop]
    return fourier.rfft(frames * np.hanning(length).astype(np.float32))


def _envelope_lags(first: np.ndarray, other: np.ndarray) -> list[int]:
    """The likeliest numbers of samples by which `other` starts late."""
    envelopes = []
    for samples in first, other:
        powers = np.square(np.abs(_spectra(samples, 256, _ENVELOPE_HOP)[..., 1:])).sum(1)
        bands = powers.reshape(len(powers), _ENVELOPE_BANDS, -1).sum(2)
        levels = np.log(bands + 1e-4 * bands.mean(0) + 1e-30)
        envelopes.append((levels[3:] - levels[:-3]).clip(-3, 3))
    length, reach = 2 ** sum(map(len, envelopes)).bit_length(), round(1.02 * MOST_OFFSET * _RATE / _ENVELOPE_HOP)
    spectra = [fourier.rfft(each, length, 0) for each in envelopes]
    lags = np.arange(-min(reach, len(envelopes[1]) - 1), min(reach, len(envelopes[0]) - 1) + 1)
    correlation, found = fourier.irfft((spectra[0] * spectra[1].conj()).sum(1), length)[lags], []
    for _ in range(_CANDIDATES):
        found.append(int(lags[correlation.argmax()]))
        correlation[np.abs(lags - found[-1]) < 8] = -np.inf
    return [lag * _ENVELOPE_HOP for lag in found]


def _refine(first: np.ndarray, other: np.ndarray, lag: int, least_gain: float) -> tuple[float, Clock]:
    """The coherence over chance, and the clock, given that `other` starts about `lag` samples late."""
    skipped = max(-lag, 0)
    first, other = first[max(lag, 0) :], other[skipped:]
    count = min(len(first), len(other))
    if count < 4 * _FRAME:
        return 0.0, Clock()
    ours, theirs = (_spectra(each[:count], _FRAME, _FRAME)[..., _BINS] for each in (first, other))
    cross = (theirs[:, :, None] * ours[:, None].conj()).reshape(len(ours), -1, ours.shape[2])
    cross /= np.maximum(np.abs(cross), np.float32(1e-30))
    bins, times = np.arange(_BINS.start, _BINS.stop), (np.arange(len(cross)) + 0.5) * _FRAME

    # From one frame to the next, a drift turns bin k by k * drift cycles.
    length = 2 ** (6 * len(cross)).bit_length()
    powers = sum(np.square(np.abs(fourier.fft(np.ascontiguousarray(pair.T), length))) for pair in cross.swapaxes(0, 1))
    coarse = np.linspace(-1.25 * MOST_DRIFT, 1.25 * MOST_DRIFT, 1001)
    places = np.rint(coarse[:, None] * bins * length).astype(int)
    best = coarse[np.asarray(powers)[np.arange(len(bins)), places].sum(1).argmax()]

    def summed(drift: float) -> np.ndarray:
        turns = np.exp(np.outer(times, bins * (-2j * np.pi * drift / _FRAME)).astype(np.complex64))
        return np.einsum("tpk,tk->pk", cross, turns)

    def power(drift: float) -> float:
        return float(np.square(np.abs(summed(drift))).sum())

    step = coarse[1] - coarse[0]
    below, at, above = (power(best + each) for each in (-step, 0, step))
    best += step * np.clip(0.5 * (above - below) / max(2 * at - above - below, 1e-30), -2, 2)
    drift = float(best) if at > least_gain * power(0) else 0.0

    padded = np.zeros((2, 8 * _FRAME), complex)
    padded[:, bins] = summed(drift).sum(0)
    padded[1, _LOW_BINS:] = 0
    correlations = fourier.ifft(padded.conj())
    delays = fourier.fftfreq(8 * _FRAME, 1 / _FRAME)  # in samples
    is_near = np.abs(delays - delays[np.abs(correlations[0]).argmax()]) < 0.002 * _RATE
    delay = delays[is_near][correlations[1].real[is_near].argmax()]
    chance = float(np.count_nonzero(cross)) + 1e-30
    return at / chance, Clock(float(lag + delay - skipped * drift) / _RATE, drift)
