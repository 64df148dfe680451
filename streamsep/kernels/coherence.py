"""How alike pairs of microphones are within narrow bands of a frame."""

import numpy as np

from streamsep.kernels.jit import kernel
from streamsep.kernels.lanes import abs2, conj, lane_sum, sqrt
from streamsep.kernels.tiles import LANES
from streamsep.kernels.views import complex_frames


@kernel
def band_coherences(spectra: np.ndarray, pairs: np.ndarray, coherences: np.ndarray, levels: np.ndarray) -> None:
    """For each tile of tiled spectra, fill the mean phase difference (T, pairs, tiles) and the power (T, tiles).

    Reverberation turns from bin to bin and averages out; the direct path stays. A bin counts by its
    magnitude, halfway between the loudest alone and all alike.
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
