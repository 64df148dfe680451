"""The preset "music" in a stream. The covariances stay at the expected ones, so an output is tied to its delays.

prior[t, n, f] ~ the mean of weight * posterior over the patch around (t, f), plus the bin's usual share
mask[t, n, f] ~ prior^3 * likelihood^0.4
"""

from collections.abc import Sequence
from math import exp

import numpy as np
from scipy.ndimage import uniform_filter, uniform_filter1d

from streamsep.localization.delays import onsets
from streamsep.methods.base import About, Model
from streamsep.methods.instruments import cues
from streamsep.records import FrameRecord, Record
from streamsep.settings import Settings
from streamsep.simd.tiles import to_tiles
from streamsep.starts.clustering.mixture import Mixture

PEAK_HZ, PEAK_EXPONENT = 200, 0.2  # a bin that stands out from such a band is a partial, and counts for more
USUAL_HZ, USUAL_WEIGHT = 40, 0.1  # notes come back, so a bin's owner in the whole window counts too
PRIOR_EXPONENT, LIKELIHOOD_EXPONENT = 3, 0.4  # in the mask
_SEARCH_SECONDS = 1.0  # between two searches for the delays, and the least signal for one


class Frames(FrameRecord):
    spectra: np.ndarray  # (T, M, bins), of the microphones that are listened to
    weights: np.ndarray  # (T, bins)
    likelihoods: np.ndarray  # (T, N, bins), which sum to one over the sources
    priors: np.ndarray  # (T, N, bins)


class Parameters(Record):
    delays: np.ndarray  # (N, M), in samples
    merits: np.ndarray  # (N,): see `onsets.renewed_delays`
    searched: np.ndarray  # (1,): the seconds of signal at the latest search
    expected: np.ndarray  # complex lanes (tiles, N, M, M); zeros until the first search
    usual: np.ndarray  # (N, bins): weight * posterior, as a mean over the window
    latest: np.ndarray  # (N, bins): the last frame's priors, from which the next ones start


class InstrumentStream(Model[Frames]):
    """It keeps no statistics: all but the delays follows from the window."""

    about = About(good_for="Music", frame_by_frame=True, block_iterations=3)
    parameters: Parameters

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._microphones, self._patch = cues.heard_microphones(settings), cues.patch_shape(settings)
        sources, channels = settings.sources, len(self._microphones)
        self.parameters = Parameters(
            delays=np.zeros((sources, channels)),
            merits=np.zeros(sources),
            searched=np.zeros(1),
            expected=to_tiles(np.zeros((sources, channels, channels, settings.bins), np.complex64)),
            usual=np.zeros((sources, settings.bins), np.float32),
            latest=np.ones((sources, settings.bins), np.float32),
        )
        self.statistics = Record()

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        each_bin = 32 * min(settings.channels, cues.MOST_MICROPHONES) + 24 * settings.sources
        return settings.bins * frames * each_bin + 2**26  # the rest is the search for delays

    def admit(self, spectra: np.ndarray, earlier: Frames | None) -> Frames:
        spectra = spectra[:, self._microphones]
        before = spectra[:0] if earlier is None else earlier.spectra[-self.settings.fft // self.settings.hop :]
        power = cues.mean_power(np.concatenate([before, spectra]))
        band = np.maximum(uniform_filter1d(power, self._bins_in(PEAK_HZ)), power / self._bins_in(PEAK_HZ))
        weights = cues.novelty(power, self.settings) * (power / band) ** np.float32(PEAK_EXPONENT)
        priors = np.repeat(self.parameters.latest[None], len(spectra), 0)
        frames = Frames(
            spectra=spectra, weights=weights[len(before) :], likelihoods=self._likelihoods(spectra), priors=priors
        )
        self.iterate(frames)
        return frames

    def learn(self, window: Frames, heard: float) -> None:
        """Only the block and a patch before it are refitted, since older frames no longer reach the output."""
        own, recent = self.parameters, window[-self.settings.block_frames - self._patch[0] :]
        if min(heard - own.searched[0], self.settings.seconds_of(len(window))) >= _SEARCH_SECONDS:
            self._search(window, exp((own.searched[0] - heard) / self.settings.memory))
            window.likelihoods[:], own.searched[0] = self._likelihoods(window.spectra), heard
        own.usual[:] = uniform_filter1d(_weighted_posteriors(window).mean(0), self._bins_in(USUAL_HZ))
        own.latest[:] = self.run_iterations(recent).priors[-1]

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """The posteriors, then the priors."""
        pooled = uniform_filter(_weighted_posteriors(frames), (self._patch[0], 1, self._patch[1]), mode="constant")
        pooled += USUAL_WEIGHT * self.parameters.usual
        np.maximum(pooled, 1e-12, out=pooled)  # running sums leave rounding errors of either sign
        frames.priors[:] = pooled / pooled.sum(1, keepdims=True) + cues.LEAST_PRIOR

    def absorb(self, frames: Frames) -> None:
        pass

    def cost(self, frames: Frames) -> float:
        """The negative log-likelihood under the priors, less that under equal ones."""
        odds = np.sum(frames.priors * frames.likelihoods, 1) / frames.priors.mean(1)
        return -float(np.log(odds).mean())

    def separate(self, frames: Frames, spectra: np.ndarray, microphones: Sequence[int]) -> np.ndarray:
        latest = frames[-len(spectra) :]
        masks = latest.priors**PRIOR_EXPONENT * latest.likelihoods ** np.float32(LIKELIHOOD_EXPONENT)
        return (masks / masks.sum(1, keepdims=True))[:, :, None] * spectra[:, None, list(microphones)]

    def _search(self, window: Frames, decay: float) -> None:
        own = self.parameters
        own.delays[:], own.merits[:] = onsets.renewed_delays(
            window.spectra, self.settings, own.delays, decay * own.merits
        )
        own.expected[:] = to_tiles(cues.expected_covariances(window.spectra, own.delays))

    def _likelihoods(self, spectra: np.ndarray) -> np.ndarray:
        mixture = Mixture(spectra, self.settings.sources, self.settings.threads)
        mixture.covariances[:] = self.parameters.expected
        mixture.step(1.0)
        return mixture.masks.swapaxes(0, 1)

    def _bins_in(self, hertz: float) -> int:
        return round(hertz * self.settings.fft / self.settings.rate) | 1


def _weighted_posteriors(frames: Frames) -> np.ndarray:
    odds = frames.priors * frames.likelihoods
    odds *= (frames.weights / odds.sum(1))[:, None]
    return odds
