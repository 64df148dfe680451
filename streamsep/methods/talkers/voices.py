"""Each active talker's voice: a beamformer against everything else, then a mask from the mixture's posterior."""

from math import exp

import numpy as np

from streamsep.methods.talkers.conversation import Conversation
from streamsep.methods.talkers.frames import Frame
from streamsep.methods.talkers.loops.filters import apply_beams, apply_mask, solve_beams
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, empty, tile_count

SILENT_TALKER = 0.02  # of their covariance, against which the others still steer: they may start at any moment
PRIOR_SECONDS = 0.1  # of the talker's plane wave in their covariance, which at first holds a few frames only
MASK_SECONDS = 0.023
FIRST_POSTERIOR = 0.3  # taken for the frames before a talker starts


class Voices:
    """The filter of one stream. It keeps each talker's beams until the model or the set of active talkers changes."""

    def __init__(self, settings: Settings, hop: int, conversation: Conversation, looks_ahead: bool) -> None:
        """With `looks_ahead`, frames come here later than they were heard, and are judged again by the newer model."""
        self._settings, self._conversation, self._looks_ahead = settings, conversation, looks_ahead
        self._tiles, self._kept = tile_count(settings.bins), exp(-hop / settings.rate / MASK_SECONDS)
        self._earlier = np.full((1 + settings.sources, self._tiles * LANES), FIRST_POSTERIOR, np.float32)
        self.talkers: list[int] = []  # who were active in the latest frame
        self._beams: dict[int, np.ndarray] = {}
        self._beams_are_for: tuple[int, bytes] | None = None

    def filter(self, frame: Frame | None, microphones: np.ndarray) -> np.ndarray:
        """complex64 (sources, microphones, bins), which is zero for a talker who is not active."""
        settings, mixture, classes = self._settings, self._conversation.mixture, self._conversation.classes
        voices = np.zeros((settings.sources, len(microphones), settings.bins), np.complex64)
        if frame is None:
            return voices
        active = frame.active[: len(classes)]
        talkers = active.nonzero()[0][1:].tolist()
        for talker in set(self.talkers) - set(talkers):
            self._earlier[talker] = FIRST_POSTERIOR
        self.talkers = talkers
        if not talkers:
            return voices
        weighed = frame.weighed
        if self._looks_ahead or weighed is None:
            weighed = mixture.weigh(frame.tiled, frame.presence, classes)
        likelihoods, priors = weighed.likelihoods.reshape(len(classes), -1), frame.priors
        if self._beams_are_for != (mixture.revision, active.tobytes()):
            self._beams = {talker: self._beams_for(talker, active) for talker in talkers}
            self._beams_are_for = mixture.revision, active.tobytes()
        filtered = np.empty((self._tiles, len(microphones), 2, LANES), np.float32)
        for talker in talkers:
            apply_beams(self._beams[talker], microphones, frame.tiled[0], filtered)
            apply_mask(likelihoods, priors, talker, self._earlier[talker], self._kept, filtered, voices[talker - 1])
        return voices

    def _beams_for(self, talker: int, active: np.ndarray) -> np.ndarray:
        mixture, channels = self._conversation.mixture, self._settings.channels
        seconds = mixture.seconds[: len(active)].astype(np.float64) + 1e-3
        weights = np.where(active, 1, SILENT_TALKER) * seconds[talker] / seconds
        weights[talker] = 0
        beams = empty((self._tiles, channels, channels, 2, LANES))
        prior = PRIOR_SECONDS / seconds[talker]
        solve_beams(mixture.covariances, talker, mixture.starts[talker], prior, weights, mixture.usable, beams)
        return beams
