"""The two tests that a source must pass to become a talker. They only read the model; tracks/tracker.py asks them."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log10

import numpy as np

from streamsep.conversation.frames import Frame, stacked
from streamsep.conversation.parts import Parts
from streamsep.conversation.spatial.mixture import Mixture
from streamsep.conversation.spatial.weights import WeightEstimator
from streamsep.conversation.speech.verification import Excerpt
from streamsep.conversation.tracks.arrivals import ArrivalFinder


@dataclass(frozen=True)
class AdmissionTests:
    """The tracker's `CandidateTests`. Both set a trial class, with a candidate's delays, against the known classes."""

    history: Sequence[Frame]
    segment: Sequence[Frame]  # the latest of those frames, which gave the arrival
    slots: np.ndarray  # of the known classes
    noise_floor: np.ndarray
    mixture: Mixture
    weights: WeightEstimator
    arrivals: ArrivalFinder
    parts: Parts

    def novelty(self, delays: np.ndarray) -> float:
        """The log10 of the trial class's evidence over what chance gives.

        A known talker's class has learned their reflections, and two classes explain two talkers at once, so
        neither passes, although both can look like a plane wave from a new direction.
        """
        (spectra, presence), tuning = stacked(self.segment), self.parts.tuning.admission
        likelihoods = self.mixture.trial_likelihoods(spectra, presence, self.slots, delays)
        evidence = self.weights.joint_evidence(likelihoods, presence)
        *known, own = (np.maximum(evidence[1:], 1e-3) / len(self.segment)).tolist()
        return log10(own / (tuning.chance_evidence_nats + tuning.chance_share * sum(known)))

    def speech_penalty(self, delays: np.ndarray, since: float, so_far: float) -> float:
        """Refuse a source in the direction of the cancelled echo, and give any other to the `SpeechTest`."""
        frames, loopback = self.history, None
        if echoes := [frame.echo for frame in frames if frame.echo is not None]:
            cancelled, played = np.split(np.array(echoes), [len(delays)], axis=1)
            response = self.arrivals.relative_response(delays, cancelled, self.mixture.usable)
            if response > self.parts.tuning.speech.most_echo_response:
                return 1
            loopback = np.square(np.abs(played)).sum(1)
        powers = np.square(np.abs(np.concatenate([frame.spectra for frame in frames]))).mean(1)
        likelihoods = self.mixture.trial_likelihoods(*stacked(frames), self.slots, delays)
        likelihoods, bins = likelihoods.reshape(len(frames), len(self.slots) + 1, -1), powers.shape[1]
        posteriors = (likelihoods / likelihoods.sum(1, keepdims=True))[..., :bins]
        snr, first = powers / self.noise_floor[:bins], sum(frame.time < since for frame in frames)
        excerpt = Excerpt(snr, posteriors[:, -1], posteriors[:, 1:-1].sum(1), loopback, first)
        return self.parts.speech_test.penalty(excerpt, so_far)
