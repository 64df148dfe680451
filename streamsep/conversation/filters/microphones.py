"""The microphone at which a voice is given: the first that works, unless it hardly hears that voice.

`noise` (M,) has the noise's power at each, and `limits` are two power ratios: see `_choose`.
"""

from math import exp, log, sqrt

import numpy as np

from streamsep.simd.flat import flat_reals
from streamsep.simd.jit import inlined, kernel
from streamsep.simd.lanes import abs2, lane_sum
from streamsep.simd.tiles import Complexes
from streamsep.simd.views import complexes, real_heap

_LEAST_SHARE = 1e-3  # of a talker's power at one microphone, since a call's other channel has none

Limits = tuple[float, float]


@inlined
def _choose(powers: np.ndarray, noise: np.ndarray, usable: np.ndarray, limits: Limits, present: int) -> int:
    """By a voice's `powers`, which are overwritten, over the noise's, so that uneven gains cancel.

    A monologue raises the noise, so a microphone that is under the first limit of the loudest hears nothing.
    The `present` one is kept unless it is under the second limit of the best.
    """
    (deaf, far), loudest, first, best = limits, 0.0, -1, 0
    for m in range(len(powers)):
        loudest = powers[m] if powers[m] > loudest else loudest
    for m in range(len(powers)):
        heard = powers[m] / noise[m]
        powers[m] = heard if usable[m] and powers[m] >= deaf * loudest and heard == heard else 0.0
        first = m if first < 0 and usable[m] else first
        best = m if powers[m] > powers[best] else best
    first, least = max(first, 0), far * powers[best]
    if powers[first] >= (least if present == first else 2 * least):
        return first
    return present if powers[present] >= least else best


@kernel
def frames_microphone(
    frame: Complexes, snr: np.ndarray, noise: np.ndarray, usable: np.ndarray, limits: Limits, present: int
) -> int:
    """For all the sound of a `frame` (1, tiles, M), by each microphone's part of the bins' `snr`.

    Every bin counts a little more than its SNR, which is zero until the noise floor is known.
    """
    x, ratio = complexes(frame), flat_reals(snr)
    scales, powers = real_heap(len(ratio)), np.empty(len(usable))
    for tile in range(len(ratio)):
        power = 1e-30
        for m in range(len(powers)):
            power += abs2(x[0, tile, m])
        scales[tile] = (ratio[tile] + 1e-3) / power
    for m in range(len(powers)):
        total = 0.0
        for tile in range(len(ratio)):
            total += abs2(x[0, tile, m]) * scales[tile]
        powers[m] = lane_sum(total)
    return _choose(powers, noise, usable, limits, present)


@kernel
def talkers_microphone(gains: np.ndarray, noise: np.ndarray, usable: np.ndarray, limits: Limits, present: int) -> int:
    """For the first of some talkers, by their `gains` (talkers, M). The others count as noise too.

    The noise alone would mislead where each microphone has its own gain control, which raises it in every pause.
    """
    powers, rest = np.empty(len(usable)), np.empty(len(usable))
    for m in range(len(usable)):
        logs = 0.0
        for other in range(1, len(gains)):
            logs += log(gains[other, m] * gains[other, m] + _LEAST_SHARE)
        powers[m], rivals = gains[0, m] * gains[0, m], exp(logs / (len(gains) - 1))
        rest[m] = sqrt(noise[m] * rivals) if rivals == rivals else noise[m]  # there are none, or it has not heard them
    return _choose(powers, rest, usable, limits, present)
