"""What `wavenumber-diag`, `wavenumber-tridiag` and `doa-nmf` share: their options, and how a fit starts and ends.

Multiplicative updates keep whatever split into sources they first fall into. So each source is first given a seat,
a direction found in the signal, and the bases start as the mixture's spectrum, which leaves the first split to
direction alone. A stream starts over like this when sound comes from where no source has been heard.
"""

from typing import Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamsep.errors import UsageError
from streamsep.geometry.steering import angle_between, azimuth_grid
from streamsep.kernels.banded import FULL, entry_count
from streamsep.kernels.tiles import from_tiles, lane_mask, to_tiles
from streamsep.methods import doa_start
from streamsep.methods.base import HOLD_SECONDS, Frames, Report, Spectrogram, frame_count
from streamsep.methods.doa_factors import DoaFactors, kernel_shape
from streamsep.methods.doa_kernels import flat_positions, plane_waves
from streamsep.methods.post_clustering import POST_CLUSTERINGS
from streamsep.options import Option
from streamsep.settings import Settings

MOST_BASES = 256  # in the pool; the kernels keep sums for each on the stack
MOST_FULL_CHANNELS = 32  # and several M x M matrices
_OTHER_GROUPS = 0.1  # a basis's first share in the sources that it is not dealt to
_RECENT_SECONDS = 2.0  # in which a newcomer is looked for, and for which the model then holds
_NEWCOMER_SHARE = 0.15  # of the evidence; reflections of seated sources earn about 0.03

FILTER = Option("filter", str, "banded", "the kernels of the Wiener filter", choices=("banded", "full"))


def doa_options(loading: float) -> tuple[Option, ...]:
    return (
        Option("kernels", int, 37, "directions that have a kernel", 2, 720),
        Option("clustering", str, "self", "how bases find their source", choices=("self", *POST_CLUSTERINGS)),
        Option("start", str, "located", "from directions found in the signal, or not", choices=("located", "random")),
        Option("loading", float, loading, "added to each kernel's diagonal, relatively", 1e-5, 10),
        Option("emphasis", float, None, "a bin counts as its power raised to this: 0.5 in a stream, else 0.75", 0, 1),
    )


class DoaModel(DoaFactors):
    """Frames also hold each bin's `power`, and the `evidence` for each direction."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.locates = settings.options["start"] == "located"
        emphasis = settings.options["emphasis"]
        self.emphasis = (0.5 if settings.streaming else 0.75) if emphasis is None else emphasis
        self.azimuths = azimuth_grid(flat_positions(settings), len(self.kernels))
        self.parameters |= {
            "seats": np.linspace(0, len(self.kernels) - 1, settings.sources + 2)[1:-1].astype(np.int64),
            "has_spoken": np.zeros(settings.sources, np.int64),
            "held_until": np.array([HOLD_SECONDS * self.locates]),
        }
        self.statistics |= {"power": np.zeros(settings.bins), "credits": np.zeros(settings.sources)}

    @classmethod
    def check(cls, settings: Settings) -> None:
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
        for_frame = 24 * groups * len(shape.rank) + 12 * doa_start.BANDS * directions
        return settings.bins * (for_bin + frames * (40 * channels + 8)) + frames * for_frame

    def blank_frames(self, spectra: np.ndarray) -> Frames:
        frames = super().blank_frames(spectra) | {"power": np.mean(np.abs(spectra) ** 2, axis=1)}
        if self.locates:
            frames["evidence"] = doa_start.evidence(spectra, plane_waves(self.settings), self.settings.frequencies)
        return frames

    def snapshot(self) -> Self:
        frozen = super().snapshot()
        frozen.locates = False
        return frozen

    def absorb(self, frames: Frames) -> None:
        super().absorb(frames)
        self.statistics["power"] += frames["power"].sum(0)
        if self.locates:
            self.statistics["credits"] += self._credits(frames)

    def learn(self, window: Frames, heard: float) -> None:
        own = self.parameters
        if self.locates:
            recent = window["evidence"][-self.settings.frames_in(_RECENT_SECONDS) :]
            if heard < HOLD_SECONDS:
                self._take_seats(window)
            elif heard >= own["held_until"][0] and self._seat_newcomer(window, recent):
                own["held_until"][0] = heard + _RECENT_SECONDS
            if heard < own["held_until"][0]:
                own["has_spoken"] |= self._speaking(recent)
        is_held = heard < own["held_until"][0]
        self._weigh_bins(window, 0 if is_held else self.emphasis)
        if is_held:
            self._start_at_seats(window)
        for _ in range(self.settings.iterations):
            self.iterate(window, is_held)

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        frames, settings = self.blank_frames(recording[:]), self.settings
        self._weigh_bins(frames, self.emphasis)
        if self.locates:
            self.parameters["seats"][:] = doa_start.best_directions(frames["evidence"], settings.sources)
            self._start_at_seats(frames)
        else:
            self.fit_activations(frames)
        for done in range(1, settings.iterations + 1):
            self.iterate(frames)
            report(done, settings.iterations, lambda: self.cost(frames))
        if not self.clusters_itself:
            self.cluster(settings.options["clustering"])
        return frames

    def cluster(self, name: str) -> None:
        """Give each basis to a source, by one of the post-clusterings."""
        settings, bases = self.settings, from_tiles(self.parameters["bases"], self.settings.bins).astype(np.float64)
        if np.isfinite(bases).all():
            owners = POST_CLUSTERINGS[name](bases, settings.frequencies, settings.sources, self.rng)
            self.parameters["owners"][:] = owners

    def _weigh_bins(self, frames: Frames, emphasis: float) -> None:
        weights = (self.statistics["power"] + frames["power"].sum(0) + 1e-30) ** emphasis
        self.parameters["weights"][:] = to_tiles(weights / weights.mean()) * lane_mask(len(weights))

    def _credits(self, frames: Frames) -> np.ndarray:
        return doa_start.credits(frames["evidence"], self.parameters["seats"]) * frame_count(frames)

    def _take_seats(self, frames: Frames) -> None:
        """Each source gets the found direction nearest its last one, so that talkers keep their outputs."""
        seats, found = self.parameters["seats"], doa_start.best_directions(frames["evidence"], self.settings.sources)
        moves = np.sqrt(angle_between(self.azimuths[seats, None], self.azimuths[found]))  # one long move beats two
        seats[:] = found[linear_sum_assignment(moves)[1]]
        self.parameters["has_spoken"][:] = 0

    def _seat_newcomer(self, window: Frames, recent: np.ndarray) -> bool:
        """Whether a source speaks for the first time, or the least heard one has moved to an unexplained direction."""
        seats, has_spoken = self.parameters["seats"], self.parameters["has_spoken"]
        spare = np.argmin(self.statistics["credits"] + self._credits(window))
        gains = doa_start.gains(recent, np.delete(seats, spare))
        if gains.max() > gains[seats[spare]] + _NEWCOMER_SHARE:
            seats[spare] = gains.argmax()
            return True
        return bool(np.any(self._speaking(recent) & (has_spoken == 0)))

    def _speaking(self, recent: np.ndarray) -> np.ndarray:
        return doa_start.credits(recent, self.parameters["seats"]) > _NEWCOMER_SHARE

    def _start_at_seats(self, frames: Frames) -> None:
        own, settings = self.parameters, self.settings
        own["directions"][:] = doa_start.weights_around(own["seats"], self.azimuths)[own["owners"]]
        self.directions_changed()
        if self.clusters_itself:
            dealt_to = np.arange(len(self.shape.bases)) % settings.sources
            own["grouping"][:] = np.where(dealt_to == own["owners"][:, None], 1, _OTHER_GROUPS)
        spectrum = frames["power"].mean(0) + 1e-9
        ripple = np.random.default_rng(settings.seed).uniform(0.9, 1, (len(self.shape.bases), settings.bins))
        own["bases"][:] = to_tiles(ripple * spectrum / spectrum.mean())
        for name in self.gradients():
            self.statistics[name][:] = 0
        self.fit_activations(frames)
