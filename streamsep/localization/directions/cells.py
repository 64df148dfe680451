"""Find the directions that, together, explain the most *cells*: bands of single frames.

The highest peaks of a summed response are often one loud source and its side lobes. Here each cell is credited only
to the chosen direction that suits it best (localization/greedy.py), so a source that owns a few cells is still found.

`scores` are (frames, BANDS, directions) throughout, and `chosen` has a direction's index for each source.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamsep.geometry.steering import angle_between
from streamsep.localization import greedy
from streamsep.simd.parallel import FRAMES_AT_ONCE

BANDS = 16
_LOWEST_HZ = 50.0
_LEAST_MISFIT = 1e-3  # of a bin's power; no real wave is plane beyond this
_SOURCE_SHARE = 0.15  # of all that can be explained, for a source to count as sounding; a reflection earns about 0.03


def cell_scores(spectra: np.ndarray, waves: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """-log of the share of power that each of the plane `waves` (bins, channels, directions) leaves unexplained."""
    band = np.searchsorted(np.geomspace(_LOWEST_HZ, frequencies[-1], BANDS + 1)[1:-1], frequencies)
    pooling = ((band == np.arange(BANDS)[:, None]) / np.sqrt(frequencies + _LOWEST_HZ)).astype(np.float32)
    scores = np.empty((len(spectra), BANDS, waves.shape[2]), np.float32)
    for start in range(0, len(spectra), FRAMES_AT_ONCE):
        x = np.conj(spectra[start : start + FRAMES_AT_ONCE].transpose(2, 0, 1), order="C")
        whole = x.shape[2] * np.sum(np.abs(x) ** 2, axis=2, keepdims=True) + 1e-30
        misfit = 1 + _LEAST_MISFIT - np.abs(x @ waves) ** 2 / whole
        scores[start : start + FRAMES_AT_ONCE] = np.tensordot(pooling, -np.log(misfit), 1).swapaxes(0, 1)
    return scores


def best_directions(scores: np.ndarray, count: int) -> np.ndarray:
    """The indices of the best `count` directions, ascending."""
    return np.sort(greedy.choose(scores.reshape(-1, scores.shape[-1]), count))


def choose_again(scores: np.ndarray, chosen: np.ndarray, azimuths_deg: np.ndarray) -> None:
    """Give each source, in place, the best direction that is nearest its last, so that talkers keep their outputs."""
    found = best_directions(scores, len(chosen))
    moves = np.sqrt(angle_between(azimuths_deg[chosen, None], azimuths_deg[found]))  # one long move beats two
    chosen[:] = found[linear_sum_assignment(moves)[1]]


def move_to_newcomer(scores: np.ndarray, chosen: np.ndarray, spare: int) -> bool:
    """Point the `spare` source, in place, at any sounding direction that the others miss. Returns whether it moved."""
    shares = _shares(scores, np.delete(chosen, spare))
    has_moved = bool(shares.max() > shares[chosen[spare]] + _SOURCE_SHARE)
    if has_moved:
        chosen[spare] = shares.argmax()
    return has_moved


def credits(scores: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The share that would go unexplained without each of the chosen directions."""
    return np.array([_shares(scores, np.delete(chosen, index))[own] for index, own in enumerate(chosen)])


def are_sounding(scores: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Whether each source sounds in these frames."""
    return credits(scores, chosen) > _SOURCE_SHARE


def _shares(scores: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """What each direction would add to the chosen ones, as a share of all that directions can explain."""
    cells = scores.reshape(-1, scores.shape[-1])
    return greedy.gains(cells, chosen) / (np.sum(cells.max(1) - cells.mean(1)) + 1e-30)
