"""Compiled loops of arrivals.py and search.py. Pairs of microphones are ordered as `np.tril_indices(M, -1)`."""

from math import cos, pi, sin, sqrt

import numpy as np

from streamsep.simd import lanes
from streamsep.simd.hermitian import pair_index
from streamsep.simd.jit import inlined, kernel
from streamsep.simd.lanes import abs2, conj, lane_sum, maximum
from streamsep.simd.tiles import LANES, Complexes, Reals
from streamsep.simd.views import complex_heap, complexes, real_heap, reals

_STARTS = 3
_SWEEPS = 2


@kernel
def sum_phases(
    spectra: Complexes,
    presence: Reals,
    release: float,
    quiet: float,
    lowest_tile: int,
    tails: Reals,
    sums: Complexes,
    shares: np.ndarray,
) -> None:
    """Phase-only cross-spectra of (T, tiles, M), summed over the frames, for as many tiles as `sums` has.

    `sums` (tiles, 2, pairs + 1) gets the onsets at 0 and all the rest at 1, each followed by its total weight. `tails`
    (tiles, 2) holds the decaying peak power as of one and two frames ago, which `release` multiplies at each frame. A
    bin's weight as an onset is its `presence` (T, tiles) times max(0, 1 - the older tail / (2 power)). In the rest,
    every bin has the further weight `quiet`. Plain `shares` (M,) gets the sum of each microphone's share of the onsets'
    power, from the `lowest_tile` on.
    """
    x, above, tail, total = complexes(spectra), reals(presence), reals(tails), complexes(sums)
    share, phases = real_heap(len(shares)), complex_heap(len(shares))
    for m in range(len(shares)):
        share[m] = 0.0
    for tile in range(len(total)):
        for pair in range(total.shape[2]):
            total[tile, 0, pair] = total[tile, 1, pair] = 0j
        for t in range(len(x)):
            power = 0.0
            for m in range(len(phases)):
                phases[m] = x[t, tile, m] * (1 / lanes.sqrt(abs2(x[t, tile, m]) + 1e-30))
                power += abs2(x[t, tile, m])
            scale = 1 / (power + 1e-30)
            onset = above[t, tile] * maximum(1 - 0.5 * tail[tile, 1] * scale, 0.0)
            rest, counted, pair = above[t, tile] - onset + quiet, onset * int(tile >= lowest_tile), 0
            tail[tile, 1], tail[tile, 0] = tail[tile, 0], maximum(power, release * tail[tile, 0])
            for i in range(len(phases)):
                share[i] += counted * (abs2(x[t, tile, i]) * scale)
                for j in range(i):
                    product = phases[i] * conj(phases[j])
                    total[tile, 0, pair] += product * onset
                    total[tile, 1, pair] += product * rest
                    pair += 1
            total[tile, 0, pair] += onset
            total[tile, 1, pair] += rest
    for m in range(len(shares)):
        shares[m] = lane_sum(share[m]) + 1e-9


@kernel
def sum_bands(
    by_bin: np.ndarray,
    first: int,
    width: int,
    kept: float,
    is_used: np.ndarray,
    onsets: np.ndarray,
    background: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
) -> float:
    """Gather the sums of `sum_phases` in bands of `width` bins, from the `first` on. Returns the onsets' weight.

    The `onsets` (pairs + 1, bands) are replaced. The rest is added to the share `kept` of the `background`
    (bands, pairs) and of its `weights` (bands,). `totals` (pairs + 1,) gets the real sums of those two over the bands.
    """
    pairs, onset_weight = len(is_used), 0.0
    for row in range(pairs + 1):
        total = 0.0
        for band in range(len(weights)):
            onset = rest = 0j
            for offset in range(width):
                f = first + band * width + offset
                tile, lane = np.uint64(f // LANES), np.uint64(f % LANES)
                onset += complex(by_bin[tile, 0, row, 0, lane], by_bin[tile, 0, row, 1, lane])
                rest += complex(by_bin[tile, 1, row, 0, lane], by_bin[tile, 1, row, 1, lane])
            onsets[row, band] = onset
            if row == pairs:
                weights[band] = kept * weights[band] + rest.real
                total += weights[band]
                onset_weight += float(onset.real)
            else:
                if is_used[row]:
                    background[band, row] = kept * background[band, row] + rest
                total += background[band, row].real
        totals[row] = total
    return onset_weight


@kernel
def follow_gains(
    shares: np.ndarray,
    no_delays: np.ndarray,
    weight: float,
    kept: float,
    limits: tuple[float, float],
    totals: np.ndarray,
    products: np.ndarray,
    gains: np.ndarray,
) -> bool:
    """Fill in an arrival's `gains` from its `shares` of the power, with NaN where `no_delays` has it.

    Their outer product is added to the share `kept` of `products` (M, M). Returns whether the channels are alike: other
    gains explain less than the first of the `limits`, and the background's `totals` are as coherent as the second.
    """
    whole, trace, squares, pair = 0.0, 0.0, 0.0, 0
    for m in range(len(gains)):
        whole += shares[m]
    for i in range(len(gains)):
        gains[i] = sqrt(shares[i] / whole) + no_delays[i]
        for j in range(i + 1):
            product = gains[i] * gains[j]
            products[i, j] = products[j, i] = kept * products[i, j] + (weight * product if product == product else 0)
            squares += products[i, j] ** 2 * (1 if i == j else 2)
        trace += products[i, i]
    are_alike = squares > (1 - 2 * limits[0]) * trace**2
    for i in range(len(gains)):
        for j in range(i):
            if gains[i] * gains[j] > 0 and min(products[i, i], products[j, j]) > limits[0] * trace:
                are_alike &= abs(totals[pair]) >= limits[1] * totals[-1]
            pair += 1
    return are_alike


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


@kernel
def correlate(cross_spectra: np.ndarray, phasors: Complexes, halves: Reals, correlations: np.ndarray) -> None:
    """Fill `correlations` (pairs, lags), with lag zero in the middle, from complex (pairs, frequencies).

    Here the lanes are the lags from zero up, and the negative ones follow by symmetry. `phasors` (tiles, 2) has each
    lag's at the lowest frequency, and its turn from one frequency to the next. `halves` (2,) is scratch.
    """
    given, half, middle = complexes(phasors), reals(halves), correlations.shape[1] // 2
    waves = complex_heap(cross_spectra.shape[1])
    for tile in range(len(given)):
        wave = given[tile, 0]
        for f in range(len(waves)):
            waves[f] = wave
            wave = wave * given[tile, 1]
        for pair in range(len(correlations)):
            even = odd = 0.0
            for f in range(len(waves)):
                even += waves[f].real * cross_spectra[pair, f].real
                odd += waves[f].imag * cross_spectra[pair, f].imag
            half[0], half[1] = even + odd, even - odd
            for lane in range(min(LANES, middle + 1 - tile * LANES)):
                correlations[pair, np.uint64(middle - tile * LANES - lane)] = halves[0, lane]
                correlations[pair, np.uint64(middle + tile * LANES + lane)] = halves[1, lane]


@kernel
def add_cross_spectra(frame: np.ndarray, first: int, sums: np.ndarray) -> None:
    """Add a complex frame (M or more, bins) to `sums` (pairs, some bins), which begin at its bin `first`."""
    later, earlier = 1, 0
    for pair in range(len(sums)):
        for n in range(sums.shape[1]):
            f = np.uint64(first + n)
            sums[pair, n] += np.complex128(frame[later, f]) * frame[earlier, f].conjugate()
        later, earlier = (later, earlier + 1) if earlier + 1 < later else (later + 1, 0)


@inlined
def _highest(values: np.ndarray) -> int:
    place, highest = 0, values[0]
    for index in range(len(values)):
        if values[index] > highest:
            place, highest = index, values[index]
    return place


@inlined
def _add_shifted(row: np.ndarray, shift: int, is_reversed: bool, totals: np.ndarray) -> None:
    count = len(totals)
    for step in range(max(0, shift), min(count, count + shift)):
        lag = count - 1 - step + shift if is_reversed else step - shift
        totals[step] += row[np.uint64(lag)]


@kernel
def best_free(
    correlations: np.ndarray,
    microphones: np.ndarray,
    seconds: float,
    scratch: np.ndarray,
    tried: np.ndarray,
    delays: np.ndarray,
) -> None:
    """The `delays` at these `microphones`, by coordinate ascent from each of the highest peaks of the first pair.

    `correlations` are `correlate`'s, in steps of `seconds`. No pair is on the diagonal, so (i, j) is row
    `pair_index(i - 1, j)`. `scratch` is (2, lags), and `tried` is scratch of an integer for each channel.
    """
    count, peaks, totals = correlations.shape[1], scratch[0], scratch[1]
    middle, first, most = count // 2, correlations[pair_index(microphones[1] - 1, microphones[0])], -np.inf
    for m in range(len(delays)):
        delays[m] = np.nan
    for m in microphones:
        delays[m] = 0
    for lag in range(count):
        is_peak = first[lag] >= first[max(lag - 1, 0)] and first[lag] >= first[min(lag + 1, count - 1)]
        peaks[lag] = first[lag] if is_peak else -np.inf
    for _ in range(_STARTS):
        start, score = _highest(peaks), 0.0
        peaks[start], tried[microphones[0]], tried[microphones[1]] = -np.inf, 0, start - middle
        for sweep in range(1 + _SWEEPS):  # the first places each microphone against those before it
            score, has_moved = 0.0, sweep == 0
            for index in range(0 if sweep else 2, len(microphones)):
                m = microphones[index]
                for step in range(count):
                    totals[step] = 0
                for other in microphones[: len(microphones) if sweep else index]:
                    if other != m:
                        row = correlations[pair_index(max(m, other) - 1, min(m, other))]
                        _add_shifted(row, tried[other], m < other, totals)
                chosen = _highest(totals)
                has_moved |= tried[m] != chosen - middle
                tried[m], score = chosen - middle, score + totals[chosen]
            if not has_moved:
                break
        if score > most:
            most, whole = score, 0
            for m in microphones:
                whole += tried[m]
            for m in microphones:
                delays[m] = seconds * (tried[m] - whole / len(microphones))
