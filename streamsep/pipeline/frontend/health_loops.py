"""Compiled loops of health.py and coherence.py. Samples are float32 (samples, M), and powers float64."""

from math import inf, log10, sqrt

import numpy as np

from streamsep.simd.jit import inlined, kernel
from streamsep.simd.lanes import lane_sum
from streamsep.simd.tiles import LANES
from streamsep.simd.views import reals


@kernel
def count_beyond(values: np.ndarray, limit: float) -> int:
    """How many are not smaller in size than the limit, or no numbers."""
    count = 0
    for n in range(len(values)):
        count += not abs(values[n]) < limit
    return count


@kernel
def channel_statistics(samples: np.ndarray, near_peak: float, piece: np.ndarray, out: np.ndarray) -> None:
    """Fill the zeros `out` (3 + M, M) with the peaks, the means, the shares of samples at the peak, and covariances.

    `piece` (M, tiles, LANES) is float64 scratch. Its lanes are samples.
    """
    (count, channels), length, centred = samples.shape, piece.shape[1] * LANES, reals(piece)
    for start in range(0, count, length):
        for m in range(channels):
            peak, total = out[0, m], 0.0
            for t in range(start, min(start + length, count)):
                value = samples[np.uint64(t), m]
                peak, total = abs(value) if abs(value) > peak else peak, total + value
            out[0, m], out[1, m] = peak, out[1, m] + total
    for m in range(channels):
        out[1, m] /= count
    for start in range(0, count, length):
        for i in range(channels):
            least, mean, at_peak = near_peak * out[0, i], out[1, i], 0
            for n in range(length):
                is_sample = start + n < count
                value = samples[np.uint64(start + n), i] if is_sample else mean
                piece[i, n // LANES, n % LANES] = value - mean
                at_peak += is_sample & (abs(value) >= least)
            out[2, i] += at_peak / count
            for j in range(i + 1):
                products = 0.0
                for tile in range(piece.shape[1]):
                    products += centred[i, tile] * centred[j, tile]
                out[3 + i, j] = out[3 + j, i] = out[3 + i, j] + lane_sum(products) / count


@kernel
def cut_frames(samples: np.ndarray, window: np.ndarray, frames: np.ndarray) -> None:
    """Fill `frames` (T, M, window), which overlap by half, from the samples less their mean."""
    for m in range(samples.shape[1]):
        total = 0.0
        for n in range(len(samples)):
            total += samples[n, m]
        mean = np.float32(total / len(samples))
        for t in range(len(frames)):
            for n in range(len(window)):
                frames[t, m, n] = (samples[np.uint64(t * (len(window) // 2) + n), m] - mean) * window[n]


@kernel
def sum_spectra(
    spectra: np.ndarray,
    edges: np.ndarray,
    powers: np.ndarray,
    spectrum: np.ndarray,
    bands: np.ndarray,
    cross: np.ndarray,
) -> None:
    """The parts of a `Segment`, from `spectra` (T, M, bins or more), which are spoiled.

    `spectrum` and `cross` start as zeros. The `edges` go from 0 to the count of bins, and `powers` (bins,) is scratch.
    """
    (frames, channels, _), bins = spectra.shape, len(powers)
    for t in range(frames):
        for i in range(channels):
            for f in range(bins):
                real, imag = np.float64(spectra[t, i, f].real), np.float64(spectra[t, i, f].imag)
                power = powers[f] = real * real + imag * imag
                spectrum[i, f] += power * (1 / frames)
                scale = 1 / sqrt(frames * power + 1e-60)
                spectra[t, i, f] = complex(real * scale, imag * scale)
            for band in range(len(edges) - 1):
                total = 0.0
                for f in range(edges[band], edges[band + 1]):
                    total += powers[np.uint64(f)]
                bands[t, i, band] = total
            for j in range(i):
                for f in range(bins):
                    cross[i, j, f] += spectra[t, i, f] * spectra[t, j, f].conjugate()
    for i in range(channels):
        for j in range(i):
            for f in range(bins):
                cross[j, i, f] = cross[i, j, f].conjugate()


@kernel
def modulations(bands: np.ndarray, levels: np.ndarray, products: np.ndarray) -> None:
    """Fill `products` (M, M) with the covariances of the levels in dB of all `bands` (T, M, B) but the outer two.

    The levels are smoothed over three frames, since a buzz beats with frames. `levels` (M, B - 2, T - 2) is scratch.
    """
    channels, inner, frames = levels.shape
    for i in range(channels):
        floor = 1e-60
        for t in range(len(bands)):
            for band in range(inner + 2):
                floor += bands[t, i, band] * (1e-4 / len(bands))
        for band in range(inner):
            mean = 0.0
            for t in range(frames):
                power = bands[t, i, band + 1] + 2 * bands[t + 1, i, band + 1] + bands[t + 2, i, band + 1]
                levels[i, band, t] = 10 * log10(power + floor)
                mean += levels[i, band, t] / frames
            for t in range(frames):
                levels[i, band, t] -= mean
        for j in range(i + 1):
            total = 0.0
            for band in range(inner):
                for t in range(frames):
                    total += levels[i, band, t] * levels[j, band, t]
            products[i, j] = products[j, i] = total / (inner * frames)


@kernel
def coherent_pairs(
    cross: np.ndarray, is_ignored: np.ndarray, edges: np.ndarray, chance: np.ndarray, best: np.ndarray, out: np.ndarray
) -> None:
    """Mark in `out` (M, M) the pairs whose mean coherence in some band between the `edges` is above its `chance`.

    `best` (M, bins) gets each channel's highest coherence with another.
    """
    for i in range(len(cross)):
        for f in range(best.shape[1]):
            best[i, f] = 0
        for j in range(len(cross)):
            out[i, j] = False
            if i == j or is_ignored[i] or is_ignored[j]:
                continue
            for f in range(best.shape[1]):
                coherence = cross[i, j, f].real ** 2 + cross[i, j, f].imag ** 2
                best[i, f] = coherence if coherence > best[i, f] else best[i, f]
            for band in range(len(chance) if j < i else 0):
                total = 0.0
                for f in range(edges[band], edges[band + 1]):
                    total += cross[i, j, f].real ** 2 + cross[i, j, f].imag ** 2
                if total > chance[band] * (edges[band + 1] - edges[band]):
                    out[i, j] = out[j, i] = True


@inlined
def _ranked(values: np.ndarray, count: int, rank: int) -> float:
    """What would stand at this place if the first `count` values were sorted."""
    low, high = -inf, inf
    for n in range(count):
        if low < values[n] < high:
            below = 0
            for other in range(count):
                below += values[other] < values[n]
            low, high = (values[n], high) if below <= rank else (low, values[n])
    return low


@kernel
def steady_noise(
    spectra: np.ndarray,
    latest: int,
    coherent: np.ndarray,
    above: float,
    work: np.ndarray,
    signal: np.ndarray,
    noise: np.ndarray,
) -> bool:
    """Set each channel's `spectra` (segments, M, bins) against the lower median of the `coherent` channels.

    A channel's gain over that is taken from the loudest eighth of the bins, and `signal` (M,) gets its power by that
    gain in the `latest` segment. `noise` (M, bins) gets a coherent channel's least power, where that is so far `above`
    the median's. Returns whether it is anywhere. `work` (3 + M, bins) is scratch.
    """
    (segments, channels, bins), middle, power, has_noise = spectra.shape, (len(coherent) - 1) // 2, 0.0, False
    sums, floors, ratios, loud = work[channels], work[channels + 1], work[channels + 2], max(2, bins // 8)
    for s in range(segments):
        for n in range(len(coherent)):  # an insertion sort of all bins at once
            for f in range(bins):
                work[n, f] = spectra[s, coherent[n], f]
            for row in range(n, 0, -1):
                upper, lower = work[row], work[row - 1]
                for f in range(bins):
                    upper[f], lower[f] = (upper[f], lower[f]) if upper[f] > lower[f] else (lower[f], upper[f])
        for f in range(bins):
            sums[f] = sums[f] + work[middle, f] if s else work[middle, f]
            floors[f] = floors[f] if s and floors[f] < work[middle, f] else work[middle, f]
        for f in range(bins if s == latest else 0):
            power += work[middle, f]
    least_loud = _ranked(sums, bins, bins - loud)
    for m in range(channels):
        count, is_coherent = 0, False
        for f in range(bins):
            if sums[f] >= least_loud and count < loud:
                ratios[count] = 0
                for s in range(segments):
                    ratios[count] += spectra[s, m, f] / sums[f]
                count += 1
        gain = _ranked(ratios, count, loud // 3)
        signal[m] = gain * power
        for n in range(len(coherent)):
            is_coherent |= coherent[n] == m
        for f in range(bins):
            least = inf
            for s in range(segments):
                least = spectra[s, m, f] if spectra[s, m, f] < least else least
            noise[m, f] = least if is_coherent and least > above * gain * floors[f] else 0
            has_noise |= noise[m, f] > 0
    return has_noise
