"""What is kept of a conversation's latest frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamsep.conversation.speech.floor import NoiseFloor
from streamsep.simd.packing import channel_powers, pack
from streamsep.simd.tiles import LANES, Complexes, Reals


@dataclass
class Frame:
    time: float  # seconds
    spectra: np.ndarray  # complex64 (1, M, bins)
    tiled: Complexes  # the same, (1, tiles, M)
    presence: Reals  # (1, tiles): each bin's speech presence probability
    snr: np.ndarray  # (tiles * LANES,): each bin's power over the noise floor; zero while that is unknown
    weights: np.ndarray  # (slots,): the mixture weights
    active: np.ndarray  # (slots,) bool; it may be corrected while the frame is kept
    echo: np.ndarray | None  # (M + loopbacks, bins): what was cancelled in each microphone, then the loopback
    likelihoods: Reals | None = None  # (1, classes, tiles), under the model of the frame's own time
    is_withheld: bool = False  # from the block's update, since it may hold a talker who has no class yet
    is_unwanted: bool = False  # its sound may well come from outside the zones, or from a muted talker
    has_talker_without_output: bool = False  # who is speaking in it


def new_frame(spectra: np.ndarray, time: float, echo: np.ndarray | None, floor: NoiseFloor, slots: int) -> Frame:
    """With only the noise active. The `floor` learns from it."""
    tiled, active = pack(spectra), np.zeros(slots, bool)
    power, active[0] = np.empty((*tiled.shape[:2], LANES), np.float32), True
    channel_powers(tiled, power)
    presence = floor.update(power.ravel()).reshape(power.shape)
    snr = power.ravel() / floor.level if floor.level[0] else np.zeros_like(floor.level)
    return Frame(time, spectra, tiled, presence, snr, np.zeros(slots, np.float32), active, echo)


def stacked(frames: Sequence[Frame]) -> tuple[Complexes, Reals]:
    """The frames' `tiled` and `presence`, with time as axis 0."""
    return np.concatenate([frame.tiled for frame in frames]), np.concatenate([frame.presence for frame in frames])
