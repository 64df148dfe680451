"""Speech against noise by level alone, where the channels give no spatial cue (Sohn et al. 1999)."""

import numpy as np

from streamsep.conversation.config import LevelTuning
from streamsep.simd.tiles import LANES, Reals


def level_likelihoods(snr: np.ndarray, tuning: LevelTuning) -> Reals:
    """Those of the noise and of speech in each bin, (2, tiles), if both are Gaussian. They sum to one."""
    over_mean, prior = np.minimum(snr / tuning.mean_over_floor, 20).reshape(-1, LANES), tuning.speech_snr
    odds = np.exp(over_mean * (prior / (1 + prior))) / (1 + prior)
    return np.stack([1 / (1 + odds), odds / (1 + odds)]) + np.float32(1e-6)


def level_presence(snr: np.ndarray, tuning: LevelTuning) -> Reals:
    """The bins of some frames (T, bins) that surely hold speech, (T, tiles). One channel's noise flickers widely."""
    is_sure = level_likelihoods(snr, tuning)[1].reshape(len(snr), -1, LANES) > tuning.sure_posterior
    return (is_sure * (is_sure.mean() > tuning.least_sure_share)).astype(np.float32)
