"""Whether a new source is a talker, rather than a machine, distant babble, or what is left of the device's own echo."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from streamsep.localization.talkers.direct_sound import DirectSound
from streamsep.methods.talkers.frames import Frame, stacked
from streamsep.methods.talkers.mixture import Mixture
from streamsep.methods.talkers.shares import Shares
from streamsep.settings import Settings

PITCHES_HZ = np.geomspace(75, 420, 120)
HARMONICS_HZ = (80, 2300)
ENVELOPE_HZ = 310  # over which a spectrum is smoothed, to leave its harmonics
RECENT_SECONDS = 0.35
STEADY_SECONDS = 0.064  # for which a pitch must hold
SYLLABLE_SECONDS = 0.11  # a clink or a knock is shorter
LONGEST_ECHO_SECONDS = 0.3

# What speech must reach: at first, for each unit of doubt, and at most. A machine is judged again and again, so it
# would pass by chance in the end if the bars did not rise.
VOICING = 3.6, 0.3, 6.5
PROMINENCE_DB = 10.3, 0.15, 13.0
SYLLABLE_DB = 8.0, 0.3, 16.0
# And what it must stay under.
LIKE_THE_LOOPBACK = 0.4, -0.02, 0.3
KNOCK_DB = 14.0, -2.0, 6.0
LOUD_CHANCE = (12, 16), (0, 1.3)  # prominences, and what noise that loud adds to its voicing by chance
FROM_THE_LOUDSPEAKER = 0.8  # of the cancelled echo's steered response at its peak
UNVOICED_DOUBT = 0.2  # less than the 1 of other failures, since a word may well begin with a hiss


@dataclass(frozen=True)
class SpeechFeatures:
    """What tells speech from other sounds."""

    voicing: float  # the strongest pitch, in standard deviations of chance; noise reaches about 3
    prominence_db: float  # of the source's own bins over the noise floor; about 8 for what is part of that floor
    syllable_db: float  # by which its loudest sustained burst stands above the quiet on both sides
    crest_db: float  # by which its loudest moment stands above any that is sustained
    likeness: float  # of its spectra's fine structure to the loopback's, as a correlation

    def objection(self, doubt: float) -> float:
        """0 if this is speech. Otherwise, what to add to the candidate's `doubt`, which raises every threshold."""

        def bar(first: float, step: float, last: float) -> float:
            return min(first + step * doubt, last) if step > 0 else max(first + step * doubt, last)

        if self.likeness > bar(*LIKE_THE_LOOPBACK) or self.crest_db > bar(*KNOCK_DB):
            return 1
        is_prominent = self.prominence_db > bar(*PROMINENCE_DB)
        chance = float(np.interp(self.prominence_db, *LOUD_CHANCE))
        if (is_prominent and self.voicing - chance > bar(*VOICING)) or self.syllable_db > bar(*SYLLABLE_DB):
            return 0
        return UNVOICED_DOUBT if is_prominent else 1


class FeatureMeter:
    """Measures a source's `SpeechFeatures`."""

    def __init__(self, settings: Settings, hop: int) -> None:
        hertz = settings.frequencies
        self._bins = np.flatnonzero((hertz >= HARMONICS_HZ[0]) & (hertz <= HARMONICS_HZ[1]))
        self._combs = np.cos(2 * np.pi * hertz[self._bins, None] / PITCHES_HZ).astype(np.float32)
        self._envelope = int(ENVELOPE_HZ / hertz[1]) | 1
        seconds = RECENT_SECONDS, STEADY_SECONDS, SYLLABLE_SECONDS, LONGEST_ECHO_SECONDS
        self._recent, self._steady, self._syllable, self._lags = (
            max(1, round(each * settings.rate / hop)) for each in seconds
        )

    def features(
        self, snr: np.ndarray, posterior: np.ndarray, known: np.ndarray, played: np.ndarray | None, first: int
    ) -> SpeechFeatures:
        """From the power over the floor, the source's and the known talkers' posteriors, and the loopback's power.

        All are (frames, bins). The source was not heard before frame `first`.
        """
        own, recent = snr * posterior, slice(-self._recent, None)
        ripple = self._ripple(np.log1p(own[recent] / 2))
        held = self._pitch_scores(ripple)
        # At low frequencies, some of a known talker's harmonics fall to any new class: the pitch is theirs.
        held[self._pitch_scores(self._ripple(np.log1p(snr[recent] * known[recent] / 2))) > held] = 0
        prominence = np.sum(10 * np.log10(1 + snr[recent]) * posterior[recent]) / (posterior[recent].sum() + 1e-9)
        loudness = 10 * np.log10(1 + own).mean(1)
        before, after = np.minimum.accumulate(loudness), np.minimum.accumulate(loudness[::-1])[::-1]
        sustained = minimum_filter1d(loudness, self._syllable)
        burst, crest = sustained - np.maximum(before, after), loudness[recent].max() - sustained[recent].max()
        likeness = 0.0 if played is None else self._likeness(ripple, played)
        return SpeechFeatures(float(held.max()), float(prominence), float(burst[first:].max()), float(crest), likeness)

    def _pitch_scores(self, ripple: np.ndarray) -> np.ndarray:
        """(frames, pitches)."""
        scores = ripple @ self._combs / np.sqrt(np.square(ripple).sum(1, keepdims=True) / 2 + 0.5)
        return uniform_filter1d(maximum_filter1d(scores, 3, axis=1), self._steady, axis=0, mode="constant")

    def _ripple(self, levels: np.ndarray) -> np.ndarray:
        return (levels - uniform_filter1d(levels, self._envelope, axis=1))[:, self._bins]

    def _likeness(self, ripple: np.ndarray, played: np.ndarray) -> float:
        """At the likeliest delay. It needs no echo path, so it also holds before the canceller has learned one."""
        theirs = np.pad(self._ripple(np.log(played + 1e-4 * played.mean() + 1e-30)), ((self._lags, 0), (0, 0)))
        delayed = (theirs[len(theirs) - len(ripple) - lag :][: len(ripple)] for lag in range(self._lags))
        return float(
            max(np.vdot(ripple, each) / (np.linalg.norm(ripple) * np.linalg.norm(each) + 1e-9) for each in delayed)
        )


@dataclass(frozen=True)
class Verification:
    """The roster's `Verifier`, which judges by the frames that a conversation has kept."""

    frames: Sequence[Frame]
    segment: Sequence[Frame]  # the latest of them
    classes: np.ndarray
    mixture: Mixture
    shares: Shares
    meter: FeatureMeter
    floor: np.ndarray
    direct_sound: DirectSound

    def novelty(self, delays: np.ndarray) -> float:
        return self.shares.novelty(delays, self.segment, self.classes)

    def objection(self, delays: np.ndarray, since: float, doubt: float) -> float:
        frames, rivals = self.frames, self.mixture.with_newcomer(self.classes, delays)
        powers = np.square(np.abs(np.concatenate([frame.spectra for frame in frames]))).mean(1)
        likelihoods = self.mixture.judge(*stacked(frames), rivals).reshape(len(frames), len(rivals), -1)
        first = sum(frame.time < since for frame in frames)
        bins, played = powers.shape[1], None
        if echoes := [frame.echo for frame in frames if frame.echo is not None]:
            cancelled, loopback = np.split(np.array(echoes), [len(delays)], axis=1)
            if self.direct_sound.share_from(delays, cancelled, self.mixture.usable) > FROM_THE_LOUDSPEAKER:
                return 1
            played = np.square(np.abs(loopback)).sum(1)
        posteriors = (likelihoods / likelihoods.sum(1, keepdims=True))[..., :bins]
        features = self.meter.features(
            powers / self.floor[:bins], posteriors[:, -1], posteriors[:, 1:-1].sum(1), played, first
        )
        return features.objection(doubt)
