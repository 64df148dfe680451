"""The two tests that a source must pass to become a talker. They only read the model; tracks/tracker.py asks them."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, log10

import numpy as np

from streamsep.conversation.frames import Frame, stacked
from streamsep.conversation.parts import Parts
from streamsep.conversation.sources import Source
from streamsep.conversation.spatial.mixture import Mixture
from streamsep.conversation.spatial.weights import WeightEstimator
from streamsep.conversation.speech.verification import Excerpt
from streamsep.conversation.tracks.arrivals import Arrival, ArrivalFinder
from streamsep.conversation.tracks.track import Track, or_zero

_FRAMES_AT_ONCE = 40  # so that their arrays stay in the cache


@dataclass(slots=True)
class AdmissionTests:
    """The tracker's `CandidateTests`. Both set a trial class, with a candidate's steering vector, against the known."""

    history: Sequence[Frame]
    segment: Sequence[Frame]  # the latest of those frames, which gave the arrival
    noise_slot: int  # of the class that stands for the noise
    sources: Sequence[Source]
    mixture: Mixture
    weights: WeightEstimator
    arrivals: ArrivalFinder
    parts: Parts

    @property
    def is_wide(self) -> bool:
        return self.arrivals.aperture.is_wide

    def novelty(self, arrival: Arrival, track: Track | None) -> float:
        """The log10 of the trial class's evidence over what chance gives.

        A known talker's class has learned their reflections, and two classes explain two talkers at once, so
        neither passes, although both can look like a plane wave from a new direction.
        """
        if self.arrivals.are_alike:  # then the first source stands for everyone
            return float(not self.sources)
        (spectra, presence), tuning = stacked(self.segment), self.parts.tuning.admission
        rivals = [source for source in self.sources if source.track is not track]
        slots = np.array([self.noise_slot, *(source.slot for source in rivals)])
        likelihoods = self.mixture.trial_likelihoods(spectra, presence, slots, or_zero(arrival.delays), arrival.gains)
        *known, own = (np.maximum(self.weights.joint_evidence(likelihoods, presence)[1:], 1e-3) / len(spectra)).tolist()
        of_talkers = sum(evidence for evidence, source in zip(known, rivals, strict=True) if source.is_talker)
        return log10(own / (tuning.chance_evidence_nats + tuning.chance_share * of_talkers))

    def speech_penalty(self, track: Track, so_far: float, is_alone: bool) -> float:
        """Refuse a source in the direction of the cancelled echo, and give any other to the `SpeechTest`."""
        tuning, frames, loopback = self.parts.tuning.speech, list(self.history), None
        has_voices = any(source.voicing.still_has_pitch for source in self.sources if source.is_talker)
        if echoes := [frame.echo for frame in frames if frame.echo is not None]:
            if self.arrivals.relative_response(track.delays, echoes, self.mixture.usable) > tuning.most_echo_response:
                return 1
            loopback = np.square(np.abs([echo[len(track.delays) :] for echo in echoes])).sum(1)
        first = max(sum([frame.time < track.first for frame in frames]) + 1 - len(self.segment), 0)
        count, seconds = len(frames), self.arrivals.frame_seconds
        # Where a pitch decides, the latest frames are enough.
        if has_voices:
            frames = [frame for frame in frames if frame.time > frames[-1].time - 1.5 * tuning.recent_seconds]
        elif count - first <= tuning.unvoiced_seconds / seconds or so_far >= tuning.most_unvoiced_penalty:
            frames = frames[-ceil(1.5 * tuning.recent_seconds / seconds) :]
        snr = np.array([frame.snr for frame in frames])
        own, known = np.zeros((2, *snr.shape), np.float32)
        for start in range(0, len(frames), _FRAMES_AT_ONCE):
            some = slice(start, start + _FRAMES_AT_ONCE)
            own[some], known[some] = self._posteriors(frames[some], track, is_alone)
        bins, first = frames[0].spectra.shape[2], max(first - (count - len(frames)), 0)
        excerpt = Excerpt(snr[:, :bins], own[:, :bins], known[:, :bins], loopback, first, has_voices)
        return self.parts.speech_test.penalty(excerpt, so_far)

    def _posteriors(self, frames: list[Frame], track: Track, is_alone: bool) -> tuple[np.ndarray, np.ndarray]:
        """The candidate's and the known sources', (frames, bins). A noise source has a learned class of its own."""
        spectra, presence = stacked(frames)
        if self.arrivals.are_alike:
            return presence.reshape(len(frames), -1), np.zeros((len(frames), presence[0].size))
        rivals = np.array([self.noise_slot, *(source.slot for source in self.sources if source.track is not track)])
        if own := [source.slot for source in self.sources if source.track is track]:
            likelihoods = self.mixture.likelihoods(spectra, presence, np.append(rivals, own))
        else:
            talkers = [source.slot for source in self.sources if source.is_talker] if is_alone else []
            trial = or_zero(track.delays), track.gains
            likelihoods = self.mixture.trial_likelihoods(spectra, presence, rivals, *trial, unlearned=talkers)
        likelihoods = likelihoods.reshape(len(frames), len(rivals) + 1, -1)
        total = likelihoods.sum(1)
        return likelihoods[:, -1] / total, likelihoods[:, 1:-1].sum(1) / total
