"""A source that the model knows: a talker, or a source of noise such as a keyboard."""

from dataclasses import dataclass

import numpy as np

from streamsep.conversation.speech.activity import Activity
from streamsep.conversation.speech.voicing import Voicing
from streamsep.conversation.tracks.track import Track

NOISE_SOURCE = -1  # in place of an output: it has a class only so that no talker's class learns its sound
EXCLUDED = -2  # likewise, for a talker whom the zones keep out


@dataclass(eq=False)
class Source:
    track: Track  # where it is
    slot: int  # its class in the mixture
    output: int  # its number for the user, from 1; UNASSIGNED for a talker who found none free; or as above
    activity: Activity
    voicing: Voicing
    learned_at: np.ndarray  # the delays at which its class was learned
    admitted: float  # seconds
    speaker: str | None = None  # their label, from when they first have an output
    former_output: int | None = None
    is_muted: bool = False
    microphone: int = 0  # at which its voice is given

    @property
    def is_talker(self) -> bool:
        return self.output != NOISE_SOURCE

    @property
    def is_silenced(self) -> bool:
        """A talker whose voice is known, and is to be on no output at all."""
        return self.is_muted or self.output == EXCLUDED
