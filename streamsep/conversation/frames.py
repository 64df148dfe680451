"""What is kept of a conversation's latest frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamsep.conversation.speech.floor import NoiseFloor
from streamsep.pipeline.frontend.conditioning import SILENT_POWER
from streamsep.settings import Settings
from streamsep.simd.flat import flat_reals
from streamsep.simd.jit import kernel
from streamsep.simd.lanes import abs2, lane_sum
from streamsep.simd.tiles import LANES, Complexes, Reals, empty, tile_count
from streamsep.simd.views import complexes

_LONGEST_BATCH = 64  # frames, since one that is still kept holds on to all of its batch


class _Batch:
    """The arrays of successive frames. Each row is filled once, so a frame stays whole for as long as it is kept."""

    def __init__(self, frames: int, tiles: int, channels: int, slots: int) -> None:
        self.tiled = empty((frames, tiles, channels, 2, LANES))
        self.presence, self.snr = empty((frames, tiles, LANES)), empty((frames, tiles * LANES))
        self.weights = np.zeros((frames, slots), np.float32)


@dataclass(slots=True, eq=False)
class Frame:
    time: float  # seconds
    spectra: np.ndarray  # complex64 (1, M, bins)
    tiled: Complexes  # the same, (1, tiles, M)
    presence: Reals  # (1, tiles): each bin's speech presence probability
    snr: np.ndarray  # (tiles * LANES,): each bin's power over the noise floor; zero while that is unknown
    weights: np.ndarray  # (slots,): the mixture weights
    active: set[int]  # slots; they may be corrected while the frame is kept
    echo: np.ndarray | None  # (M + loopbacks, bins): what was cancelled in each microphone, then the loopback
    batch: _Batch
    row: int  # in that
    is_withheld: bool = False  # from the block's update, since it may hold a talker who has no class yet
    is_unwanted: bool = False  # its sound may well come from outside the zones, or from a muted talker
    has_talker_without_output: bool = False  # who is speaking in it


@kernel
def tile_frame(spectra: np.ndarray, tiled: Complexes, power: np.ndarray) -> bool:
    """Pack one frame (1, M, bins), and fill in each bin's mean `power`. Returns whether it is digital silence."""
    _, channels, bins = spectra.shape
    whole = bins // LANES
    for m in range(channels):
        for tile in range(whole):
            for lane in range(LANES):
                value = spectra[0, m, np.uint64(tile * LANES + lane)]
                tiled[0, tile, m, 0, lane], tiled[0, tile, m, 1, lane] = value.real, value.imag
        for f in range(whole * LANES, len(power)):
            value = spectra[0, m, min(f, bins - 1)]
            tiled[0, whole, m, 0, f % LANES], tiled[0, whole, m, 1, f % LANES] = value.real, value.imag
    x, means, total = complexes(tiled), flat_reals(power), 0.0
    for tile in range(len(means)):
        summed = 0.0
        for m in range(channels):
            summed += abs2(x[0, tile, m])
        means[tile] = summed / channels
        total += means[tile]
    return not lane_sum(total) > SILENT_POWER * bins


class FrameMaker:
    """It puts a block's frames side by side in memory, so that `stacked` seldom has to copy them."""

    def __init__(self, settings: Settings, block_frames: int, slots: int, floor: NoiseFloor) -> None:
        tiles = tile_count(settings.bins)
        self._sizes = min(block_frames, _LONGEST_BATCH), tiles, settings.channels, slots
        self._batch, self._row = _Batch(*self._sizes), 0
        self._floor, self._power = floor, empty((tiles * LANES,))

    def new_frame(self, spectra: np.ndarray, time: float, echo: np.ndarray | None) -> Frame | None:
        """With only the noise active. The floor learns from it. None for digital silence, which would pull it down."""
        if self._row == self._sizes[0]:
            self._batch, self._row = _Batch(*self._sizes), 0
        batch, row = self._batch, self._row
        tiled, presence, snr = batch.tiled[row : row + 1], batch.presence[row : row + 1], batch.snr[row]
        if tile_frame(spectra, tiled, self._power):
            return None
        self._floor.update(self._power, presence, snr)
        self._row = row + 1
        return Frame(time, spectra, tiled, presence, snr, batch.weights[row], {0}, echo, batch, row)


def stacked(frames: Sequence[Frame]) -> tuple[Complexes, Reals]:
    """The `tiled` and `presence` of frames that are in order, with time as axis 0. They are only to be read."""
    first, last = frames[0], frames[-1]
    if first.batch is last.batch and last.row - first.row == len(frames) - 1:
        rows = slice(first.row, last.row + 1)
        return first.batch.tiled[rows], first.batch.presence[rows]
    return np.concatenate([frame.tiled for frame in frames]), np.concatenate([frame.presence for frame in frames])
