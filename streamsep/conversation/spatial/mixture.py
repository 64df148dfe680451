"""In each bin, a mixture of complex angular central Gaussians (cACG, Ito et al. 2016): the noise, and each talker.

A class's shape matrix B has a prior that is never forgotten: a diffuse field for the noise, and for a talker mostly the
plane wave of their delays, each at the microphones' levels. So a class means the same talker in every bin.
"""

from collections.abc import Collection, Iterable
from math import exp

import numpy as np

from streamsep.conversation.config import MixtureTuning
from streamsep.conversation.spatial import loops
from streamsep.conversation.spatial.levels import Levels
from streamsep.conversation.spatial.turning import Turning
from streamsep.geometry.steering import SPEED_OF_SOUND
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, Complexes, Reals, tile_count, to_tiles, zeros

NOISE, DIFFUSE = 0, -1  # slots. The last holds a diffuse field, which learns nothing
_NOISE_AND_DIFFUSE = np.array([NOISE, DIFFUSE])

Statistics = tuple[np.ndarray, np.ndarray, np.ndarray]  # a mixture's `shape_sums`, `covariances` and `seconds`


class _Inverses:
    """Each slot's B^-1 and det(B)^(1/M), over some of the microphones."""

    def __init__(self, shape: tuple[int, ...], microphones: np.ndarray) -> None:
        self.matrices, self.determinant_roots = zeros(shape), zeros((*shape[:2], LANES))
        self.use(microphones)

    def use(self, microphones: np.ndarray) -> None:
        self.microphones, self.order = microphones, int(np.count_nonzero(microphones))

    def invert(self, slot: int, sums: Complexes, prior: Complexes, loading: float) -> None:
        loops.invert_shape(sums, prior, loading, self.microphones, self.matrices[slot], self.determinant_roots[slot])

    def densities(self, spectra: Complexes, presence: Reals, slots: np.ndarray) -> Reals:
        """The likelihoods, (T, slots, tiles)."""
        out = np.empty((len(spectra), len(slots), *presence.shape[1:]), np.float32)
        loops.densities(spectra, presence, self.matrices, self.determinant_roots, slots, self.order, out)
        return out


class Mixture:
    """Each class has a *slot*, which is its index on axis 0 of the arrays. A list of slots starts with the noise.

    Spectra are (T, tiles, M), with zeros for the microphones that are not `usable`, and `presence` is (T, tiles).
    After any change but `fit`, call `invert`.
    """

    def __init__(self, settings: Settings, hop: int, talkers: int, tuning: MixtureTuning) -> None:
        self._settings, self._tuning, self._frame_seconds = settings, tuning, hop / settings.rate
        channels, slots, tiles = settings.channels, 2 + talkers, tile_count(settings.bins)
        self._rows, self._columns = np.tril_indices(channels)
        matrices = (slots, tiles, len(self._rows), 2, LANES)
        self.shape_sums, self.covariances = zeros(matrices), zeros(matrices)  # decaying sums over frames
        self.seconds = np.zeros(slots, np.float32)  # that those sums cover
        self.priors = zeros(matrices)
        self.free = set(range(1, 1 + talkers))
        self.usable = np.ones(channels, bool)
        self._all = _Inverses(matrices, self.usable)
        self._for_tests = _Inverses(matrices, self.usable) if channels > tuning.test_microphones else self._all
        self.revision = 0  # counts changes, so that what is derived from the model can be kept meanwhile
        self.cost: float | None = None  # the latest block's negative log-likelihood for each bin
        self.levels, self._gains = Levels(channels, settings.bins, tuning), np.zeros(channels)  # in the noise's prior
        self._diffuse = zeros(matrices[1:])  # that prior at equal gains
        self.spans = np.zeros(0)
        self._radians_per_second = to_tiles(-2 * np.pi * settings.frequencies[None])
        self.set_usable(self.usable)

    def add(self) -> int:
        """Take a slot for a new talker, who still needs `set_prior`."""
        self.free.remove(slot := min(self.free))
        return slot

    def remove(self, slot: int) -> None:
        self.decay(slot, 0)
        self.free.add(slot)

    def decay(self, slot: int, kept: float) -> None:
        """Keep this share of what a class has learned."""
        for learned in self.shape_sums, self.covariances, self.seconds:
            learned[slot] *= kept

    def statistics(self, slots: list[int] | slice = slice(None)) -> Statistics:
        return self.shape_sums[slots].copy(), self.covariances[slots].copy(), self.seconds[slots].copy()

    def set_statistics(self, statistics: Statistics | None, slots: list[int] | slice = slice(None)) -> None:
        """None leaves only the priors."""
        self.shape_sums[slots], self.covariances[slots], self.seconds[slots] = statistics or (0, 0, 0)
        self.cost = None

    def set_usable(self, usable: np.ndarray) -> None:
        self.usable = usable
        self._all.use(usable)
        self.levels.set_usable(usable)
        count, spread = min(self._all.order, self._tuning.test_microphones), np.zeros_like(usable)
        spread[np.flatnonzero(usable)[np.arange(count) * self._all.order // count]] = True
        self._for_tests.use(spread)

    def set_spans(self, spans: np.ndarray) -> None:
        """Set the distances between the microphones, for the noise's prior and all later ones of talkers."""
        if spans is not self.spans:
            self.spans, apart, tuning = spans, np.zeros(len(self._rows), np.float32), self._tuning
            apart[self._rows != self._columns] = spans / SPEED_OF_SOUND
            phases = np.minimum(self._radians_per_second * apart[:, None], -1e-9)
            diffuse = np.sin(phases) / phases + np.float32(tuning.sensor_noise) * (apart == 0)[:, None]
            self._diffuse[:, :, 0] = diffuse * (tuning.noise_prior_ratio * tuning.prior_seconds / self._frame_seconds)
        self._set_noise_prior()

    def set_prior(self, slot: int, delays: np.ndarray, gains: np.ndarray) -> None:
        """Make a talker's prior the plane wave with these delays and gains (M,), plus a diffuse part."""
        self._fill_prior(delays, gains, self.priors[slot])

    def turn(self, slot: int, turning: Turning, delays: np.ndarray) -> None:
        """Turn what a class has learned. `delays` (2, M) are a talker's, before and after; the noise's are unused."""
        if self.seconds[slot]:
            sums, amplitudes = [self.shape_sums[slot], self.covariances[slot]], self.levels.amplitudes(self._gains)
            direct_share = 0 if slot == NOISE else self._tuning.direct_share
            turning.apply(sums, delays, direct_share, amplitudes, self.usable)

    def invert(self, slots: Iterable[int]) -> None:
        """Invert these classes' shapes, after their sums or priors have changed."""
        for slot in slots:
            self.revision += slot != DIFFUSE
            for inverses in {self._all, self._for_tests}:
                inverses.invert(slot, self.shape_sums[slot], self.priors[slot], self._tuning.loading)

    def update_levels(self, spectra: Complexes, presence: Reals) -> None:
        """Measure the noise's level at each microphone in one segment, for its prior."""
        self.levels.update(spectra, 1 - presence)
        gains = zip(self.levels.gains.tolist(), self._gains.tolist(), strict=True)
        if max([abs(now - before) for now, before in gains]) > self._tuning.gain_step_db:
            self._set_noise_prior()
            self.invert([NOISE])

    def fit(self, spectra: Complexes, presence: Reals, slots: np.ndarray, weights: np.ndarray) -> None:
        """Run EM steps, which are MM steps, on one block plus the sums of all earlier ones.

        A class forgets only in the frames where its mixture weight, of (T, slots), is above zero.
        """
        inverses, iterations, classes = self._all, self._settings.iterations, slots.tolist()
        seconds = [self._frame_seconds * (len(column) - column.count(0)) for column in weights.T.tolist()]
        decays = [exp(-each / self._settings.memory) for each in seconds]
        kept = np.array([(decay ** (1 / self._tuning.shape_memory_ratio), decay) for decay in decays], np.float32)
        for slot, added, decay in zip(classes, seconds, decays, strict=True):
            self.seconds[slot] = decay * self.seconds.item(slot) + added
        earlier = self.statistics(classes) if iterations > 1 else None
        model = inverses.matrices, inverses.determinant_roots, slots, inverses.order
        for step in range(iterations):
            if step:
                self.set_statistics(earlier, classes)
            self.cost = loops.learn_frames(spectra, presence, weights, *model, kept, self.shape_sums, self.covariances)
            self.invert(classes)
        if not iterations:  # it forgets all the same
            self.shape_sums[slots] *= kept[:, 0].reshape(-1, 1, 1, 1, 1)
            self.covariances[slots] *= kept[:, 1].reshape(-1, 1, 1, 1, 1)

    def channel_powers(self, slot: int) -> np.ndarray:
        """A class's power at each microphone, (M,), summed over what it has learned from."""
        return self.covariances[slot].sum(0)[self._rows == self._columns, 0].sum(-1, np.float64)

    def likelihoods(self, spectra: Complexes, presence: Reals, slots: np.ndarray) -> Reals:
        """Each bin's likelihood under these classes, (T, slots, tiles), relative to the likeliest."""
        return self._all.densities(spectra, presence, slots)

    def fill_likelihoods(self, spectra: Complexes, presence: Reals, slots: np.ndarray, out: Reals) -> None:
        """As `likelihoods`, into an array that exists."""
        own = self._all
        loops.densities(spectra, presence, own.matrices, own.determinant_roots, slots, own.order, out)

    def trial_likelihoods(
        self,
        spectra: Complexes,
        presence: Reals,
        slots: np.ndarray,
        delays: np.ndarray,
        gains: np.ndarray,
        unlearned: Collection[int] = (),
    ) -> Reals:
        """Like `likelihoods`, with a further class at the end that has only the prior of a talker like this.

        The `unlearned` among the slots have only their priors too.
        """
        own, prior = self._for_tests, np.empty_like(self._diffuse)
        self._fill_prior(delays, gains, prior)
        trial = _Inverses((len(slots) + 1, *prior.shape), own.microphones)
        trial.matrices[:-1], trial.determinant_roots[:-1] = own.matrices[slots], own.determinant_roots[slots]
        priors = {row: self.priors[slot] for row, slot in enumerate(slots.tolist()) if slot in unlearned}
        for row, each in (priors | {-1: prior}).items():
            trial.invert(row, self.shape_sums[DIFFUSE], each, self._tuning.loading)
        return trial.densities(self._at_test_microphones(spectra), presence, np.arange(len(slots) + 1))

    def without_machines(self, spectra: Complexes, presence: Reals) -> Reals:
        """`presence`, lowered in the bins that the noise model explains far better than a diffuse field does."""
        rivals = self._for_tests.densities(self._at_test_microphones(spectra), presence, _NOISE_AND_DIFFUSE)
        return np.minimum(presence, self._tuning.machine_odds * rivals[:, 1] / rivals[:, 0])

    def _at_test_microphones(self, spectra: Complexes) -> Complexes:
        return spectra if self._for_tests is self._all else spectra * self._for_tests.microphones[:, None, None]

    def _fill_prior(self, delays: np.ndarray, gains: np.ndarray, prior: Complexes) -> None:
        phases, tuning = self._radians_per_second * delays.astype(np.float32)[:, None], self._tuning
        direct = tuning.direct_share * tuning.prior_seconds / self._frame_seconds
        shares = direct, (1 - tuning.direct_share) / tuning.noise_prior_ratio
        wave = np.cos(phases), np.sin(phases), np.asarray(gains, float)
        loops.talker_prior(*wave, self._diffuse, shares, self.levels.of_talker(gains), prior)

    def _set_noise_prior(self) -> None:
        self._gains = self.levels.gains.copy()
        amplitudes = self.levels.amplitudes(self._gains)
        products = (amplitudes[self._rows] * amplitudes[self._columns]).astype(np.float32)
        self.priors[NOISE] = np.multiply(self._diffuse, products[:, None, None], out=self.priors[DIFFUSE])
        self.invert([DIFFUSE])
