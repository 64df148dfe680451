"""In each bin, a mixture of complex angular central Gaussians (cACG, Ito et al. 2016): the noise, then each talker.

A class's shape B has a prior that never fades: a diffuse field for the noise, and for a talker mostly the plane wave
of their delays, each at the microphones' levels. So a class means the same talker in every bin.
"""

from dataclasses import dataclass
from math import exp, sqrt

import numpy as np

from streamsep.localization.talkers.aperture import diffuse_coherence
from streamsep.methods.talkers.levels import Levels
from streamsep.methods.talkers.loops import cacg as loops
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, tile_count, to_tiles, zeros

PRIOR_SECONDS = 0.8  # of frames, which the prior counts for
NOISE_PRIOR = 3  # times as much, or the noise's class grows sharp enough to take over a talker who never pauses
DIRECT_SHARE = 0.7  # of a talker's prior; the rest is diffuse
SENSOR_NOISE = 0.01  # of the diffuse field's power
LOADING = 1e-4
SHAPE_MEMORY = 0.4  # of the covariances' memory
YOUNG_SECONDS = 3.0  # until then the noise's class may hold a talker who spoke from the very start
MACHINE_SECONDS = 1.0  # in place of YOUNG_SECONDS, once a source has been refused as a talker
OWN_LEVELS_SECONDS = 1.0  # of a talker, from which their class tells their level at each microphone
MACHINE_ODDS = 4  # by which the noise's class may beat a diffuse field in a bin that still counts in full
# With more microphones than this, a learned class beats any prior just by knowing their mismatch, so a new talker would
# pass for noise. New sources are therefore judged on so many, spread over the channels.
JUDGING_MICROPHONES = 8

_LEAST_CHANGE_DB = 0.5  # of a gain, for which the noise's prior is made again
_NEWCOMER, _DIFFUSE = -2, -1  # two classes after the talkers', which are never learned

Learned = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Weighed:
    """Each bin's fit to each of some classes, (frames, classes, tiles, LANES)."""

    forms: np.ndarray  # z^H B^-1 z
    likelihoods: np.ndarray

    def posteriors(self, priors: np.ndarray) -> np.ndarray:
        """The E step, for `priors` (frames, classes)."""
        joint = self.likelihoods * priors[..., None, None]
        joint /= joint.sum(1, keepdims=True)
        return joint


class _Inverses:
    """Each class's B^-1 and det(B)^(1/M), over some of the microphones."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.matrices, self.volumes = zeros(shape), zeros((*shape[:2], LANES))

    def use(self, microphones: np.ndarray) -> None:
        self.microphones, self.order = microphones, int(microphones.sum())

    def refresh(self, k: int, sums: np.ndarray, start: np.ndarray) -> None:
        loops.invert_shape(sums, start, LOADING, self.microphones, self.matrices[k], self.volumes[k])
        np.exp(self.volumes[k] / self.order, out=self.volumes[k])

    def weigh(self, spectra: np.ndarray, presence: np.ndarray, classes: np.ndarray) -> Weighed:
        out = np.empty((2, len(spectra), len(classes), *presence.shape[1:]), np.float32)
        loops.weigh_classes(spectra, presence, self.matrices, self.volumes, classes, self.order, out)
        return Weighed(out[0], out[1])


class Mixture:
    """Arrays have the class as axis 0: 0 is the noise, and n is talker n. Spectra are complex lanes (T, tiles, M)."""

    def __init__(self, settings: Settings, hop: int) -> None:
        self._settings, self._frame_seconds = settings, hop / settings.rate
        channels, classes, tiles = settings.channels, 3 + settings.sources, tile_count(settings.bins)
        self._rows, self._columns = np.tril_indices(channels)
        matrices = (classes, tiles, len(self._rows), 2, LANES)
        self.sums, self.covariances = zeros(matrices), zeros(matrices)  # decaying sums over frames
        self.seconds = np.zeros(classes, np.float32)  # that those sums cover
        self.starts = zeros(matrices)  # the priors
        self._all = _Inverses(matrices)
        self._judging = _Inverses(matrices) if channels > JUDGING_MICROPHONES else self._all
        self.has_machine = False  # a source was refused as a talker, so the noise's class is right to hold it
        self.revision = 0  # counts changes, so that what is derived from the model can be kept meanwhile
        self.cost: float | None = None  # the latest block's negative log-likelihood for each bin
        self.levels, self._gains = Levels(channels, settings.bins), np.zeros(channels)  # those in the noise's prior
        self._diffuse = zeros(matrices[1:])  # that prior at equal gains
        self.spans = np.zeros(0)
        self._turns = to_tiles(-2 * np.pi * settings.frequencies[None])  # radians for each second of delay
        self._steering = zeros((tiles, channels, 2, LANES))
        self._diagonal = np.flatnonzero(self._rows == self._columns)
        self.use(np.ones(channels, bool))

    def learned(self) -> Learned:
        """A copy of the sums, for `restore`."""
        return self.sums.copy(), self.covariances.copy(), self.seconds.copy()

    def restore(self, earlier: Learned | None) -> None:
        """Go back to what was `learned` earlier, or to the priors. Then `refresh` every class."""
        self.sums[...], self.covariances[...], self.seconds[...] = earlier or (0, 0, 0)
        self.cost = None

    def channel_powers(self, classes: int | slice) -> np.ndarray:
        """Each class's power at each microphone, (..., M), summed over what it has learned from."""
        return self.covariances[classes].sum(-4)[..., self._diagonal, 0, :].sum(-1, np.float64)

    def fade(self, k: int, kept: float) -> None:
        """Keep this share of what has been learned of a class."""
        for learned in self.sums, self.covariances, self.seconds:
            learned[k] *= kept

    def use(self, usable: np.ndarray) -> None:
        """Leave out the other channels, which must be zero in all spectra. Then `refresh` every class."""
        self.usable = usable
        self.levels.use(usable)
        self._all.use(usable)
        count, judging = min(self._all.order, JUDGING_MICROPHONES), np.zeros_like(usable)
        judging[np.flatnonzero(usable)[np.arange(count) * self._all.order // count]] = True
        self._judging.use(judging)

    def set_spans(self, spans: np.ndarray) -> None:
        """The distances between the microphones, which the noise's prior and all later `aim`s go by."""
        self.spans, apart = spans, np.zeros(len(self._rows))
        apart[self._rows != self._columns] = spans
        diffuse = diffuse_coherence(apart, self._settings.frequencies) + SENSOR_NOISE * (apart == 0)[:, None]
        self._diffuse[:, :, 0] = to_tiles(diffuse * NOISE_PRIOR * PRIOR_SECONDS / self._frame_seconds)
        self._set_noise_prior()

    def hear_levels(self, spectra: np.ndarray, presence: np.ndarray) -> None:
        """As `Levels.hear`. The talkers' priors follow at their next `aim`."""
        self.levels.hear(spectra, presence)
        if np.abs(self.levels.gains - self._gains).max() > _LEAST_CHANGE_DB:
            self._set_noise_prior()
            self.refresh(np.array([0]))

    def aim(self, talker: int, delays: np.ndarray) -> None:
        """Make a talker's prior the plane wave with these delays (M,), in seconds, plus a diffuse part."""
        phases, steering = self._turns * delays.astype(np.float32)[:, None], self._steering
        np.cos(phases, out=steering[:, :, 0])
        np.sin(phases, out=steering[:, :, 1])
        powers = self.channel_powers(talker) if self.seconds[talker] > OWN_LEVELS_SECONDS else None
        shares = DIRECT_SHARE * PRIOR_SECONDS / self._frame_seconds, (1 - DIRECT_SHARE) / NOISE_PRIOR
        loops.aim_shape(
            steering, self._diffuse, shares, _amplitudes(self.levels.of_talker(powers)), self.starts[talker]
        )

    def with_newcomer(self, classes: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """These classes and one more, which has only the prior of a talker with these delays."""
        rivals = np.append(classes, _NEWCOMER)
        if self._is_young():
            rivals[0] = _DIFFUSE
        self.aim(_NEWCOMER, delays)
        self.refresh(rivals[-1:])
        return rivals

    def beyond_noise(self, spectra: np.ndarray, presence: np.ndarray) -> np.ndarray:
        """`presence`, less the bins that the noise's class explains far better than a diffuse field: a machine's."""
        if self._is_young():
            return presence
        likelihoods = self.judge(spectra, presence, np.array([0, _DIFFUSE]))
        return np.minimum(presence, MACHINE_ODDS * likelihoods[:, 1] / likelihoods[:, 0])

    def refresh(self, classes: np.ndarray) -> None:
        """Invert the shapes, after their sums or priors have changed."""
        self.revision += int(classes.max() >= 0)
        for k in classes.tolist():
            for inverses in {self._all, self._judging}:
                inverses.refresh(k, self.sums[k], self.starts[k])

    def weigh(self, spectra: np.ndarray, presence: np.ndarray, classes: np.ndarray) -> Weighed:
        """Each bin's likelihood under the `classes`, which start with the noise. `presence` is (T, tiles, LANES)."""
        return self._all.weigh(spectra, presence, classes)

    def judge(self, spectra: np.ndarray, presence: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """The likelihoods of `weigh`, for setting a class that has only its prior against learned ones."""
        if self._judging is not self._all:
            spectra = spectra * self._judging.microphones[:, None, None]
        return self._judging.weigh(spectra, presence, classes).likelihoods

    def learn(self, spectra: np.ndarray, presence: np.ndarray, classes: np.ndarray, priors: np.ndarray) -> None:
        """EM steps, which are MM steps, on one block plus the sums of all earlier ones.

        A class forgets only in the frames where its prior, of (T, classes), is above zero.
        """
        seconds = self._frame_seconds * (priors > 0).sum(0)
        for k, heard in zip(classes, seconds, strict=True):
            decay = exp(-heard / self._settings.memory)
            self.sums[k] *= decay ** (1 / SHAPE_MEMORY)
            self.covariances[k] *= decay
            self.seconds[k] = decay * self.seconds[k] + heard
        earlier = (self.sums[classes], self.covariances[classes]) if self._settings.iterations > 1 else None
        for step in range(self._settings.iterations):
            if step and earlier:
                self.sums[classes], self.covariances[classes] = earlier
            weighed = self.weigh(spectra, presence, classes)
            posteriors = weighed.posteriors(priors)
            loops.add_frames(
                spectra, posteriors, weighed.forms, classes, self._all.order, (self.sums, self.covariances)
            )
            if step == self._settings.iterations - 1:
                self.cost = self._cost(weighed, classes, priors)
            self.refresh(classes)

    def _set_noise_prior(self) -> None:
        self._gains = self.levels.gains
        amplitudes = _amplitudes(self._gains)
        products = amplitudes[self._rows] * amplitudes[self._columns]
        self.starts[0] = self.starts[_DIFFUSE] = self._diffuse * products[:, None, None]
        self.refresh(np.array([_DIFFUSE]))

    def _is_young(self) -> bool:
        return self.seconds[0] < (MACHINE_SECONDS if self.has_machine else YOUNG_SECONDS)

    def _cost(self, weighed: Weighed, classes: np.ndarray, priors: np.ndarray) -> float:
        closest = (weighed.forms * self._all.volumes[classes]).min(1)
        mixed = np.einsum("tkab,tk->tab", weighed.likelihoods, priors) / priors.sum(1)[:, None, None]
        return float(np.mean(self._all.order * np.log(closest) - np.log(mixed)))


def _amplitudes(levels: np.ndarray) -> np.ndarray:
    """Of these levels in dB, scaled to a mean square of one."""
    amplitudes = 10 ** (levels / 20)
    return amplitudes / sqrt(amplitudes @ amplitudes / len(levels))
