"""The method for conversations: it finds the talkers, says who speaks when, and gives each one without the noise.

`conversation` learns from each frame, and `voices` filters with what it has learned. docs/methods/talkers.md follows
the steps, and offline/talkers.py has their equations.
"""

from streamsep.methods.base import About, Method
from streamsep.settings import Settings


class Talkers(Method):
    about = About(
        good_for="Conversations in real rooms: counts the talkers, says who spoke when, and leaves out the noise",
        finds_talkers=True,
        frame_by_frame=True,
        frame_ms=48,
        overlap=3,
        block_iterations=1,
        batch_iterations=2,
    )

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        """Whatever the length: it keeps a few seconds of frames, and some matrices for each class."""
        kept = settings.frames_in(4) + settings.block_frames
        return settings.bins * settings.channels * (24 * kept + 32 * (settings.sources + 3) * settings.channels)
