"""Whether a new source is a talker, rather than a machine, distant babble, or the residual of the device's own echo."""

from math import log
from typing import NamedTuple, Protocol

import numpy as np
from numpy.linalg import norm
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from streamsep.conversation.config import SpeechTuning
from streamsep.conversation.speech.voicing import harmonic_combs

_DB = 10 / log(10)  # for NumPy's natural logarithm, which is several times as quick as its others


class Excerpt(NamedTuple):
    """The latest frames of a candidate. The arrays are (frames, bins)."""

    snr: np.ndarray  # the mixture's power over the noise floor
    posterior: np.ndarray  # the candidate's
    known: np.ndarray  # the known talkers' summed posterior
    loopback: np.ndarray | None  # the power of what the loudspeaker plays
    first: int  # the frame in which the candidate was first heard
    has_voices: bool = False  # some talker has shown a pitch, so in this room speech has one


class SpeechTest(Protocol):
    def penalty(self, excerpt: Excerpt, so_far: float) -> float:
        """0 if this is speech. Otherwise a penalty, or a credit if negative, whose sum `so_far` tightens the test."""


class SpeechFeatures(NamedTuple):
    voicing: float  # the strongest pitch, in standard deviations of chance
    snr_db: float  # in the candidate's own bins
    syllable_db: float  # by which its loudest sustained burst stands above the quiet on both sides
    crest_db: float  # by which its loudest moment stands above any that is sustained
    loopback_correlation: float  # of the two spectra's fine structure


class PitchAndSyllables:
    """A `SpeechTest` that wants a pitch well above the noise, and neither a knock nor the echo.

    Until some talker has shown a pitch, syllables will do, as in whispering.
    """

    def __init__(self, frequencies: np.ndarray, frame_seconds: float, tuning: SpeechTuning) -> None:
        self._tuning = tuning
        self._bins, self._combs = harmonic_combs(
            float(frequencies[1]), len(frequencies), tuning.harmonics_hz, tuning.pitch_hz
        )
        self._unvoiced = tuning.unvoiced_seconds / frame_seconds
        self._envelope = int(tuning.envelope_hz / frequencies[1]) | 1
        self._reach = self._bins.stop + self._envelope // 2  # the bins that the fine structure depends on
        spans = tuning.recent_seconds, tuning.steady_pitch_seconds, tuning.syllable_seconds, tuning.longest_echo_seconds
        self._recent, self._steady, self._syllable, self._lags = (max(1, round(each / frame_seconds)) for each in spans)

    def penalty(self, excerpt: Excerpt, so_far: float) -> float:
        def threshold(first: float, step: float, last: float) -> float:
            return min(first + step * so_far, last) if step > 0 else max(first + step * so_far, last)

        tuning, (voicing, snr_db, syllable_db, crest_db, correlation) = self._tuning, self.features(excerpt)
        if correlation > threshold(*tuning.most_loopback_correlation) or crest_db > threshold(*tuning.most_crest_db):
            return 1
        is_loud = snr_db > threshold(*tuning.least_snr_db)
        voicing -= float(np.interp(snr_db, tuning.loud_snr_db, (0, tuning.loud_voicing)))
        is_voiced = is_loud and voicing > threshold(*tuning.least_voicing)
        is_long = len(excerpt.snr) - excerpt.first > self._unvoiced
        may_whisper = is_long and not excerpt.has_voices and so_far < tuning.most_unvoiced_penalty
        is_smooth = crest_db < tuning.most_unvoiced_crest_db
        if is_voiced or (may_whisper and is_smooth and syllable_db > threshold(*tuning.least_syllable_db)):
            return 0
        if is_loud and voicing > tuning.least_voicing[0]:
            return -tuning.voiced_credit
        return 1 if not is_loud else tuning.unvoiced_penalty if is_smooth else tuning.clicking_penalty

    def features(self, excerpt: Excerpt) -> SpeechFeatures:
        snr, posterior, known, loopback, first, _ = excerpt
        recent = slice(-self._recent, None)
        low_snr, own, others = (each[recent, : self._reach] for each in (snr, posterior, known))
        # In a small array the low bins suit any class, so only those that are clearly the candidate's count.
        sureness = (own / (own + others + 1e-9)) ** 2
        fine = self._fine_structure(np.log(1 + low_snr * own * sureness / 2))
        is_heard = np.arange(len(snr))[recent] >= first  # any pitch before that is another source's
        pitch = self._pitch_scores(fine * is_heard[:, None])
        # A pitch that is stronger in the known talkers' bins is theirs.
        pitch[self._pitch_scores(self._fine_structure(np.log(1 + low_snr * others / 2))) > pitch] = 0
        snr_db = _DB * np.sum(np.log(1 + snr[recent]) * posterior[recent]) / (posterior[recent].sum() + 1e-9)
        levels = snr * posterior
        levels += 1
        loudness = _DB * np.log(levels, out=levels).mean(1)
        before, after = np.minimum.accumulate(loudness), np.minimum.accumulate(loudness[::-1])[::-1]
        sustained = minimum_filter1d(loudness, self._syllable)
        burst, crest = sustained - np.maximum(before, after), loudness[recent].max() - sustained[recent].max()
        correlation = 0.0 if loopback is None else self._correlation(fine, loopback)
        return SpeechFeatures(float(pitch.max()), float(snr_db), float(burst[first:].max()), float(crest), correlation)

    def _pitch_scores(self, fine: np.ndarray) -> np.ndarray:
        """The normalised response of a harmonic comb, (frames, pitches)."""
        scores = fine @ self._combs / np.sqrt(np.square(fine).sum(1, keepdims=True) / 2 + 0.5)
        return uniform_filter1d(maximum_filter1d(scores, 3, axis=1), self._steady, axis=0, mode="constant")

    def _fine_structure(self, levels: np.ndarray) -> np.ndarray:
        """A log spectrum less its envelope."""
        return (levels - uniform_filter1d(levels, self._envelope, axis=1))[:, self._bins]

    def _correlation(self, fine: np.ndarray, loopback: np.ndarray) -> float:
        """The highest over all delays. It needs no echo path, so it holds before the canceller has learned one."""
        latest = loopback[-len(fine) - self._lags :, : self._reach]
        played = np.zeros((len(fine) + self._lags, fine.shape[1]), fine.dtype)
        played[-len(latest) :] = self._fine_structure(np.log(latest + 1e-4 * loopback.mean() + 1e-30))
        delayed = np.array([played[self._lags - lag :][: len(fine)].ravel() for lag in range(self._lags)])
        return float(np.max(delayed @ fine.ravel() / (norm(fine) * norm(delayed, axis=1) + 1e-9)))
