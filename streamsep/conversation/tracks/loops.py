"""Compiled loops of arrivals.py and search.py. Pairs of microphones are ordered as `np.tril_indices(M, -1)`."""

from math import cos, pi, sin, sqrt

import numpy as np

from streamsep.simd import lanes
from streamsep.simd.hermitian import pair_index
from streamsep.simd.jit import inlined, kernel
from streamsep.simd.lanes import abs2, conj, maximum
from streamsep.simd.tiles import Complexes, Reals
from streamsep.simd.views import complex_heap, complexes, reals

_STARTS = 3
_SWEEPS = 2


@kernel
def sum_phases(
    spectra: Complexes, presence: Reals, release: float, quiet: float, tails: Reals, sums: Complexes, shares: Reals
) -> None:
    """Phase-only cross-spectra of (T, tiles, M), summed over the frames, for as many tiles as `sums` has.

    `sums` (tiles, 2, pairs + 1) gets the onsets at 0 and all the rest at 1, each followed by its total weight. `tails`
    (tiles, 2) holds the decaying peak power as of one and two frames ago, which `release` multiplies at each frame. A
    bin's weight as an onset is its `presence` (T, tiles) times max(0, 1 - the older tail / (2 power)). In the rest,
    every bin has the further weight `quiet`. `shares` (tiles, M) sums each microphone's share of the onsets' power.
    """
    x, above, tail, total = complexes(spectra), reals(presence), reals(tails), complexes(sums)
    share, phases = reals(shares), complex_heap(x.shape[2])
    for tile in range(len(total)):
        for t in range(len(x)):
            power = 0.0
            for m in range(len(phases)):
                phases[m] = x[t, tile, m] * (1 / lanes.sqrt(abs2(x[t, tile, m]) + 1e-30))
                power += abs2(x[t, tile, m])
            onset = above[t, tile] * maximum(1 - 0.5 * tail[tile, 1] / (power + 1e-30), 0.0)
            rest, pair = above[t, tile] - onset + quiet, 0
            tail[tile, 1], tail[tile, 0] = tail[tile, 0], maximum(power, release * tail[tile, 0])
            for i in range(len(phases)):
                share[tile, i] += onset * abs2(x[t, tile, i]) / (power + 1e-30)
                for j in range(i):
                    product = phases[i] * conj(phases[j])
                    total[tile, 0, pair] += product * onset
                    total[tile, 1, pair] += product * rest
                    pair += 1
            total[tile, 0, pair] += onset
            total[tile, 1, pair] += rest


@kernel
def sum_bands(by_bin: np.ndarray, first: int, width: int, by_band: np.ndarray) -> None:
    """Add complex lanes (tiles, rows) to complex (rows, bands), whose bands have `width` bins from the `first` on."""
    lane_count = by_bin.shape[3]
    for band in range(by_band.shape[1]):
        for f in range(first + band * width, first + (band + 1) * width):
            tile, lane = f // lane_count, f % lane_count
            for row in range(len(by_band)):
                by_band[row, band] += complex(by_bin[tile, row, 0, lane], by_bin[tile, row, 1, lane])


@kernel
def sharpen(
    onsets: np.ndarray, diffuse: np.ndarray, is_used: np.ndarray, cell: int, share: float, direct: np.ndarray
) -> None:
    """Scale each band of `onsets` (pairs + 1, bands), a sum over `cell` bins, by how well its phases agree.

    The last row is the weight. `direct` (pairs, bands) gets the onsets less a `diffuse` field, of 1 - `share`.
    """
    pairs, used = len(direct), 0
    for pair in range(pairs):
        used += is_used[pair]
    for band in range(direct.shape[1]):
        power, weight = 0.0, onsets[pairs, band].real / cell
        for pair in range(pairs):
            power += onsets[pair, band].real ** 2 + onsets[pair, band].imag ** 2
        agreement = power / (cell * cell * used * (weight * weight + 1e-3))
        for row in range(pairs + 1):
            onsets[row, band] *= agreement * agreement / cell
        for pair in range(pairs):
            expected = (1 - share) * onsets[pairs, band].real * diffuse[pair, band] * is_used[pair]
            direct[pair, band] = onsets[pair, band] - expected


@kernel
def strength(
    onsets: np.ndarray,
    diffuse: np.ndarray,
    is_used: np.ndarray,
    delays: np.ndarray,
    signs: np.ndarray,
    lowest: float,
    step: float,
) -> float:
    """By how much the plane wave with these `delays` and `signs` fits `sharpen`'s onsets better than a diffuse field.

    It is in units of that figure's spread. The bands lie at `lowest` Hz, and then at every `step`.
    """
    excess, spread, used, pair = 0.0, 0.0, 0, 0
    for i in range(len(delays)):
        for j in range(i):
            if is_used[pair]:
                angle = -2 * pi * (delays[i] - delays[j])
                wave = complex(cos(angle * lowest), sin(angle * lowest)) * signs[i] * signs[j]
                turn = complex(cos(angle * step), sin(angle * step))
                for band in range(onsets.shape[1]):
                    weight, contrast = onsets[-1, band].real, wave - diffuse[pair, band]
                    excess += (contrast.conjugate() * (onsets[pair, band] - weight * diffuse[pair, band])).real
                    spread += (contrast.real**2 + contrast.imag**2) * weight
                    wave *= turn
                used += 1
            pair += 1
    return excess / used / sqrt(spread / used + 1)


@inlined
def _highest(values: np.ndarray) -> int:
    place = 0
    for index in range(len(values)):
        if values[index] > values[place]:
            place = index
    return place


@inlined
def _add_shifted(row: np.ndarray, shift: int, is_reversed: bool, totals: np.ndarray) -> None:
    count = len(totals)
    for step in range(max(0, shift), min(count, count + shift)):
        lag = count - 1 - step + shift if is_reversed else step - shift
        totals[step] += row[np.uint64(lag)]


@kernel
def best_free(correlations: np.ndarray, microphones: np.ndarray, scratch: np.ndarray, steps: np.ndarray) -> None:
    """Delays in lag steps, by coordinate ascent from each of the highest peaks of the first pair.

    `correlations` are (pairs, lags), with lag zero in the middle. No pair is on the diagonal, so (i, j) is row
    `pair_index(i - 1, j)`. `scratch` is (2, lags). Of `steps` (2, channels), the first row gets the result.
    """
    count, peaks, totals, best, tried = correlations.shape[1], scratch[0], scratch[1], steps[0], steps[1]
    middle, first, most = count // 2, correlations[pair_index(microphones[1] - 1, microphones[0])], -np.inf
    for lag in range(count):
        is_peak = first[lag] >= first[max(lag - 1, 0)] and first[lag] >= first[min(lag + 1, count - 1)]
        peaks[lag] = first[lag] if is_peak else -np.inf
    for _ in range(_STARTS):
        start, score = _highest(peaks), 0.0
        peaks[start], tried[microphones[0]], tried[microphones[1]] = -np.inf, 0, start - middle
        for sweep in range(1 + _SWEEPS):  # the first places each microphone against those before it
            score = 0.0
            for index in range(0 if sweep else 2, len(microphones)):
                m = microphones[index]
                for step in range(count):
                    totals[step] = 0
                for other in microphones[: len(microphones) if sweep else index]:
                    if other != m:
                        row = correlations[pair_index(max(m, other) - 1, min(m, other))]
                        _add_shifted(row, tried[other], m < other, totals)
                chosen = _highest(totals)
                tried[m], score = chosen - middle, score + totals[chosen]
        if score > most:
            most = score
            for m in microphones:
                best[m] = tried[m]
