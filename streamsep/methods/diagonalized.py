"""What FastMNMF, ILRMA and AuxIVA share: a diagonalizer Q for each bin, over a low-rank model of |Q x|^2."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from streamsep.kernels import diagonalizer, lowrank
from streamsep.kernels.anchor import anchors_at, follow_scaling
from streamsep.kernels.covariances import add_covariances
from streamsep.kernels.jit import size
from streamsep.kernels.packing import pack, pack_into, unpack
from streamsep.kernels.parallel import in_parallel, in_pieces
from streamsep.kernels.tiles import (
    LANES,
    aligned,
    either_order,
    empty,
    empty_frames,
    lane_mask,
    tile_count,
    to_tiles,
    zeros,
)
from streamsep.methods import nmf
from streamsep.methods.base import FRAMES_AT_ONCE, Frames, Model, Report, Spectrogram, frame_count
from streamsep.methods.guide import recording_envelopes
from streamsep.settings import Settings

_FIRST_UPDATES = 4
_STEERED_UPDATES = 2
# At 48 kHz most bins hold little but noise, and would outvote the rest on when each source sounds.
_SPEECH_HZ, _TREBLE_WEIGHT = 8000, 0.01
_GUIDE_BIN_BYTES, _GUIDE_FRAME_BYTES = 20, 2048  # at most
_HELD_SHARE = 0.1  # of full-batch iterations


def spectra_of(frames: Frames) -> np.ndarray:
    """As kernels take them."""
    return either_order(frames["spectra"])


def power_of(frames: Frames) -> np.ndarray:
    """As kernels take it."""
    return either_order(frames["power"])


class Diagonalized(Model):
    """Frames hold `spectra`, `power` and `activations`, in the layouts of kernels/lowrank.py.

    A subclass gives the bases and gains, and updates them. Its variance has `groups` terms of `rank` bases each.
    """

    def __init__(self, settings: Settings, groups: int, rank: int) -> None:
        super().__init__(settings)
        channels = settings.channels
        self.tiles = tile_count(settings.bins)
        self.shape = (size(channels), size(groups), size(rank))
        identity = np.eye(channels, dtype=np.complex64)[..., None].repeat(settings.bins, -1)
        weights = to_tiles(np.where(settings.frequencies > _SPEECH_HZ, _TREBLE_WEIGHT, 1))
        weights *= lane_mask(settings.bins)
        self.parameters = {"diagonalizer": to_tiles(identity), "weights": weights}
        self.statistics = {"frames": np.zeros(1)}
        pairs = channels * (channels + 1) // 2 * settings.streaming  # full batch has no past, and never absorbs
        self.statistics["covariances"] = zeros((self.tiles, pairs, channels, 2, LANES))
        self.parameters["anchors"] = zeros((self.tiles, 2 * settings.streaming, channels, channels, 2, LANES))
        self._inverse: tuple[np.ndarray, np.ndarray] | None = None
        self._covariance_decay = 1.0  # what `retire` leaves to `absorb`

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        channels = settings.channels
        if settings.streaming or cls.start_copies_spectra(settings):
            return super().bytes_needed(settings, frames) + 8 * settings.bins * channels**3 * settings.streaming
        pieces = super().bytes_needed(settings, FRAMES_AT_ONCE * settings.threads)
        activations = 4 * settings.sources * settings.bases
        return pieces + frames * (settings.bins * (12 * channels + _GUIDE_BIN_BYTES) + _GUIDE_FRAME_BYTES + activations)

    @classmethod
    def start_copies_spectra(cls, settings: Settings) -> bool:
        """If not, full batch holds little more than the frames themselves."""
        return False

    @abstractmethod
    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Tiled bases (tiles, groups, rank) and gains (tiles or 1, groups, channels)."""

    def admit(self, spectra: Spectrogram, earlier: Frames | None) -> Frames:
        frames = self.blank_frames(spectra)
        self.update_activations(frames, _FIRST_UPDATES, is_mm=False)
        return frames

    def blank_frames(self, spectra: Spectrogram) -> Frames:
        """Frames with all activations at one."""
        channels, groups, rank = map(len, self.shape)
        count, by_tile = len(spectra), not self.settings.streaming  # a stream's frames go into its window
        frames = {
            "spectra": empty_frames((count, self.tiles, channels, 2, LANES), by_tile),
            "power": empty_frames((count, self.tiles, channels, LANES), by_tile),
            "activations": np.ones((count, groups, rank), np.float32),
        }
        tiled = frames["spectra"]
        in_pieces(self.settings.threads, count, FRAMES_AT_ONCE, lambda span: pack_into(tiled[span], spectra[span]))
        self.project(frames)
        return frames

    def steer(self, frames: Frames, envelopes: np.ndarray) -> None:
        """For flat bases, and a group for each source; any further groups keep their activations."""
        frames["activations"][:, : envelopes.shape[1]] = envelopes[..., None] / len(self.shape[2])
        for _ in range(_STEERED_UPDATES):
            self.update_diagonalizer(frames)

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        frames = self.admit(recording, None)
        envelopes = recording_envelopes(frames["spectra"], self.settings) if self.about.steerable else None
        if envelopes is not None:
            self.steer(frames, envelopes)
        return self.run_iterations(frames, report, int(_HELD_SHARE * self.settings.iterations * self.about.steerable))

    def absorb(self, frames: Frames) -> None:
        past = self.statistics
        if not self.settings.streaming:
            raise RuntimeError("A full-batch model keeps no statistics.")
        if not past["frames"][0]:
            self.parameters["anchors"][:] = anchors_at(self.parameters["diagonalizer"])
        past["frames"] += frame_count(frames)
        data = spectra_of(frames), *self.variance_terms(frames), self.parameters["anchors"], past["covariances"]
        self.across_tiles(add_covariances, *data, self._covariance_decay, self.shape)
        self._covariance_decay = 1.0

    def retire(self, frames: Frames, decay: float) -> None:
        """The covariances outgrow every cache, so they decay in the same pass that adds to them."""
        for name, sums in self.statistics.items():
            if name != "covariances":
                sums *= decay
        self._covariance_decay = decay
        self.absorb(frames)

    def rehearse(self, spectra: np.ndarray) -> None:
        super().rehearse(spectra)
        self.scale_diagonalizer(np.ones(1))

    def cost(self, frames: Frames) -> float:
        weights = self.parameters["weights"]
        misfit = lowrank.misfit(power_of(frames), *self.variance_terms(frames), weights, self.shape)
        volume = np.sum(self.inverse()[1] * weights, dtype=np.float64)
        return float((misfit / frame_count(frames) - volume) / weights.sum(dtype=np.float64))

    def kept_for_filtering(self, frames: Frames) -> Frames:
        return {"activations": frames["activations"]}

    def separate(self, frames: Frames, spectra: np.ndarray, microphones: Sequence[int]) -> np.ndarray:
        bases, activations, gains = self.variance_terms(frames)
        return self.wiener_filter(spectra, bases, activations[-len(spectra) :], gains, microphones, self.shape)

    def wiener_filter(
        self,
        spectra: np.ndarray,
        bases: np.ndarray,
        activations: np.ndarray,
        gains: np.ndarray,
        microphones: Sequence[int],
        shape: lowrank.Shape,
    ) -> np.ndarray:
        """One output for each group of these variance terms."""
        separated = empty((len(spectra), self.tiles, len(shape[1]), len(microphones), 2, LANES))
        spatial = pack(spectra, self.settings.threads), self.parameters["diagonalizer"], self.inverse()[0]
        wanted = np.array(microphones, np.int64)
        self.across_tiles(diagonalizer.wiener_filter, *spatial, bases, activations, gains, wanted, separated, shape)
        return unpack(separated, self.settings.bins, self.settings.threads)

    def inverse(self) -> tuple[np.ndarray, np.ndarray]:
        """Tiled Q^-1 and log |det Q|^2, kept until `diagonalizer_changed`."""
        if self._inverse is None:
            matrices = self.parameters["diagonalizer"]
            self._inverse = zeros(matrices.shape), zeros((self.tiles, LANES))
            self.across_tiles(diagonalizer.invert, matrices, *self._inverse)
        return self._inverse

    def snapshot(self) -> Self:
        self.inverse()  # here, rather than on the audio's thread
        return super().snapshot()

    def diagonalizer_changed(self) -> None:
        self._inverse = None

    def variance_terms(self, frames: Frames) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        bases, gains = self.factors()
        return bases, frames["activations"], gains

    def across_tiles(self, function: Callable[..., None], *arguments: Any) -> None:
        in_parallel(self.settings.threads, self.tiles, function, *arguments)

    def project(self, frames: Frames) -> None:
        matrices = self.parameters["diagonalizer"]
        self.across_tiles(diagonalizer.project, spectra_of(frames), matrices, power_of(frames), self.shape[0])

    def update_activations(self, frames: Frames, repeats: int = 1, is_mm: bool = True) -> None:
        arguments = power_of(frames), *self.variance_terms(frames), self.parameters["weights"], repeats, is_mm
        in_parallel(self.settings.threads, frame_count(frames), lowrank.update_activations, *arguments, self.shape)

    def update_diagonalizer(self, frames: Frames) -> None:
        data = spectra_of(frames), power_of(frames), self.parameters["diagonalizer"], *self.variance_terms(frames)
        self.across_tiles(diagonalizer.update_diagonalizer, *data, *self.memory(frames), self.shape)
        self.diagonalizer_changed()

    def scale_diagonalizer(self, amplitudes: np.ndarray) -> None:
        """Multiply Q's rows by what broadcasts to (tiles, channels, LANES), and the past variances by its square."""
        matrices = self.parameters["diagonalizer"]
        amplitudes = aligned(np.broadcast_to(amplitudes, (*matrices.shape[:2], LANES)), np.float32)
        matrices *= amplitudes[:, :, None, None]
        self.diagonalizer_changed()
        self.across_tiles(follow_scaling, amplitudes, *self._past())

    def memory(self, frames: Frames) -> tuple[np.ndarray, np.ndarray, float]:
        """The anchors, the past covariances, and the count of past and present frames."""
        return *self._past(), float(self.statistics["frames"][0]) + frame_count(frames)

    def _past(self) -> tuple[np.ndarray, np.ndarray]:
        covariances = self.statistics["covariances"]
        return self.parameters["anchors"], covariances if self.statistics["frames"][0] else covariances[:, :0]

    def update_bases(self, frames: Frames, past: np.ndarray) -> None:
        """The MM update of the bases that `factors` gives, in place; see nmf.py for `past`."""
        bases, activations, gains = self.variance_terms(frames)
        gradients = empty((2, *bases.shape))

        def update(first: int, last: int) -> None:
            lowrank.basis_gradients(first, last, power_of(frames), bases, activations, gains, gradients, self.shape)
            lowrank.update_bases(first, last, bases, gradients, past, nmf.FLOOR)

        self.across_tiles(update)

    def basis_gradients(self, frames: Frames) -> np.ndarray:
        return self._gradients(lowrank.basis_gradients, frames, len(self.shape[2]))

    def gain_gradients(self, frames: Frames) -> np.ndarray:
        return self._gradients(lowrank.gain_gradients, frames, len(self.shape[0]))

    def _gradients(self, function: Callable[..., None], frames: Frames, columns: int) -> np.ndarray:
        gradients = empty((2, self.tiles, len(self.shape[1]), columns, LANES))
        self.across_tiles(function, power_of(frames), *self.variance_terms(frames), gradients, self.shape)
        return gradients
