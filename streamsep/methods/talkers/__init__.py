"""The method for conversations: it finds the talkers, says who speaks when, and gives each one without the noise.

    conversation   learns from each frame, with the modules below and localization/talkers/
    floor          the noise floor, and each bin's speech *presence* above it
    mixture        the spatial model: a complex angular central Gaussian for the noise and for each talker
    levels         how much louder some microphones are, which shapes the mixture's priors
    shares         each frame's mixture weights, and the evidence for each talker in it
    verification   whether a new source is a talker
    activity       when each talker speaks
    voices         the filter: an MVDR beamformer, then a mask

docs/methods/talkers.md follows the steps, and offline/reference/talkers.py has their equations.
"""

from streamsep.methods.base import About, Method
from streamsep.settings import Settings


class Talkers(Method):
    """It is no `Model`, because the number of sources changes: pipeline/talker_path.py drives it."""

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
