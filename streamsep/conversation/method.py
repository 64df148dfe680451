"""The method `talkers`, as the list of methods and the pipeline see it."""

import numpy as np

from streamsep.conversation.config import TUNING
from streamsep.conversation.engine import Conversation
from streamsep.conversation.parts import Parts
from streamsep.conversation.regrouped import Regrouped
from streamsep.conversation.speech.voicing import Voicing
from streamsep.conversation.stream import TalkerPath
from streamsep.conversation.tracks.track import Track
from streamsep.conversation.two_passes import TwoPasses
from streamsep.methods.base import About, Method
from streamsep.pipeline.driver import Driver
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.learning.handover import IsCompiled
from streamsep.pipeline.offline_path import OfflinePath
from streamsep.settings import Settings


class Talkers(Method, Driver):
    """It is no `Model`, because the number of sources changes, so it is its own `Driver`."""

    about = About(
        good_for="Conversations in real rooms: counts the talkers, says who spoke when, and leaves out the noise",
        needs="2 or more microphones, or one to keep all the speech as one source",
        least_microphones=1,
        finds_talkers=True,
        frame_by_frame=True,
        frame_ms=48,
        overlap=3,
        block_iterations=1,
        batch_iterations=2,
    )
    offline_path: type[OfflinePath] = TwoPasses

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        """Whatever the length: it keeps a few seconds of frames, and some matrices for each class."""
        kept = settings.frames_in(4) + settings.block_frames
        return settings.bins * settings.channels * (24 * kept + 32 * (settings.sources + 7) * settings.channels)

    @classmethod
    def for_settings(cls, settings: Settings) -> type[Driver]:
        return _TalkersByVoice if settings.voices else cls

    @staticmethod
    def stream_path(settings: Settings, health: Health, realtime: bool, is_compiled: IsCompiled) -> TalkerPath:
        """Without a stated latency, it looks one block ahead."""
        hop, ahead = settings.hop, settings.block_frames
        if settings.latency is not None:
            allowed = int(settings.latency * settings.rate / 1000 + 1e-6)
            hop = min(hop, allowed // 2)
            ahead = min(allowed // hop - 2, round(TUNING.hindsight.lookahead_seconds * settings.rate / hop))
        return TalkerPath(settings, health, hop, ahead)

    @staticmethod
    def warm_up(settings: Settings) -> None:
        """On a made-up talker who grows ever louder, so that every frame is an onset."""
        parts = Parts.usual(settings, settings.hop)
        parts.floor.reset(np.full_like(parts.floor.level, 1e-6))
        conversation = Conversation(settings, settings.hop, parts)
        talker = conversation.admit(Track(np.zeros(settings.channels), np.ones(settings.channels), 0, TUNING.motion))
        Voicing(settings.frequencies, 1, TUNING.speech).update(parts.floor.level, parts.floor.level)
        noise = (
            np.random.default_rng(0)
            .standard_normal((1, settings.channels, 2 * settings.bins), np.float32)
            .view(np.complex64)
        )
        for number in range(1 + settings.frames_in(TUNING.arrivals.segment_seconds)):
            conversation.step((1 + number) * noise, 0, None, None, False)
            conversation.credit_first_words(talker, 0)

    warm_up_offline = warm_up


class _TalkersByVoice(Talkers):
    offline_path = Regrouped
