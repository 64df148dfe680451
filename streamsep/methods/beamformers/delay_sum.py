"""Delay-and-sum beams with a Wiener post-filter, the baseline of Carabias-Orti et al. 2018."""

from dataclasses import replace

from streamsep.methods.beamformers.model import ABOUT, Beamformer, Frames


class DelaySum(Beamformer):
    """y = a^H x / M, times that beam's share of all beams' power in the bin."""

    about = replace(ABOUT, good_for="A cheap baseline for wide arrays and talkers far apart", frame_ms=128)
    post_filter = True

    def cost(self, frames: Frames) -> float:
        """The share of the power that a beam rejects."""
        return 1 - self.beam_share(frames)
