"""How alike pairs of microphones are within narrow bands of a frame."""

import numpy as np

from streamsep.simd.jit import kernel
from streamsep.simd.lanes import abs2, conj, lane_sum, sqrt
from streamsep.simd.tiles import LANES, Complexes
from streamsep.simd.views import complex_frames


@kernel
def band_coherences(spectra: Complexes, pairs: np.ndarray, coherences: np.ndarray, levels: np.ndarray) -> None:
    """Fill `coherences` (T, pairs, bands) and `levels` (T, bands), where a band is one tile of `spectra` (T, tiles, M).

    With c = x[i] conj(x[j]), a coherence is sum(c / sqrt|c|) / sum(sqrt|c|) over the band: halfway between a plain and
    a phase-only cross-spectrum. Reverberation's phase turns from bin to bin and averages out, and the direct path's
    stays. A level is the power of all channels, as a mean over the band.
    """
    x = complex_frames(spectra)
    for tile in range(levels.shape[1]):
        for t in range(levels.shape[0]):
            power = 0.0
            for m in range(x.shape[2]):
                power += abs2(x[t, tile, m])
            levels[t, tile] = lane_sum(power) / LANES
            for pair in range(len(pairs)):
                cross = x[t, tile, pairs[pair, 0]] * conj(x[t, tile, pairs[pair, 1]])
                magnitude = sqrt(sqrt(abs2(cross) + 1e-36))
                cross /= magnitude
                coherences[t, pair, tile] = complex(lane_sum(cross.real), lane_sum(cross.imag)) / lane_sum(magnitude)
