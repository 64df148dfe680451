"""Learning a conversation frame by frame: who is there, who speaks now, and how each of them reaches the array."""

from collections import deque
from itertools import islice
from math import exp, radians

import numpy as np

from streamsep.localization.talkers.direct_sound import DirectSound
from streamsep.localization.talkers.place import difference, size
from streamsep.localization.talkers.roster import Roster
from streamsep.methods.talkers.activity import Activity
from streamsep.methods.talkers.floor import NoiseFloor
from streamsep.methods.talkers.frames import Frame, priors_of, stacked
from streamsep.methods.talkers.mixture import Mixture
from streamsep.methods.talkers.shares import Shares
from streamsep.methods.talkers.verification import FeatureMeter, Verification
from streamsep.settings import Settings
from streamsep.simd.packing import channel_powers, pack
from streamsep.simd.tiles import LANES, tile_count
from streamsep.turns import TurnNews

LEAD_SECONDS = 0.15  # of frames before a gate opens that count as the talker's, if they have not been filtered yet
KEPT_SECONDS = 2.5  # enough for a new source's slowest syllable
RECALL_SECONDS = 1.2  # how far back a new talker's first words are looked for
FIRST_LEARNED_SECONDS = 0.5  # of those, that their class learns from
UNNOTICED_SECONDS = 0.2  # of a new talker's speech before their first arrival
NOISE_KEPT = 0.1  # of the noise's class, when it turns out to have learned a talker
DOUBTED_SECONDS = 2.5  # for which a microphone's fault may have gone unnoticed
SETTLING_SECONDS = 0.2  # after a microphone is back, for which frames may still hold its silence
LEAST_MOVE = radians(6)
FORGOTTEN_MOVE = radians(12)  # over which what was learned of a talker fades


class Conversation:
    """Talker n is class n of the mixture, and `roster.talkers[n - 1]`."""

    def __init__(self, settings: Settings, hop: int, roster: Roster) -> None:
        self._frame_seconds = hop / settings.rate
        self._block_frames = self._frames_in(settings.block / 1000)
        self._tiles, self._room = tile_count(settings.bins), 1 + settings.sources
        self._only_noise = np.arange(self._room) == 0
        self.roster = roster
        self.floor = NoiseFloor(self._tiles * LANES, self._frame_seconds)
        self.direct_sound = DirectSound(settings, hop)
        self.mixture = Mixture(settings, hop)
        self._shares = Shares(settings, self.mixture)
        self._meter = FeatureMeter(settings, hop)
        self._learned_at: dict[int, np.ndarray] = {}  # each talker's delays when their class last faded
        self._activities: list[Activity] = []
        self._frames: deque[Frame] = deque(maxlen=max(self._block_frames, self._frames_in(KEPT_SECONDS)))
        self._heard = self._settled_at = 0  # in frames
        self.classes = np.arange(1)  # those in use
        self.news: list[TurnNews] = []  # for the caller to take away
        self.unlearned_blocks = 0
        self._is_closed = False
        self.renew()

    @property
    def active(self) -> list[bool]:
        return [activity.is_open for activity in self._activities]

    def renew(self) -> None:
        """Bring all that is derived up to date, after the roster or the mixture was changed from outside."""
        self.classes = np.arange(1 + len(self.roster.talkers))
        del self._activities[len(self.roster.talkers) :]
        new = self.classes[1 + len(self._activities) :].tolist()
        self._activities += [Activity(talker, self._frame_seconds) for talker in new]
        self.mixture.set_spans(self.direct_sound.aperture.spans)
        self._aim(self.classes)

    def inherit(self, earlier: "Conversation", classes: list[int], share: float) -> None:
        """Start from this share of what another has learned for these of its classes, which become the first here."""
        mixture, theirs = self.mixture, earlier.mixture
        for own, other in (mixture.sums, theirs.sums), (mixture.covariances, theirs.covariances):
            own[: len(classes)] = share * other[classes]
        mixture.seconds[: len(classes)] = share * theirs.seconds[classes]
        mixture.levels = theirs.levels
        mixture.levels.use(mixture.usable)
        self.floor.start_from(earlier.floor.level)
        self.direct_sound = earlier.direct_sound
        self.renew()

    def hear(self, spectra: np.ndarray, time: float, echo: np.ndarray | None = None, shed: bool = False) -> Frame:
        """Take in one frame (1, M, bins), with zeros for the channels that the mixture leaves out. See `Frame.echo`."""
        tiled, power = pack(spectra), np.empty((1, self._tiles, LANES), np.float32)
        channel_powers(tiled, power)
        presence = self.floor.presence(power.ravel()).reshape(power.shape)
        frame = Frame(time, spectra, tiled, presence, np.zeros(self._room, np.float32), self._only_noise.copy(), echo)
        if self._is_closed:
            self._shares.fit(frame, self.classes)
            frame.active[1 : len(self.classes)] = self.active
            return frame
        self._frames.append(frame)
        self._heard += 1
        if self._heard % self.direct_sound.segment_frames == 0 and self._heard > self._settled_at:
            segment = self._latest(self.direct_sound.segment_frames)
            tiled, presence = stacked(segment)
            self.mixture.hear_levels(tiled, presence)
            if self.roster.is_listening:
                self._locate(segment, tiled, self.mixture.beyond_noise(tiled, presence), time)
        self._mark_active(frame, self._shares.fit(frame, self.classes).tolist())
        if self._heard % self._block_frames == 0:
            self.unlearned_blocks += shed
            if not shed:
                self._learn([each for each in self._latest(self._block_frames) if not each.is_disputed])
        return frame

    def doubt_recent_talkers(self, time: float) -> None:
        """A channel has turned out to be faulty or inverted, so whoever was found of late may be misplaced."""
        self.roster.forget_candidates()
        for index in self.roster.doubt_since(time - DOUBTED_SECONDS):
            self.mixture.fade(index + 1, 0)
        self.renew()

    def doubt_young_noise(self) -> None:
        """A channel has turned out to be noisy or inverted, which may have shaped all that is known of the noise."""
        if self.mixture.seconds[0] < DOUBTED_SECONDS:
            self.floor = NoiseFloor(self._tiles * LANES, self._frame_seconds)
            self.mixture.fade(0, 0)
            self.direct_sound.forget_background()

    def let_settle(self) -> None:
        """A microphone is back. Its delays and its level are not measured just yet."""
        self._settled_at = self._heard + self._frames_in(SETTLING_SECONDS)

    def hear_silence(self, time: float) -> None:
        """For a frame of digital silence, which teaches nothing, not even the noise floor."""
        if not self._is_closed:
            self.news += filter(None, [activity.hear(0, time) for activity in self._activities])

    def finish(self, time: float) -> None:
        """End every turn."""
        self.news += filter(None, [activity.end(time) for activity in self._activities])

    def close(self, time: float) -> None:
        """The input has ended. Frames that only pad it are filtered like the last real one, and teach nothing."""
        self.finish(time)
        self._is_closed = True

    def _mark_active(self, frame: Frame, evidence: list[float]) -> None:
        for talker, activity in enumerate(self._activities, 1):
            was_open = activity.is_open
            if news := activity.hear(evidence[talker], frame.time):
                self.news.append(news)
            frame.active[talker] = activity.is_open
            if activity.is_open and not was_open:
                for earlier in self._latest(self._frames_in(LEAD_SECONDS)):
                    earlier.active[talker] = True

    def _locate(self, frames: list[Frame], spectra: np.ndarray, presence: np.ndarray, time: float) -> None:
        direct_sound = self.direct_sound
        if arrival := direct_sound.arrival(spectra, presence, self.mixture.usable):
            verifier = Verification(
                self._frames,
                frames,
                self.classes,
                self.mixture,
                self._shares,
                self._meter,
                self.floor.level,
                direct_sound,
            )
            heard = self.roster.hear(arrival, time, direct_sound.aperture.radian(arrival.delays), verifier)
            self.mixture.has_machine = bool(self.roster.machines)
            for frame in frames:
                frame.is_disputed = heard.is_disputed or heard.talker is not None
            if heard.talker is not None:
                if heard.was_noise:
                    self.mixture.fade(0, NOISE_KEPT)
                self._take_in(heard.talker + 1, heard.since, time)

    def _take_in(self, talker: int, since: float, time: float) -> None:
        """Give a talker at a new place the frames in which they were still a candidate."""
        self.renew()
        start = max(since - UNNOTICED_SECONDS, time - RECALL_SECONDS)
        self._activities[talker - 1].confirm(start, time)
        frames = [frame for frame in self._frames if frame.time >= start]
        evidence = np.mean([self._shares.fit(frame, self.classes) for frame in frames], 0)
        for other, activity in enumerate(self._activities, 1):
            if other != talker:
                activity.reconsider(start, evidence[other])
        for frame in frames:
            frame.active[talker] = True
        self._learn(frames[-self._frames_in(FIRST_LEARNED_SECONDS) :])

    def _learn(self, frames: list[Frame]) -> None:
        if frames:
            priors = priors_of(np.array([each.shares for each in frames]), np.array([each.active for each in frames]))
            classes = np.flatnonzero(priors.any(0))
            if self.mixture.spans is not self.direct_sound.aperture.spans:
                self.mixture.set_spans(self.direct_sound.aperture.spans)
            self._aim(classes)
            self.mixture.learn(*stacked(frames), classes, np.ascontiguousarray(priors[:, classes]))

    def _aim(self, classes: np.ndarray) -> None:
        for talker in classes[1:].tolist():
            delays = self.roster.delays_of(talker - 1, self._frames[-1].time if self._frames else 0)
            moved = size(difference(delays, self._learned_at.setdefault(talker, delays)))
            if (angle := moved / self.direct_sound.aperture.radian(delays)) > LEAST_MOVE:
                self.mixture.fade(talker, exp(-angle / FORGOTTEN_MOVE))
                self._learned_at[talker] = delays
            self.mixture.aim(talker, delays)
        self.mixture.refresh(classes)

    def _latest(self, count: int) -> list[Frame]:
        return list(islice(reversed(self._frames), count))[::-1]

    def _frames_in(self, seconds: float) -> int:
        return max(1, round(seconds / self._frame_seconds))
