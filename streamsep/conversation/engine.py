"""A conversation, frame by frame: who is there, who speaks now, and each one's voice.

`Conversation` owns all the state, and nothing else changes its parts. `listen` shows the order of the steps. A talker
enters through `admit`, when the tracker reports a birth in `_track`, and leaves through `retire`.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from math import exp, inf, isfinite, radians

import numpy as np

from streamsep.conversation.admission import AdmissionTests
from streamsep.conversation.filters.voices import VoiceFilter
from streamsep.conversation.frames import Frame, stacked
from streamsep.conversation.outputs import Outputs
from streamsep.conversation.parts import Parts
from streamsep.conversation.saving import SavedParameters, SavedStatistics
from streamsep.conversation.spatial.mixture import DIFFUSE, NOISE, Mixture, Statistics, posteriors
from streamsep.conversation.spatial.weights import WeightEstimator
from streamsep.conversation.speech.activity import Activity
from streamsep.conversation.tracks.arrivals import ArrivalFinder
from streamsep.conversation.tracks.track import Track, difference, rms
from streamsep.conversation.tracks.tracker import Change, Tracker
from streamsep.pipeline.frontend.conditioning import SILENT_POWER
from streamsep.pipeline.frontend.faults import FaultEvent
from streamsep.settings import Settings
from streamsep.simd.packing import channel_powers, pack
from streamsep.simd.tiles import LANES


@dataclass(eq=False)
class Talker:
    track: Track  # where they are
    slot: int  # their class in the mixture
    output: int  # their number for the user, from 1
    activity: Activity
    learned_at: np.ndarray  # the delays at which their class was learned


class Conversation:
    """Frames come every `hop` samples, and each is filtered `lookahead` frames after it was learned from."""

    def __init__(self, settings: Settings, hop: int, parts: Parts, lookahead: int = 0) -> None:
        self._settings, self._frame_seconds, self._lookahead = settings, hop / settings.rate, lookahead
        self._tuning = tuning = parts.tuning
        self._floor, self._parts = parts.floor, parts
        self._arrivals, self._tracker = ArrivalFinder(settings, hop, tuning.arrivals), Tracker(tuning)
        self._mixture, self._weights = Mixture(settings, hop, tuning.mixture), WeightEstimator(settings, tuning.weights)
        self._filter = VoiceFilter(self._mixture, parts.new_post_filter, tuning.filter)
        self.outputs = Outputs(settings.sources)
        self._block_frames = self._frames_in(settings.block / 1000)
        kept = max(self._block_frames, self._frames_in(tuning.admission.history_seconds))
        self._history: deque[Frame] = deque(maxlen=kept)
        self._unfiltered: deque[Frame | None] = deque()  # None for digital silence
        self._before_fault: Statistics | None = None
        self._count = self._settled_count = 0  # of frames
        self._is_tracking, self._has_ended = True, False
        self.talkers: list[Talker] = []
        self.sounding: list[int] = []  # the rows of the latest voices that are not zero
        self.is_overfull = False  # someone was confirmed as a talker, and found no free output
        self.unlearned_blocks = self.resets = 0
        self._rebuild()

    def step(
        self, spectra: np.ndarray, time: float, microphones: np.ndarray, echo: np.ndarray | None, shed: bool
    ) -> np.ndarray | None:
        """`listen` to a frame. Returns the voices (outputs, microphones, bins) of the one that is due, if any is."""
        self._unfiltered.append(self.listen(spectra, time, echo, shed))
        if len(self._unfiltered) <= self._lookahead:
            return None
        voices = np.zeros((self._settings.sources, len(microphones), self._settings.bins), np.complex64)
        if frame := self._unfiltered.popleft():
            self._separate(frame, microphones, voices)
        if not isfinite(sum(np.vdot(voices[row], voices[row]).real for row in self.sounding) + (self.cost or 0)):
            self.resets += 1
            self._roll_back(None)
            voices[...] = 0
        return voices

    def listen(self, spectra: np.ndarray, time: float, echo: np.ndarray | None, shed: bool = False) -> Frame | None:
        """Learn from one frame (1, M, bins), with zeros for the unusable microphones. `shed` skips the EM steps."""
        if not np.vdot(spectra, spectra).real > SILENT_POWER * spectra.size:  # it must not pull the floor down
            for talker in [] if self._has_ended else self.talkers:
                self.outputs.record(talker.output, talker.activity.update(0, time))
            return None
        frame = self._new_frame(spectra, time, echo)
        if self._has_ended:
            self._fit_weights(frame)
            frame.active[self._slots[1:]] = [talker.activity.is_open for talker in self.talkers]
            return frame
        self._history.append(frame)
        self._count += 1
        if self._count % self._arrivals.segment_frames == 0 and self._count > self._settled_count:
            self._track(self._latest(self._arrivals.segment_frames))
        self._detect_activity(frame)
        if self._count % self._block_frames == 0:
            self.unlearned_blocks += shed
            if not shed:
                self._learn([each for each in self._latest(self._block_frames) if not each.is_withheld])
        return frame

    def end_input(self, time: float) -> None:
        """End every turn. The frames that follow are padding: they are filtered like the last, and teach nothing."""
        for talker in self.talkers:
            self.outputs.record(talker.output, talker.activity.end_turn(time))
        self._has_ended = True

    def admit(self, track: Track, output: int | None = None) -> Talker:
        """Give a track a slot in the mixture, and this output or the first that is free."""
        activity = Activity(self._frame_seconds, self._tuning.activity)
        talker = Talker(track, self._mixture.add(), self.outputs.assign(output), activity, track.delays_at(self._time))
        self._tracker.add(track)
        self.talkers.append(talker)
        self._rebuild()
        return talker

    def retire(self, talker: Talker, time: float) -> None:
        """Undo `admit`, and end the talker's turn. It is for streams: two passes keep their talkers throughout."""
        self.outputs.record(talker.output, talker.activity.end_turn(time))
        self.outputs.release(talker.output)
        self._mixture.remove(talker.slot)
        self._tracker.remove(talker.track)
        self.talkers.remove(talker)
        for frame in filter(None, (*self._history, *self._unfiltered)):  # the slot's next talker must not inherit these
            frame.active[talker.slot], frame.weights[talker.slot], frame.likelihoods = False, 0, None
        for values in self._before_fault or ():
            values[talker.slot] = 0
        self._rebuild()

    def credit_first_words(self, talker: Talker, since: float) -> None:
        """Give a talker the recent frames in which they were still a candidate, and start their class from those."""
        tuning, time = self._tuning.admission, self._time
        start = max(since - tuning.unnoticed_speech_seconds, time - tuning.recall_seconds)
        talker.activity.force_turn(start, time)
        frames = [frame for frame in self._history if frame.time >= start]
        evidence = np.mean([self._fit_weights(frame) for frame in frames], 0)
        for other, own in zip(self.talkers, evidence[1:], strict=True):
            if other is not talker:
                other.activity.retract(start, own)
        for frame in frames:
            frame.active[talker.slot] = True
        self._learn(frames[-self._frames_in(tuning.first_update_seconds) :])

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
        for talker in list(self.talkers):
            self.retire(talker, time)
        for output, delays in enumerate(np.where(parameters.has_delay, parameters.delays, np.nan), 1):
            if np.isfinite(delays).any():
                self.admit(track := Track(delays, time, self._tuning.motion), output)
                track.last = -inf  # so that its next arrival begins a turn
        rows = [NOISE, *(talker.output for talker in self.talkers)]
        learned = statistics.shapes[rows], statistics.powers[rows], statistics.seconds[rows]
        self._mixture.set_statistics(learned, self._slots.tolist())
        self._floor.reset(parameters.noise_floor)
        self._arrivals.reset_background(statistics.background, statistics.background_weights)
        self._before_fault = self._before_fault and self._mixture.statistics()
        self._tracker.drop_candidates()
        self._rebuild()

    def follow_first_pass(self, first: "Conversation", trajectories: Mapping[Track, Track]) -> None:
        """Know these of the first pass's talkers from the start, by their trajectories, and look for no others."""
        self._is_tracking, self._arrivals, slots = False, first._arrivals, [NOISE]
        for talker in first.talkers:
            if talker.track in trajectories:
                self.admit(trajectories[talker.track])
                slots.append(talker.slot)
        self._mixture.set_statistics(first._mixture.statistics(slots), self._slots.tolist())
        for slot in self._slots:
            self._mixture.decay(slot, self._tuning.hindsight.carried_over)
        self._mixture.levels = first._mixture.levels
        self._mixture.set_usable(self._mixture.usable)
        self._floor.reset(first._floor.level)
        self._rebuild()

    @property
    def cost(self) -> float | None:
        return self._mixture.cost

    def channel_powers(self) -> np.ndarray:
        """The power of each output's talker at each microphone, (outputs, M)."""
        powers = np.zeros((self._settings.sources, self._settings.channels))
        for talker in self.talkers:
            powers[talker.output - 1] = self._mixture.channel_powers(talker.slot)
        return powers

    def _new_frame(self, spectra: np.ndarray, time: float, echo: np.ndarray | None) -> Frame:
        tiled, slots = pack(spectra), 1 + self._settings.sources
        power = np.empty((*tiled.shape[:2], LANES), np.float32)
        channel_powers(tiled, power)
        presence, active = self._floor.update(power.ravel()).reshape(power.shape), np.zeros(slots, bool)
        active[NOISE] = True
        return Frame(time, spectra, tiled, presence, np.zeros(slots, np.float32), active, echo)

    def _track(self, segment: list[Frame]) -> None:
        """Give the segment's arrival to the tracker, and act on what it reports."""
        mixture, tuning, (spectra, presence) = self._mixture, self._tuning, stacked(segment)
        mixture.update_levels(spectra, presence)
        if not self._is_tracking:
            return
        slots, has_machine = self._slots.copy(), bool(self._tracker.noise_sources)
        needed = tuning.mixture.young_machine_seconds if has_machine else tuning.mixture.young_noise_seconds
        if mixture.seconds[NOISE] < needed:  # so young a noise model may hold the very talker who is to be found
            slots[0] = DIFFUSE
        else:
            presence = mixture.without_machines(spectra, presence)
        if not (arrival := self._arrivals.push(spectra, presence, mixture.usable)):
            return
        tests = AdmissionTests(
            self._history, segment, slots, self._floor.level, mixture, self._weights, self._arrivals, self._parts
        )
        if not (event := self._tracker.observe(arrival, self._time, tests)):
            return
        if event.change is Change.BORN and not self.outputs.free:
            self.is_overfull = True
            return
        for frame in segment:
            frame.is_withheld = True
        if event.change is Change.PENDING:
            return
        if event.was_noise:
            mixture.decay(NOISE, tuning.admission.noise_kept)
        if event.change is Change.BORN:
            talker = self.admit(event.track)
        else:
            talker = next(each for each in self.talkers if each.track is event.track)
            self._rebuild()
        self.credit_first_words(talker, event.since)

    def _fit_weights(self, frame: Frame) -> np.ndarray:
        """Fill in the frame's likelihoods and mixture weights. Returns the evidence of each class in `_slots`."""
        if not self.talkers:
            return np.zeros(1)
        frame.likelihoods = self._mixture.likelihoods(frame.tiled, frame.presence, self._slots)
        frame.weights[self._slots], evidence = self._weights.fit(frame.likelihoods[0], frame.presence[0])
        return evidence

    def _detect_activity(self, frame: Frame) -> None:
        for talker, evidence in zip(self.talkers, self._fit_weights(frame).tolist()[1:], strict=True):
            was_open = talker.activity.is_open
            self.outputs.record(talker.output, talker.activity.update(evidence, frame.time))
            frame.active[talker.slot] = talker.activity.is_open
            if talker.activity.is_open and not was_open:
                for earlier in self._latest(self._frames_in(self._tuning.activity.lead_seconds)):
                    earlier.active[talker.slot] = True

    def _learn(self, frames: list[Frame]) -> None:
        """Update the classes that are active in these frames."""
        if frames:
            active = np.array([frame.active for frame in frames])
            weights = self._weights.gated(np.array([frame.weights for frame in frames]), active)
            slots = np.flatnonzero(active.any(0))
            if self._mixture.spans is not self._arrivals.aperture.spans:
                self._mixture.set_spans(self._arrivals.aperture.spans)
            self._steer_priors(slots)
            self._mixture.fit(*stacked(frames), slots, np.ascontiguousarray(weights[:, slots]))

    def _separate(self, frame: Frame, microphones: np.ndarray, voices: np.ndarray) -> None:
        speaking = {row: talker for row, talker in enumerate(self.talkers, 1) if frame.active[talker.slot]}
        self._filter.prepare([talker.slot for talker in speaking.values()])
        self.sounding = [talker.output - 1 for talker in speaking.values()]
        if speaking:
            likelihoods = frame.likelihoods
            if self._lookahead or likelihoods is None:  # the model has learned more since
                likelihoods = self._mixture.likelihoods(frame.tiled, frame.presence, self._slots)
            shares = posteriors(likelihoods, self._weights.gated(frame.weights, frame.active)[None, self._slots])[0]
            for row, talker in speaking.items():
                self._filter.apply(talker.slot, frame.tiled[0], shares[row], microphones, voices[talker.output - 1])

    def _steer_priors(self, slots: np.ndarray) -> None:
        """Move these classes' priors to their tracks. A class forgets as far as its talker has moved."""
        tuning = self._tuning.mixture
        for talker in (each for each in self.talkers if each.slot in slots):
            delays = talker.track.delays_at(self._time)
            angle = rms(difference(delays, talker.learned_at)) / self._arrivals.aperture.delay_per_radian(delays)
            if angle > radians(tuning.least_move_deg):
                self._mixture.decay(talker.slot, exp(-angle / radians(tuning.move_memory_deg)))
                talker.learned_at = delays
            self._mixture.set_prior(talker.slot, delays)
        self._mixture.invert(slots)

    def _rebuild(self) -> None:
        """Derive all classes anew, after the talkers or the statistics have changed."""
        self._slots = np.array([NOISE, *(talker.slot for talker in self.talkers)])
        self._mixture.set_spans(self._arrivals.aperture.spans)
        self._steer_priors(self._slots)

    def _roll_back(self, earlier: Statistics | None) -> None:
        """The talkers keep their tracks and outputs. A class that was empty is learned again within a second."""
        self._tracker.drop_candidates()
        self._mixture.set_statistics(earlier)
        self._rebuild()

    @property
    def _time(self) -> float:
        return self._history[-1].time if self._history else 0

    def _latest(self, count: int) -> list[Frame]:
        return list(islice(reversed(self._history), count))[::-1]

    def _frames_in(self, seconds: float) -> int:
        return max(1, round(seconds / self._frame_seconds))
