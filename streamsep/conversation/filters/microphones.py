"""The microphone at which a voice is given: the first that works, unless it hardly hears that voice."""

from collections.abc import Sequence

import numpy as np

from streamsep.simd.jit import kernel
from streamsep.simd.lanes import abs2, lane_sum
from streamsep.simd.tiles import Complexes, Reals
from streamsep.simd.views import complexes, reals

_LEAST_SHARE = 1e-3  # of a talker's power at one microphone, since a call's other channel has none


@kernel
def channel_snrs(frame: Complexes, snr: Reals, snrs: np.ndarray) -> None:
    """Fill `snrs` (M,) with each microphone's part of the `snr` (tiles,) of a `frame` (tiles, M), summed over the bins.

    Every bin counts a little more than its SNR, which is zero until the noise floor is known.
    """
    x, ratio = complexes(frame), reals(snr)
    snrs[:] = 0
    for tile in range(len(x)):
        power = 1e-30
        for m in range(len(snrs)):
            power += abs2(x[tile, m])
        for m in range(len(snrs)):
            snrs[m] += lane_sum(abs2(x[tile, m]) / power * (ratio[tile] + 1e-3))


def hearing(powers: np.ndarray, noise: np.ndarray, deaf_db: float, others: Sequence[np.ndarray] = ()) -> np.ndarray:
    """A voice's powers (M,) over those of the noise and of the other talkers, so that uneven gains cancel.

    The noise alone would mislead where each microphone has its own gain control, which raises it in every pause.
    A monologue raises it too, so a microphone that is `deaf_db` under the loudest hears nothing.
    """
    powers = powers * (powers >= np.fmax.reduce(powers) * 10 ** (-deaf_db / 10))
    if not others:
        return powers / noise
    rivals = np.exp(np.log(np.array(others) + _LEAST_SHARE).mean(0))
    return powers / np.sqrt(noise * np.where(rivals == rivals, rivals, noise))


def choose_microphone(snrs: np.ndarray, present: int, usable: np.ndarray, far_db: float) -> int:
    """From each one's `hearing`. It keeps the `present` one, short of a clear reason."""
    values = [
        snr if is_usable and snr == snr else 0 for snr, is_usable in zip(snrs.tolist(), usable.tolist(), strict=True)
    ]
    first, least = int(usable.argmax()), max(values) * 10 ** (-far_db / 10)
    if values[first] >= (least if present == first else 2 * least):
        return first
    return present if values[present] >= least else values.index(max(values))
