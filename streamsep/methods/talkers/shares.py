"""How much of a frame each class holds, and how much worse the frame would be explained without it."""

from collections.abc import Sequence
from math import log10

import numpy as np

from streamsep.methods.talkers.frames import Frame, stacked
from streamsep.methods.talkers.loops.cacg import fit_shares
from streamsep.methods.talkers.mixture import Mixture
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, tile_count

LOWEST_HZ, HIGHEST_HZ = 400, 6000  # lower, a small array hears all directions alike
STEPS, NOVELTY_STEPS = 4, 6
UNIT_HZ = 20  # evidence is in nats, with a bin counting for its width over this
NOISE_HZ = 125  # a bandwidth that is always credited to the noise, so that a few loud bins make no talker
CHANCE_EVIDENCE = 3.0  # which a reflection or a flicker of the noise rarely passes
CHANCE_OF_OTHERS = 0.2  # and this share of the known talkers' evidence on top


class Shares:
    """A class's *evidence* is the log-likelihood that the frame would lose without it."""

    def __init__(self, settings: Settings, mixture: Mixture) -> None:
        bin_hz, highest = settings.rate / settings.fft, min(HIGHEST_HZ, settings.rate / 2)
        hertz = bin_hz * np.arange(tile_count(settings.bins) * LANES).reshape(-1, LANES)
        self._band = ((hertz >= min(LOWEST_HZ, highest / 4)) & (hertz <= highest)) * np.float32(bin_hz / UNIT_HZ)
        self._mixture = mixture

    def fit(self, frame: Frame, classes: np.ndarray) -> np.ndarray:
        """Fill in the frame's shares for the first `classes`. Returns the evidence that each of them sounds."""
        shares, evidence = frame.shares[: len(classes)], np.zeros(len(classes), np.float32)
        if len(classes) > 1:
            frame.weighed, weights = (
                self._mixture.weigh(frame.tiled, frame.presence, classes),
                frame.presence[0] * self._band,
            )
            fit_shares(frame.weighed.likelihoods[0], weights, STEPS, shares, evidence)
            total = float(np.vdot(frame.presence, self._band))
            credited = total / (total + NOISE_HZ / UNIT_HZ)
            shares *= credited
            shares[0] += 1 - credited
        return evidence

    def novelty(self, delays: np.ndarray, frames: Sequence[Frame], classes: np.ndarray) -> float:
        """Above zero if a new talker with these delays would explain the frames better than the `classes` alone do.

        A known talker's class has learned their reflections, and two classes explain two talkers at once, so
        neither passes, although both can look like a plane wave from a new direction.
        """
        mixture, (spectra, presence) = self._mixture, stacked(frames)
        rivals = mixture.with_newcomer(classes, delays)
        likelihoods = np.hstack(tuple(mixture.judge(spectra, presence, rivals)))
        shares, evidence = np.zeros((2, len(rivals)), np.float32)
        fit_shares(likelihoods, (presence * self._band).reshape(-1, LANES), NOVELTY_STEPS, shares, evidence)
        *others, own = (np.maximum(evidence[1:], 1e-3) / len(frames)).tolist()
        return log10(own / (CHANCE_EVIDENCE + CHANCE_OF_OTHERS * sum(others)))
