"""A source that the model knows: a talker, or a source of noise such as a keyboard."""

from dataclasses import dataclass

import numpy as np

from streamsep.conversation.speech.activity import Activity
from streamsep.conversation.speech.voicing import Voicing
from streamsep.conversation.tracks.track import Track

NOISE_SOURCE = -1  # in place of an output: it has a class only so that no talker's class learns its sound


@dataclass(eq=False)
class Source:
    track: Track  # where it is
    slot: int  # its class in the mixture
    output: int  # its number for the user, from 1; UNASSIGNED for a talker who found none free; or NOISE_SOURCE
    activity: Activity
    voicing: Voicing
    learned_at: np.ndarray  # the delays at which its class was learned
    microphone: int = 0  # at which its voice is given

    @property
    def is_talker(self) -> bool:
        return self.output != NOISE_SOURCE
