"""What `wavenumber-diag`, `wavenumber-tridiag` and `doa-nmf` add to the paper: their options, and a located start.

Multiplicative updates keep whatever split into sources they first fall into. So each source starts at a direction
found in the signal, and the bases start as the mixture's spectrum, which leaves the first split to direction alone.
A stream starts over like this when sound comes from where no source has been heard.
"""

from typing import Self

import numpy as np

from streamsep.errors import UsageError
from streamsep.geometry.steering import angle_between, azimuth_grid
from streamsep.localization.directions import cells
from streamsep.methods.base import HOLD_SECONDS, Report, Spectrogram
from streamsep.methods.wavenumber import factors
from streamsep.methods.wavenumber.doa_kernels import flat_positions, plane_waves, require_uniform_line
from streamsep.methods.wavenumber.factors import DoaFactors, Frames, kernel_shape
from streamsep.methods.wavenumber.loops.banded import FULL, entry_count
from streamsep.methods.wavenumber.post_clustering import POST_CLUSTERINGS
from streamsep.options import Option
from streamsep.settings import Settings
from streamsep.simd.tiles import from_tiles, lane_mask, to_tiles

MOST_BASES = 256  # in the pool; the kernels keep sums for each on the stack
MOST_FULL_CHANNELS = 32  # and several M x M matrices
_OTHER_GROUPS = 0.1  # a basis's first share in the sources that it is not dealt to
_RECENT_SECONDS = 2.0  # in which a newcomer is looked for, and for which the model then holds
_WIDTH_DEG = 4.0  # of z's first peak
_ELSEWHERE = 0.01  # of that peak's height: multiplicative updates cannot leave zero

FILTER = Option("filter", str, "banded", "the kernels of the Wiener filter", choices=("banded", "full"))


class Parameters(factors.Parameters):
    seats: np.ndarray  # (N,): the index of the direction at which each source starts
    has_spoken: np.ndarray  # (N,): 1 for a source that has sounded there
    held_until: np.ndarray  # (1,): the seconds of signal until which a stream keeps starting


class Statistics(factors.Factors):
    power: np.ndarray  # (bins,)
    credits: np.ndarray  # (N,): the frames' worth that only this source's direction explains


def doa_options(loading: float) -> tuple[Option, ...]:
    """The options of all three methods, with this default for `loading`."""
    return (
        Option("kernels", int, 37, "directions that have a kernel", 2, 720),
        Option("clustering", str, "self", "how bases find their source", choices=("self", *POST_CLUSTERINGS)),
        Option("start", str, "located", "from directions found in the signal, or not", choices=("located", "random")),
        Option("loading", float, loading, "added to each kernel's diagonal, relatively", 1e-5, 10),
        Option("emphasis", float, None, "a bin counts as its power raised to this: 0.5 in a stream, else 0.75", 0, 1),
    )


class DoaModel(DoaFactors):
    """`DoaFactors`, with the start from located sources, weighted bins, and post-clustering."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.locates = settings.options["start"] == "located"
        emphasis = settings.options["emphasis"]
        self.emphasis = (0.5 if settings.streaming else 0.75) if emphasis is None else emphasis
        self.azimuths = azimuth_grid(flat_positions(settings), len(self.kernels))
        seats = np.linspace(0, len(self.kernels) - 1, settings.sources + 2)[1:-1].astype(np.int64)
        self.parameters: Parameters = Parameters(
            **vars(self.parameters),
            seats=seats,
            has_spoken=0 * seats,
            held_until=np.array([HOLD_SECONDS * self.locates]),
        )
        self.statistics: Statistics = Statistics(
            **vars(self.statistics), power=np.zeros(settings.bins), credits=np.zeros(settings.sources)
        )

    @classmethod
    def check(cls, settings: Settings) -> None:
        if cls.form != FULL:
            require_uniform_line(settings)
        clustering = settings.options["clustering"]
        if settings.streaming and clustering != "self":
            raise UsageError(f"clustering={clustering} needs a whole recording: run offline, or use clustering=self.")
        if cls.filter_form(settings) == FULL and settings.channels > MOST_FULL_CHANNELS:
            raise UsageError(
                f"Full kernels take at most {MOST_FULL_CHANNELS} microphones, not {settings.channels}: "
                "pick fewer channels, or use wavenumber-tridiag with its banded filter."
            )
        if settings.sources * settings.bases > MOST_BASES:
            raise UsageError(
                f"{settings.method} takes at most {MOST_BASES} bases for all sources together: "
                f"give {MOST_BASES // settings.sources} or fewer for each of these {settings.sources}."
            )

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        shape, directions, channels = kernel_shape(cls.form, settings), settings.options["kernels"], settings.channels
        groups = len(shape.groups)
        entries = sum(entry_count(form, channels) for form in {cls.form, cls.filter_form(settings)})
        for_bin = (
            4 * entries * (directions + 5 * groups + 8) + directions * (8 * channels + 256) + 64 * len(shape.bases)
        )
        for_frame = 24 * groups * len(shape.rank) + 12 * cells.BANDS * directions
        return settings.bins * (for_bin + frames * (40 * channels + 8)) + frames * for_frame

    def blank_frames(self, spectra: np.ndarray) -> Frames:
        frames = super().blank_frames(spectra)
        if self.locates:
            frames.cell_scores = cells.cell_scores(spectra, plane_waves(self.settings), self.settings.frequencies)
        return frames

    def snapshot(self) -> Self:
        """Filtering needs no scores of the directions."""
        frozen = super().snapshot()
        frozen.locates = False
        return frozen

    def absorb(self, frames: Frames) -> None:
        super().absorb(frames)
        self.statistics.power += frames.power.sum(0)
        if self.locates:
            self.statistics.credits += self._credits(frames)

    def learn(self, window: Frames, heard: float) -> None:
        """At first, and for a while after each newcomer, start again at every block and update only h."""
        own = self.parameters
        if self.locates:
            recent = window.cell_scores[-self.settings.frames_in(_RECENT_SECONDS) :]
            if heard < HOLD_SECONDS:
                cells.choose_again(window.cell_scores, own.seats, self.azimuths)
                own.has_spoken[:] = 0
            elif heard >= own.held_until[0] and self._has_newcomer(window, recent):
                own.held_until[0] = heard + _RECENT_SECONDS
            if heard < own.held_until[0]:
                own.has_spoken |= cells.are_sounding(recent, own.seats)
        is_held = heard < own.held_until[0]
        self._weigh_bins(window, 0 if is_held else self.emphasis)
        if is_held:
            self._start_at_directions(window)
        self.run_iterations(window, held=self.settings.iterations * is_held)

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        frames, settings = self.blank_frames(recording[:]), self.settings
        self._weigh_bins(frames, self.emphasis)
        if self.locates:
            self.parameters.seats[:] = cells.best_directions(frames.cell_scores, settings.sources)
            self._start_at_directions(frames)
        else:
            frames.activations[:] = self._random(*frames.activations.shape)
        self.run_iterations(frames, report)
        if not self.clusters_itself:
            self.cluster(settings.options["clustering"])
        return frames

    def cluster(self, name: str) -> None:
        """Give each basis to a source, by one of the post-clusterings."""
        settings, bases = self.settings, from_tiles(self.parameters.bases, self.settings.bins).astype(np.float64)
        if np.isfinite(bases).all():
            owners = POST_CLUSTERINGS[name](bases, settings.frequencies, settings.sources, self.rng)
            self.parameters.owners[:] = owners

    def _weigh_bins(self, frames: Frames, emphasis: float) -> None:
        """Let each bin count in the cost as its mean power raised to `emphasis`."""
        weights = (self.statistics.power + frames.power.sum(0) + 1e-30) ** emphasis
        self.parameters.weights[:] = to_tiles(weights / weights.mean()) * lane_mask(len(weights))

    def _credits(self, frames: Frames) -> np.ndarray:
        return cells.credits(frames.cell_scores, self.parameters.seats) * len(frames)

    def _has_newcomer(self, window: Frames, recent: np.ndarray) -> bool:
        """Whether the least heard source has moved to an unexplained direction, or one sounds for the first time."""
        own, spare = self.parameters, int(np.argmin(self.statistics.credits + self._credits(window)))
        if cells.move_to_newcomer(recent, own.seats, spare):
            return True
        return bool(np.any(cells.are_sounding(recent, own.seats) & (own.has_spoken == 0)))

    def _start_at_directions(self, frames: Frames) -> None:
        """Set z around each source's direction, deal the bases out in g, and make w the mixture's spectrum."""
        own, past, settings = self.parameters, self.statistics, self.settings
        near = (
            np.exp(-0.5 * (angle_between(self.azimuths[own.seats, None], self.azimuths) / _WIDTH_DEG) ** 2) + _ELSEWHERE
        )
        own.directions[:] = (near / near.sum(1, keepdims=True))[own.owners]
        self.mix_kernels()
        if self.clusters_itself:
            dealt_to = np.arange(len(self.shape.bases)) % settings.sources
            own.grouping[:] = np.where(dealt_to == own.owners[:, None], 1, _OTHER_GROUPS)
        spectrum = frames.power.mean(0) + 1e-9
        ripple = np.random.default_rng(settings.seed).uniform(0.9, 1, (len(self.shape.bases), settings.bins))
        own.bases[:] = to_tiles(ripple * spectrum / spectrum.mean())
        past.directions[:] = past.grouping[:] = past.bases[:] = 0
        self.fit_activations(frames)
