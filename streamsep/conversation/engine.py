"""A conversation, frame by frame: who is there, who speaks now, and each one's voice.

`Conversation` owns all the state, and nothing else changes its parts. `listen` shows the order of the steps. A talker
enters through `admit`, when the tracker reports a birth in `_track`, and leaves through `retire`.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from copy import copy
from itertools import islice
from math import exp, inf, isfinite, radians

import numpy as np

from streamsep.conversation.filters.voices import VoiceFilter
from streamsep.conversation.frames import Frame, FrameMaker, stacked
from streamsep.conversation.orientation import Orientation
from streamsep.conversation.outputs import Outputs
from streamsep.conversation.parts import Parts
from streamsep.conversation.saving import SavedParameters, SavedStatistics, saved_gains
from streamsep.conversation.search import SourceSearch
from streamsep.conversation.sources import EXCLUDED, NOISE_SOURCE, Source
from streamsep.conversation.spatial.mixture import DIFFUSE, NOISE, Mixture, Statistics
from streamsep.conversation.spatial.turning import Turning
from streamsep.conversation.spatial.weights import WeightEstimator
from streamsep.conversation.speech.activity import Activity
from streamsep.conversation.speech.by_level import level_likelihoods
from streamsep.conversation.speech.voicing import Voicing
from streamsep.conversation.tracks.arrivals import ArrivalFinder
from streamsep.conversation.tracks.survey import Trajectory
from streamsep.conversation.tracks.track import Track, difference, or_zero, rms
from streamsep.conversation.tracks.tracker import Change, Event, Tracker
from streamsep.pipeline.frontend.faults import FaultEvent
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, empty, tile_count
from streamsep.turns import UNASSIGNED


class Conversation:
    """Frames come every `hop` samples, and each is filtered `lookahead` frames after it was learned from."""

    def __init__(self, settings: Settings, hop: int, parts: Parts, lookahead: int = 0) -> None:
        self._settings, self._frame_seconds, self._lookahead = settings, hop / settings.rate, lookahead
        self._tuning = tuning = parts.tuning
        self._floor, self._parts = parts.floor, parts
        self._arrivals, self._tracker = ArrivalFinder(settings, hop, tuning.arrivals), Tracker(tuning)
        self._most_sources = settings.sources + tuning.admission.spare_slots
        self._mixture = Mixture(settings, hop, self._most_sources, tuning.mixture)
        self._weights = WeightEstimator(settings, self._most_sources, tuning.weights)
        self._filter = VoiceFilter(settings, self._frame_seconds, self._mixture, tuning, parts.new_post_filter)
        self.outputs, self.orientation = Outputs(settings.sources), Orientation(settings, tuning)
        self._block_frames = self._frames_in(settings.block / 1000)
        kept = max(self._block_frames, self._frames_in(tuning.admission.history_seconds))
        self._frames = FrameMaker(settings, self._block_frames, 1 + self._most_sources, parts.floor)
        self._history: deque[Frame] = deque(maxlen=kept)
        self._unfiltered: deque[tuple[float, Frame | None]] = deque()  # by time; None for digital silence
        self._filtered: deque[tuple[np.ndarray, list[int]]] = deque()  # before they were due, with their `sounding`
        self._microphones: np.ndarray | None = None
        self.sounding: list[int] = []  # the rows of the latest voices that are not zero
        self._before_fault: Statistics | None = None
        self._first_words: tuple[Source, float] | None = None  # whose are yet to be learned, and from when
        self._count = self._learned_count = self._settled_count = 0  # of frames
        self._end, self._turned = inf, -inf  # when the input ended, and when the model was last turned
        self.sources: list[Source] = []
        models = self._mixture, self._weights, self.orientation, parts
        self._search: SourceSearch | None = SourceSearch(
            self._arrivals, self._tracker, self._history, self.sources, *models
        )
        self.unlearned_blocks = self.resets = 0
        self._rebuild()

    def step(
        self, spectra: np.ndarray, time: float, microphones: np.ndarray | None, echo: np.ndarray | None, shed: bool
    ) -> np.ndarray | None:
        """`listen` to a frame, and filter the one that is due, if any is.

        Returns the voices (outputs + 1, microphones, bins), with the unassigned speech in the last row. Without
        `microphones`, each is at the one microphone that suits it.
        """
        self._microphones = microphones
        self._unfiltered.append((time, self.listen(spectra, time, echo, shed)))
        if len(self._filtered) + len(self._unfiltered) <= self._lookahead:
            return None
        voices, self.sounding = self._filtered.popleft() if self._filtered else self._filter_oldest()
        return voices

    def listen(self, spectra: np.ndarray, time: float, echo: np.ndarray | None, shed: bool = False) -> Frame | None:
        """Learn from one frame (1, M, bins), with zeros for the unusable microphones. `shed` skips the EM steps."""
        # Learning waits for the hop after that which calls for it, since that one has the search, and often the health.
        if self._first_words:
            self._learn_first_words()
        if self._count % self._block_frames == 0:
            self._learn_latest()
        if self._settings.forget_after and self._end == inf:
            self._retire_silent(time - self._settings.forget_after, time)
        if (frame := self._frames.new_frame(spectra, time, echo)) is None:
            for source in self.sources if self._end == inf else ():
                self.outputs.record(source, source.activity.update(0, 0, False, time))
            return None
        if self._end < inf:
            self._fit_weights(frame)
            frame.active.update(source.slot for source in self.sources if source.activity.is_open)
            return frame
        self._history.append(frame)
        self._count += 1
        if self._count % self._arrivals.segment_frames == 0 and self._count > self._settled_count:
            self._track(self._latest(self._arrivals.segment_frames))
        frame.is_unwanted = self._search is not None and self._search.is_unwanted(time)
        self._detect_activity(frame)
        if shed and self._count % self._block_frames == 0:
            self.unlearned_blocks, self._learned_count = self.unlearned_blocks + 1, self._count
        return frame

    def end_input(self, time: float) -> None:
        """End the turns. The frames that follow are padding: they are filtered like the last, and teach nothing."""
        for source in self.sources:
            self.outputs.record(source, source.activity.end_turn(time))
        self._end = time

    def admit(self, track: Track, output: int | None = None, is_wanted: bool | None = None) -> Source:
        """Give a track a slot in the mixture, and this output or the first that is free, if the zones want it.

        With no slot free, the source without an output that has been silent longest makes room.
        """
        if not self._mixture.free:
            spare = (each for each in self.sources if each.output <= UNASSIGNED)
            self.retire(min(spare, key=lambda each: each.track.last), self._time)
        settings, seconds, tuning = self._settings, self._frame_seconds, self._tuning
        detectors = (
            Activity(seconds, settings.pause, tuning.activity),
            Voicing(settings.frequencies, seconds, tuning.speech),
        )
        source = Source(track, self._mixture.add(), NOISE_SOURCE, *detectors, track.delays_at(self._time), self._time)
        if output != NOISE_SOURCE:  # a noise source stays a candidate, since it may yet speak
            source.former_output = output
            is_wanted = self.orientation.wants(source.learned_at) if is_wanted is None else is_wanted
            self.outputs.seat(source, is_wanted, self._time)
            self._tracker.add(track)
        self.sources.append(source)
        self._rebuild()
        return source

    def retire(self, source: Source, time: float) -> None:
        """Undo `admit`, and end the source's turn."""
        self.outputs.unseat(source, time)
        self._mixture.remove(source.slot)
        self._tracker.remove(source.track)
        self.sources.remove(source)
        waiting = (frame for _, frame in self._unfiltered)
        for frame in filter(None, (*self._history, *waiting)):  # the slot's next source must not inherit these
            frame.active.discard(source.slot)
            frame.weights[source.slot] = 0
        for values in self._before_fault or ():
            values[source.slot] = 0
        self._rebuild()

    def forget_all(self, time: float) -> None:
        """Retire every source, and drop what was learned of the noise."""
        for source in list(self.sources):
            self.retire(source, time)
        self._floor.reset()
        self._before_fault = None
        self._roll_back(None)

    def reseat(self, talkers: Iterable[Source], time: float) -> None:
        """Take the outputs of those who are outside the zones, and give one to each of the others who has none."""
        wants = self.orientation.wants
        verdicts = {each: wants(each.track.delays_at(time), each.output != EXCLUDED) for each in talkers}
        if any(is_wanted == (each.output == EXCLUDED) for each, is_wanted in verdicts.items()):
            self._filter_waiting()
        for talker in sorted(verdicts, key=verdicts.__getitem__):  # so that the outputs are free by then
            self.outputs.seat(talker, verdicts[talker], time)

    def face(self, heading: float) -> None:
        """The array now has this heading. The tracks and the classes follow it, in steps that are worth the work."""
        orientation, tuning, time = self.orientation, self._tuning.steering, self._time
        angle = (heading - orientation.heading + 180) % 360 - 180
        if (
            not orientation.compass
            or abs(angle) < tuning.least_turn_deg
            or 0 <= time - self._turned < tuning.turn_seconds
        ):
            return
        self._learn_first_words()
        self._learn_latest()
        self._filter_waiting()
        compass, self._turned, orientation.heading, self._before_fault = orientation.compass, time, heading, None
        before = [source.track.delays_at(time) for source in self.sources]
        for track in dict.fromkeys([*(source.track for source in self.sources), *self._tracker.candidates]):
            track.turn(compass.turned, angle)
        turning = Turning(compass.positions, angle, self._settings.frequencies, self._tuning.mixture.sensor_noise)
        self._mixture.turn(NOISE, turning, np.zeros((2, self._settings.channels)))
        for source, delays in zip(self.sources, before, strict=True):
            after = source.track.delays_at(time)
            source.learned_at = source.learned_at + (after - delays)
            self._mixture.turn(source.slot, turning, np.array([difference(each, 0 * each) for each in (delays, after)]))
        self._rebuild()

    def credit_first_words(self, talker: Source, since: float) -> None:
        """Begin a talker's turn from when they were still a candidate. Their class learns from that in the next hop."""
        tuning, time = self._tuning.admission, self._time
        start = max(since - tuning.unnoticed_speech_seconds, time - tuning.recall_seconds)
        talker.activity.force_turn(start, time)
        self._first_words = talker, start

    def set_microphones(
        self, usable: np.ndarray, time: float, clipping: FaultEvent | None, is_noisy: bool, is_inverted: bool
    ) -> None:
        """Take a verdict on the microphones. The flags say that one has just been found noisy, or inverted.

        What was learned during a fault describes another array, so it is dropped when the fault ends.
        """
        mixture, tuning = self._mixture, self._tuning.faults
        is_back, has_changed = (usable & ~mixture.usable).any(), (usable != mixture.usable).any()
        if clipping is FaultEvent.BEGAN or (has_changed and mixture.usable.all()):
            self._before_fault = mixture.statistics()
        if (is_inverted or is_noisy) and mixture.seconds[NOISE] < tuning.unnoticed_seconds:
            self._floor.reset()  # the fault has shaped all that is known of the noise
            mixture.decay(NOISE, 0)
            self._arrivals.reset_background()
        mixture.set_usable(usable)
        mixture.invert([NOISE])
        if is_inverted or (has_changed and not is_back):  # whoever was found of late may be misplaced
            self._tracker.drop_candidates()
            for talker in self.talkers:
                if talker.track.first >= time - tuning.unnoticed_seconds:
                    self._tracker.mark_suspect(talker.track)
                    mixture.decay(talker.slot, 0)
            self._rebuild()
        if is_back:
            self._settled_count = self._count + self._frames_in(tuning.settling_seconds)
        if is_back or clipping is FaultEvent.ENDED:
            self._roll_back(self._before_fault)

    def saved(self) -> tuple[SavedParameters, SavedStatistics]:
        """Copies of all that has been learned."""
        delays = np.full((self._settings.sources, self._settings.channels), np.nan)
        slots = [NOISE] + [DIFFUSE] * len(delays)  # whose statistics are zero
        for talker in self.talkers:
            delays[talker.output - 1], slots[talker.output] = talker.track.delays, talker.slot
        (shapes, powers, seconds), floor = self._mixture.statistics(slots), self._floor.level.copy()
        background = {name: getattr(self._arrivals, name).copy() for name in ("background", "background_weights")}
        parameters = SavedParameters(delays=np.nan_to_num(delays), has_delay=np.isfinite(delays), noise_floor=floor)
        return parameters, SavedStatistics(shapes=shapes, powers=powers, seconds=seconds, **background)

    def load(self, parameters: SavedParameters, statistics: SavedStatistics, time: float) -> None:
        """Replace the talkers and the model with `saved` ones."""
        for source in list(self.sources):
            self.retire(source, time)
        for output, delays in enumerate(np.where(parameters.has_delay, parameters.delays, np.nan), 1):
            if np.isfinite(delays).any():
                track = Track(delays, saved_gains(statistics.shapes[output], delays), time, self._tuning.motion)
                self.admit(track, output).track.last = -inf  # so that its next arrival begins a turn
        rows = [NOISE, *(source.output for source in self.sources)]
        learned = statistics.shapes[rows], statistics.powers[rows], statistics.seconds[rows]
        self._mixture.set_statistics(learned, self._slots.tolist())
        self._floor.reset(parameters.noise_floor)
        self._arrivals.reset_background(statistics.background, statistics.background_weights)
        self._before_fault = self._before_fault and self._mixture.statistics()
        self._tracker.drop_candidates()
        self._rebuild()

    def follow_first_pass(self, first: "Conversation", trajectories: Mapping[Track, Trajectory]) -> None:
        """Know the first pass's sources from the start, and look for no others.

        The talkers among them are those with `trajectories`, and the wanted ones get the outputs in that order.
        """
        self._search, self._arrivals, slots = None, first._arrivals, [NOISE]
        earlier = {source.track: source.slot for source in first.sources}
        noises = {source.track: source.track for source in first.sources if not source.is_talker}
        self.orientation.heading = heading = first.orientation.heading  # at which its classes are
        for track, trajectory in islice({**trajectories, **noises}.items(), self._most_sources):
            own = copy(trajectory)  # since it will be turned
            if isinstance(own, Trajectory):
                own.heading = heading
                self.admit(own, is_wanted=own.is_wanted)
            else:
                self.admit(own, NOISE_SOURCE)
            slots.append(earlier.get(track, DIFFUSE))
        self._mixture.set_statistics(first._mixture.statistics(slots), self._slots.tolist())
        for slot in self._slots:
            self._mixture.decay(slot, self._tuning.hindsight.carried_over)
        self._mixture.levels = first._mixture.levels
        self._mixture.set_usable(self._mixture.usable)
        self._floor.reset(first._floor.level)
        self._rebuild()

    @property
    def talkers(self) -> list[Source]:
        """The sources that have an output."""
        return [source for source in self.sources if source.output > UNASSIGNED]

    @property
    def microphones(self) -> dict[int, int]:
        """The microphone that suits each output, and UNASSIGNED."""
        return {UNASSIGNED: self._filter.microphone} | {talker.output: talker.microphone for talker in self.talkers}

    @property
    def are_alike(self) -> bool:
        """Whether the channels have been too alike to tell people apart."""
        return self._arrivals.are_alike and len(self.sources) <= 1

    @property
    def spans(self) -> np.ndarray:
        """The measured distance within each pair of microphones."""
        return self._arrivals.aperture.spans

    @property
    def cost(self) -> float | None:
        return self._mixture.cost

    def channel_powers(self) -> np.ndarray:
        """The power of each output's talker at each microphone, (outputs, M)."""
        powers = np.zeros((self._settings.sources, self._settings.channels))
        for talker in self.talkers:
            powers[talker.output - 1] = self._mixture.channel_powers(talker.slot)
        return powers

    def _filter_oldest(self) -> tuple[np.ndarray, list[int]]:
        """Its voices, and their `sounding`."""
        voice_filter, unassigned, (time, frame) = self._filter, self._filter.unassigned, self._unfiltered.popleft()
        if frame and len(frame.active) > 1 and (self._lookahead or frame is not self._likelihoods_of):
            self._find_likelihoods(frame)  # since the model has changed
        voices = voice_filter.apply(frame, self.sources, self._likelihoods, self._microphones)
        is_over = time >= self._end - self._frame_seconds
        if boundary := unassigned.activity.end_turn(self._end) if is_over else unassigned.follow_turn(frame, time):
            self.outputs.record_unassigned(boundary)
        if not (voice_filter.is_finite and isfinite(self._mixture.cost or 0)):
            self.resets += 1
            self._roll_back(None)
            voices[...] = 0
        return voices, voice_filter.sounding

    def _filter_waiting(self) -> None:
        """Before a change that does not hold for the frames that were looked ahead at."""
        while self._unfiltered:
            self._filtered.append(self._filter_oldest())

    def _learn_first_words(self) -> None:
        """Give a newcomer the frames that they were credited with, and start their class from those."""
        (talker, start), self._first_words = self._first_words or (None, 0), None
        if talker is None or talker not in self.sources:
            return
        frames = [frame for frame in self._history if frame.time >= start]
        evidence = np.mean([self._fit_weights(frame) for frame in frames], 0)
        for row, other in enumerate(self.sources, 1):
            if other is not talker:
                other.activity.retract(start, evidence[row])
        for frame in frames:
            frame.active.add(talker.slot)
        self._learn(frames[-self._frames_in(self._tuning.admission.first_update_seconds) :])

    def _learn_latest(self) -> None:
        frames, self._learned_count = self._latest(self._count - self._learned_count), self._count
        self._learn([each for each in frames if not each.is_withheld])

    def _retire_silent(self, since: float, time: float) -> None:
        for talker in [each for each in self.sources if each.is_talker and not each.activity.is_open]:
            if max(talker.admitted, talker.activity.last_speech) < since:
                self.retire(talker, time)

    def _track(self, segment: list[Frame]) -> None:
        """Search the segment, act on what the tracker reports, and give the outputs to those who were heard."""
        (spectra, presence), time = stacked(segment), self._time
        self._mixture.update_levels(spectra, presence)
        event = self._search and self._search.observe(segment, spectra, presence, self._count // len(segment))
        if event and event.change is not Change.PENDING:
            self._act_on(event)
        has_zones = self.orientation.has_zones
        if unsettled := [each for each in self.sources if has_zones or each.output <= UNASSIGNED]:
            # A second pass has outputs only for those who had one from its start.
            talkers = (each for each in unsettled if each.is_talker and (self._search or each.speaker))
            self.reseat([each for each in talkers if each.track.has_arrival_near(time)], time)

    def _act_on(self, event: Event) -> None:
        candidates = self._tracker.candidates
        for source in [each for each in self.sources if not each.is_talker and each.track not in candidates]:
            self.retire(source, self._time)  # it has long been silent, or has turned out to be a talker
        known = next((source for source in self.sources if source.track is event.track), None)
        if event.change is Change.REFUSED and (known or self._arrivals.are_alike):
            return
        for slot in self._slots if event.was_absorbed else ():
            self._mixture.decay(slot, self._tuning.admission.absorbed_kept)
        if known:
            self._rebuild()
        source = known or self.admit(event.track, NOISE_SOURCE if event.change is Change.REFUSED else None)
        self.credit_first_words(source, event.since)

    def _find_likelihoods(self, frame: Frame) -> None:
        self._likelihoods_of: Frame | None = frame
        if self.are_alike:
            self._likelihoods[0] = level_likelihoods(frame.snr, self._tuning.by_level)
        else:
            self._mixture.fill_likelihoods(frame.tiled, frame.presence, self._slots, self._likelihoods)

    def _fit_weights(self, frame: Frame) -> list[float]:
        """Fill in the frame's mixture weights. The list starts with the evidence of each class in `_slots`."""
        if not self.sources:
            return []
        self._find_likelihoods(frame)
        return self._weights.fit(frame, self._likelihoods, self._slots)

    def _detect_activity(self, frame: Frame) -> None:
        evidence, weights, tuning = self._fit_weights(frame), frame.weights.tolist(), self._tuning.activity
        time, audible = frame.time, 1 - tuning.noise_relief * weights[NOISE]
        for row, source in enumerate(self.sources, 1):
            activity, weight, was_open = source.activity, weights[source.slot], source.activity.is_open
            may_be_voiced = has_arrival = False
            if weight > tuning.least_weight and source.is_talker:
                voicing = source.voicing
                may_be_voiced = voicing.update(frame.snr, self._weights.posteriors[row]) or voicing.may_be_voiced()
                has_arrival = source.track.has_arrival_near(time)
            if boundary := activity.update(evidence[row], weight / audible, may_be_voiced, time, has_arrival):
                self.outputs.record(source, boundary)
            if activity.is_open:
                frame.active.add(source.slot)
                frame.has_talker_without_output |= source.output == UNASSIGNED and activity.last_speech == time
                for earlier in () if was_open else self._latest(self._frames_in(tuning.lead_seconds)):
                    earlier.active.add(source.slot)
            else:
                frame.active.discard(source.slot)

    def _learn(self, frames: list[Frame]) -> None:
        """Update the classes that are active in these frames."""
        if frames:
            active = set[int]().union(*[frame.active for frame in frames])
            if has_new_spans := self._mixture.spans is not self.spans:
                self._mixture.set_spans(self.spans)
            # The prior of a class that is silent follows its track too, or a wrong one would keep it silent.
            since, slots = frames[0].time if self._search else inf, sorted(active)
            heard = [each for each in self.sources if each.slot in active or each.track.last >= since]
            self._steer_priors(heard)
            self._mixture.invert([NOISE] * has_new_spans + [each.slot for each in heard])
            self._mixture.fit(*stacked(frames), np.array(slots), self._weights.gated(frames, slots))

    def _steer_priors(self, sources: list[Source]) -> None:
        """Move their classes' priors to their tracks. A class forgets as far as its source has moved."""
        tuning, aperture, talkers = self._tuning.mixture, self._arrivals.aperture, self.talkers
        self._filter.set_width(aperture.is_wide)
        for source in sources:
            delays = source.track.delays_at(self._time)
            known = or_zero(delays)
            angle = rms(difference(known, or_zero(source.learned_at))) / aperture.delay_per_radian(delays)
            if angle > radians(tuning.least_move_deg):
                self._mixture.decay(source.slot, exp(-angle / radians(tuning.move_memory_deg)))
                source.learned_at = delays
            source.microphone = self._filter.microphone_for(source, talkers)
            self._mixture.set_prior(source.slot, known, source.track.gains)

    def _rebuild(self) -> None:
        """Derive all classes anew, after the sources or the statistics have changed."""
        self._slots = np.array([NOISE, *(source.slot for source in self.sources)])
        self._likelihoods = empty((1, len(self._slots), tile_count(self._settings.bins), LANES))
        self._likelihoods_of = None
        self._mixture.set_spans(self.spans)
        self._steer_priors(self.sources)
        self._mixture.invert(self._slots.tolist())

    def _roll_back(self, earlier: Statistics | None) -> None:
        """The talkers keep their tracks and outputs. A class that was empty is learned again within a second."""
        self._tracker.drop_candidates()
        self._mixture.set_statistics(earlier)
        self._mixture.levels.doubt()
        for source in self.sources:
            source.track.doubt_gains()
        self._rebuild()

    @property
    def _time(self) -> float:
        return self._history[-1].time if self._history else 0

    def _latest(self, count: int) -> list[Frame]:
        return list(islice(reversed(self._history), count))[::-1]

    def _frames_in(self, seconds: float) -> int:
        return max(1, round(seconds / self._frame_seconds))
