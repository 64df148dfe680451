"""What FastMNMF, ILRMA and AuxIVA share: a diagonalizer Q for each bin, over a low-rank model of |Q x|^2.

cost = sum_t,f,m (|Q x|^2 / variance + log variance) - 2 T sum_f log |det Q|        (12) of Kamo et al. 2020
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from streamsep.methods.base import Model, Report, Spectrogram
from streamsep.methods.diagonalized.loops import diagonalizer, lowrank
from streamsep.methods.diagonalized.loops.anchor import Past, anchors_at, follow_scaling
from streamsep.methods.diagonalized.loops.covariances import add_covariances
from streamsep.methods.diagonalized.loops.lowrank import LowRank, Shape
from streamsep.nmf.updates import FIRST_UPDATES
from streamsep.records import FrameRecord, Record
from streamsep.settings import SPEECH_HZ, Settings
from streamsep.simd import tiles
from streamsep.simd.jit import size
from streamsep.simd.packing import pack, pack_into, unpack
from streamsep.simd.parallel import FRAMES_AT_ONCE, in_parallel, in_pieces
from streamsep.simd.tiles import LANES, Complexes, Reals, either_order, empty, empty_frames, to_tiles, zeros
from streamsep.starts.envelopes import recording_envelopes

BASES_SECONDS = 1.0  # spectra change with every word, so the bases forget much sooner than the room is forgotten
_STEERED_UPDATES = 2  # of Q, after the activations were set to the envelopes
_TREBLE_WEIGHT = 0.01  # at 48 kHz most bins hold little but noise, and would outvote the rest on when a source sounds
_FINDER_BIN_BYTES, _FINDER_FRAME_BYTES = 20, 2048  # the most that the start from delays takes


class Frames(FrameRecord):
    spectra: Complexes  # x, (T, tiles, M)
    power: Reals  # |Q x|^2, (T, tiles, M)
    activations: np.ndarray  # float32 (T, N, K)


class Parameters(Record):
    diagonalizer: Complexes  # Q, (tiles, M, M)
    weights: Reals  # (tiles,): how much each bin counts in the cost
    anchors: Complexes  # see `Past`


class Statistics(Record):
    frames: np.ndarray  # (1,); see `Past`
    covariances: Complexes


class Diagonalized(Model[Frames]):
    """A subclass gives the bases and the gains (`factors`), and says in what order all is updated (`iterate`)."""

    held_share = 0.1  # of full-batch iterations

    def __init__(self, settings: Settings, rank: int) -> None:
        """`rank` is the number of bases in each source's variance."""
        super().__init__(settings)
        channels, streaming = settings.channels, settings.streaming  # full batch has no past, so keeps none
        self.shape = Shape(size(channels), size(settings.sources), size(rank))
        treble = 1 if settings.undoes("treble") else _TREBLE_WEIGHT
        weights = to_tiles(np.where(settings.frequencies > SPEECH_HZ, treble, 1))
        weights *= tiles.lane_mask(settings.bins)
        identity = self.in_every_bin(np.eye(channels, dtype=np.complex64))
        anchors = zeros((self.tiles, 2 * streaming, channels, channels, 2, LANES))
        covariances = zeros((self.tiles, channels * (channels + 1) // 2 * streaming, channels, 2, LANES))
        self.parameters: Parameters = Parameters(diagonalizer=identity, weights=weights, anchors=anchors)
        self.statistics: Statistics = Statistics(frames=np.zeros(1), covariances=covariances)
        self._inverse: tuple[Complexes, Reals] | None = None  # of the present Q
        self._covariance_decay = 1.0  # what `retire` leaves to `absorb`

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        channels = settings.channels
        if settings.streaming or cls.start_copies_spectra(settings):
            return super().bytes_needed(settings, frames) + 8 * settings.bins * channels**3 * settings.streaming
        pieces = super().bytes_needed(settings, FRAMES_AT_ONCE * settings.threads)
        each_frame = settings.bins * (12 * channels + _FINDER_BIN_BYTES) + _FINDER_FRAME_BYTES
        return pieces + frames * (each_frame + 4 * settings.sources * settings.bases)

    @classmethod
    def start_copies_spectra(cls, settings: Settings) -> bool:
        """Whether a full batch starts from a copy of all spectra. If not, it holds little more than its frames."""
        return False

    @abstractmethod
    def factors(self, frames: Frames) -> LowRank:
        """The bases, these frames' activations and the gains, whose product is the variance of Q x."""

    def admit(self, spectra: Spectrogram, earlier: Frames | None) -> Frames:
        frames = self.blank_frames(spectra)
        self.update_activations(frames, FIRST_UPDATES, is_mm=False)
        return frames

    def blank_frames(self, spectra: Spectrogram) -> Frames:
        """Frames with all activations at one."""
        channels, sources, rank = map(len, self.shape[:3])
        count, by_tile = len(spectra), not self.settings.streaming  # a stream's frames go into its window
        tiled = empty_frames((count, self.tiles, channels, 2, LANES), by_tile)
        in_pieces(self.settings.threads, count, FRAMES_AT_ONCE, lambda span: pack_into(tiled[span], spectra[span]))
        power = empty_frames((count, self.tiles, channels, LANES), by_tile)
        frames = Frames(spectra=tiled, power=power, activations=np.ones((count, sources, rank), np.float32))
        self.project(frames)
        return frames

    def steer(self, frames: Frames, envelopes: np.ndarray) -> None:
        """With bases that are still flat, make each source's variance its envelope, and fit Q to that."""
        self.set_envelopes(frames, envelopes)
        for _ in range(_STEERED_UPDATES):
            self.update_diagonalizer(frames)

    def set_envelopes(self, frames: Frames, envelopes: np.ndarray) -> None:
        """Share out each source's power (T, N) among the activations of its bases."""
        frames.activations[:] = envelopes[..., None] / len(self.shape.rank)

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        """Start, and hold the bases for the first iterations."""
        holds = self.about.steerable and not self.settings.undoes("hold")
        frames = self.first_frames(recording)
        return self.run_iterations(frames, report, int(self.held_share * self.settings.iterations * holds))

    def first_frames(self, recording: Spectrogram) -> Frames:
        """A whole recording's frames, with the model started from the sources' delays if any are found."""
        frames = self.admit(recording, None)
        envelopes = recording_envelopes(frames.spectra, self.settings) if self.about.steerable else None
        if envelopes is not None:
            self.steer(frames, envelopes)
        return frames

    def absorb(self, frames: Frames) -> None:
        if not self.settings.streaming:
            raise RuntimeError("A full-batch model keeps no statistics.")
        if not self.statistics.frames[0]:
            self.parameters.anchors[:] = anchors_at(self.parameters.diagonalizer)
        self.statistics.frames += len(frames)
        decay, self._covariance_decay = self._covariance_decay, 1.0
        self.across_tiles(add_covariances, either_order(frames.spectra), self.factors(frames), self.past(), decay)

    def retire(self, frames: Frames, decay: float) -> None:
        """The covariances outgrow every cache, so they decay in the same pass that adds to them."""
        for sums in self.statistics.named().values():
            if sums is not self.statistics.covariances:
                sums *= decay
        self._covariance_decay = decay
        self.absorb(frames)

    def bases_decay(self, frames: Frames) -> np.float32:
        """What is left of the bases' statistics after these frames, besides the decay of all."""
        return np.float32(np.exp(-len(frames) / self.settings.frames_in(BASES_SECONDS)))

    def warm_up(self, spectra: np.ndarray) -> None:
        super().warm_up(spectra)
        self.whiten(self.blank_frames(spectra))

    def cost(self, frames: Frames) -> float:
        """(12), as a weighted mean over bins and frames."""
        weights = self.parameters.weights
        misfit = lowrank.misfit(either_order(frames.power), self.factors(frames), weights)
        volume = np.sum(self.inverse()[1] * weights, dtype=np.float64)
        return float((misfit / len(frames) - volume) / weights.sum(dtype=np.float64))

    def kept_for_filtering(self, frames: Frames) -> Frames:
        return replace(frames, spectra=np.empty((len(frames), 0)), power=np.empty((len(frames), 0)))

    def separate(self, frames: Frames, spectra: np.ndarray, microphones: Sequence[int]) -> np.ndarray:
        """The multichannel Wiener filter."""
        settings, matrices = self.settings, (self.parameters.diagonalizer, self.inverse()[0])
        separated = empty_frames((len(spectra), self.tiles, settings.sources, len(microphones), 2, LANES))
        latest = frames if len(frames) == len(spectra) else frames[-len(spectra) :]
        arguments = matrices, self.factors(latest), np.array(microphones, np.int64), separated
        self.across_tiles(diagonalizer.wiener_filter, pack(spectra, settings.threads), *arguments)
        return unpack(separated, settings.bins, settings.threads)

    def spatial_covariances(self, frames: Frames) -> np.ndarray:
        """Q^-1 diag(g) Q^-H."""
        bins = self.settings.bins
        mixing = np.linalg.inv(tiles.complex_from_tiles(self.parameters.diagonalizer, bins).T.mT.astype(complex))
        gains = np.broadcast_to(self.factors(frames).gains, (self.tiles, self.settings.sources, len(mixing.T), LANES))
        return mixing * tiles.from_tiles(gains, bins).mT[:, :, None] @ mixing.conj().mT

    def source_variances(self, frames: Frames) -> np.ndarray:
        model = self.factors(frames)
        return (model.activations.swapaxes(0, 1) @ tiles.from_tiles(model.bases, self.settings.bins)).swapaxes(0, 1)

    def inverse(self) -> tuple[Complexes, Reals]:
        """Q^-1 and log |det Q|^2, which are kept until Q changes."""
        if self._inverse is None:
            self._inverse = zeros(self.parameters.diagonalizer.shape), zeros((self.tiles, LANES))
            self.across_tiles(diagonalizer.invert, self.parameters.diagonalizer, *self._inverse)
        return self._inverse

    def snapshot(self) -> Self:
        self.inverse()  # here, rather than on the audio's thread
        return super().snapshot()

    def in_every_bin(self, matrix: np.ndarray) -> np.ndarray:
        """The same matrix for all bins, tiled."""
        return to_tiles(matrix[..., None].repeat(self.settings.bins, -1))

    def first_gains(self) -> np.ndarray:
        """(N, M): the rows of Q are dealt out to the sources in turn. A source has 1 on its own and 0.1 elsewhere."""
        gains = np.full((self.settings.sources, self.settings.channels), 0.1, np.float32)
        turns = np.arange(max(gains.shape))
        gains[turns % len(gains), turns % gains.shape[1]] = 1
        return gains

    def plain_spectra(self, frames: Frames) -> np.ndarray:
        """A copy of x, (T, M, bins)."""
        return tiles.complex_from_tiles(frames.spectra, self.settings.bins, 1)

    def project(self, frames: Frames) -> None:
        """Bring the frames' `power` up to date with Q."""
        arguments = either_order(frames.spectra), self.parameters.diagonalizer, either_order(frames.power)
        self.across_tiles(diagonalizer.project, *arguments, self.shape.channels)

    def update_activations(self, frames: Frames, repeats: int = 1, is_mm: bool = True) -> None:
        """(28), with the exponent 1 in place of 1/2 unless `is_mm`."""
        self.update_activations_of(self.factors(frames), frames, repeats, is_mm)

    def update_activations_of(self, model: LowRank, frames: Frames, repeats: int, is_mm: bool) -> None:
        arguments = either_order(frames.power), model, self.parameters.weights
        update = lowrank.update_levels if self.shape.is_flat else lowrank.update_activations
        in_parallel(self.settings.threads, len(frames), update, *arguments, repeats, is_mm)

    def update_bases(self, frames: Frames, past: Reals) -> None:
        """(27), in place, for the bases that `factors` gives. See nmf/updates.py for `past`."""
        model = self.factors(frames)
        gradients = empty((2, *model.bases.shape))

        def update(first: int, last: int) -> None:
            lowrank.basis_gradients(first, last, either_order(frames.power), model, gradients)
            lowrank.update_bases(first, last, model.bases, gradients, past)

        self.across_tiles(update)

    def update_diagonalizer(self, frames: Frames) -> None:
        """Iterative projection of every row of Q."""
        self.run_on_diagonalizer(diagonalizer.update_diagonalizer, frames)

    def run_on_diagonalizer(self, kernel: Callable[..., None], frames: Frames, *more: object) -> None:
        """Run a kernel that updates Q, and the frames' `power` with it."""
        data = either_order(frames.spectra), either_order(frames.power), self.parameters.diagonalizer
        self.across_tiles(kernel, *data, self.factors(frames), self.past(), *more)
        self._inverse = None

    def divide_outputs(self, frames: Frames, divisor: np.ndarray) -> None:
        """Scale Q so that |Q x|^2 is divided by what broadcasts to (tiles, M, LANES). The caller divides the variances.

        The cost cannot tell Q's scale from the source model's, so left alone they drift until float32 overflows.
        """
        matrices, amplitudes = self.parameters.diagonalizer, divisor**-0.5
        by_row = tiles.aligned(np.broadcast_to(amplitudes, (*matrices.shape[:2], LANES)), np.float32)
        matrices *= by_row[:, :, None, None]
        frames.power *= amplitudes**2
        self._inverse = None
        self.across_tiles(follow_scaling, by_row, self.past())

    def whiten(self, frames: Frames) -> None:
        """Give each of Q's outputs unit power in each bin, which is what flat bases describe."""
        self.divide_outputs(frames, frames.power.mean(0))

    def past(self) -> Past:
        """The statistics that the update of Q reads."""
        count, covariances = float(self.statistics.frames[0]), self.statistics.covariances
        return Past(self.parameters.anchors, covariances if count else covariances[:, :0], count)

    def basis_gradients(self, frames: Frames) -> Reals:
        """The two sums of (27), (2, tiles, N, K)."""
        return self._gradients(lowrank.basis_gradients, frames, len(self.shape.rank))

    def gain_gradients(self, frames: Frames) -> Reals:
        """The two sums of (30), (2, tiles, N, M)."""
        return self._gradients(lowrank.gain_gradients, frames, len(self.shape.channels))

    def _gradients(self, kernel: Callable[..., None], frames: Frames, columns: int) -> Reals:
        gradients = empty((2, self.tiles, self.settings.sources, columns, LANES))
        self.across_tiles(kernel, either_order(frames.power), self.factors(frames), gradients)
        return gradients
