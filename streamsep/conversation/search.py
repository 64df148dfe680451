"""The search for sources: each segment's arrival, with the known sounds taken out, goes to the tracker."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from streamsep.conversation.admission import AdmissionTests
from streamsep.conversation.frames import Frame
from streamsep.conversation.orientation import Orientation
from streamsep.conversation.parts import Parts
from streamsep.conversation.sources import Source
from streamsep.conversation.spatial import turning
from streamsep.conversation.spatial.mixture import DIFFUSE, NOISE, Mixture
from streamsep.conversation.spatial.weights import WeightEstimator
from streamsep.conversation.speech.by_level import level_presence
from streamsep.conversation.tracks.arrivals import ArrivalFinder
from streamsep.conversation.tracks.tracker import Event, Tracker
from streamsep.simd.tiles import Complexes, Reals


@dataclass
class SourceSearch:
    """It updates the `arrivals` and the `tracker`, marks the frames, and only reads the rest."""

    arrivals: ArrivalFinder
    tracker: Tracker
    history: Sequence[Frame]
    sources: Sequence[Source]
    mixture: Mixture
    weights: WeightEstimator
    orientation: Orientation
    parts: Parts
    _last_novelty: float = -inf
    _last_arrival: float = -inf
    _was_unwanted: bool = False

    def __post_init__(self) -> None:
        if self.orientation.compass:  # the array may be turned at any time
            turning.warm_up()

    def observe(self, segment: list[Frame], spectra: Complexes, presence: Reals, number: int) -> Event | None:
        """Take the segment of this number, with its frames `stacked`. Returns what the tracker reports."""
        mixture, tuning, time = self.mixture, self.parts.tuning, segment[-1].time
        # So young a noise model may hold the very talker who is to be found.
        age, young = (
            float(mixture.seconds[NOISE]),
            (tuning.mixture.young_noise_seconds, tuning.mixture.young_machine_seconds),
        )
        noise_slot = DIFFUSE if age < max(young) and age < young[bool(self.tracker.noise_sources)] else NOISE
        if self.arrivals.are_alike:
            presence = level_presence(np.array([frame.snr for frame in segment]), tuning.by_level)
        elif noise_slot == NOISE:
            presence = mixture.without_machines(spectra, presence)
            if number % 2 == 0:  # a noise source keeps every second segment, in case it speaks
                presence = self._without([each for each in self.sources if not each.is_talker], spectra, presence)
        since = time - tuning.admission.newcomer_seconds
        is_new = self._last_novelty > since
        if is_new and not self.arrivals.are_alike:  # a blend with a known talker would seem to be a third person
            speaking = [each for each in self.sources if each.is_talker and each.track.last > since]
            presence = self._without(speaking, spectra, presence)
        if not (arrival := self.arrivals.push(spectra, presence, mixture.usable, is_new)):
            return None
        event = None
        if arrival.strength >= tuning.admission.least_strength:
            models = mixture, self.weights, self.arrivals, self.parts
            tests = AdmissionTests(self.history, segment, noise_slot, self.sources, *models)
            if event := self.tracker.observe(arrival, time, tests):
                self._last_novelty = time
            is_muted = any(each.is_muted and each.track.last == time for each in self.sources)
            self._last_arrival, self._was_unwanted = time, is_muted or not self.orientation.wants(arrival.delays)
        is_unwanted = self.is_unwanted(time)
        for frame in segment:
            frame.is_withheld, frame.is_unwanted = frame.is_withheld or event is not None, is_unwanted
        return event

    def is_unwanted(self, time: float) -> bool:
        """Whether the latest sound is from outside the zones or a muted talker. With zones, one from nowhere is too."""
        is_known = time - self._last_arrival < self.parts.tuning.steering.arrival_seconds
        return self._was_unwanted if is_known else self.orientation.has_zones

    def _without(self, sources: list[Source], spectra: Complexes, presence: Reals) -> Reals:
        """`presence`, lowered in the bins of those of these sources that sound."""
        rows = [1 + self.sources.index(each) for each in sources if each.activity.is_open]
        if not rows:
            return presence
        slots = np.array([NOISE, *(source.slot for source in self.sources)])
        likelihoods = self.mixture.likelihoods(spectra, presence, slots)
        return presence * np.maximum(0, 1 - likelihoods[:, rows].sum(1) / likelihoods.sum(1)) ** 2
