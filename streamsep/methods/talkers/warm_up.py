"""Run every kernel that a conversation needs, so that none compiles mid-stream."""

import numpy as np

from streamsep.localization.talkers.place import Place
from streamsep.localization.talkers.roster import Roster
from streamsep.methods.talkers.conversation import Conversation
from streamsep.methods.talkers.voices import Voices
from streamsep.settings import Settings


def warm_up(settings: Settings) -> None:
    """On a made-up talker who grows ever louder, so that every frame is an onset."""
    delays = np.zeros(settings.channels)
    conversation = Conversation(settings, settings.hop, Roster(settings.sources, [Place(delays, 0, 0)]))
    conversation.floor.start_from(np.full_like(conversation.floor.level, 1e-6))
    frames = [
        conversation.hear(np.full((1, settings.channels, settings.bins), 1 + number, np.complex64), 0)
        for number in range(conversation.direct_sound.segment_frames)
    ]
    frame = frames[-1]
    frame.active[1] = True
    conversation.mixture.learn(frame.tiled, frame.presence, conversation.classes, frame.priors[None, :2])
    Voices(settings, settings.hop, conversation, False).filter(frame, np.zeros(1, int))
