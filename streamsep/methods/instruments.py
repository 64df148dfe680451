"""Music: a real mask for each instrument, from an angular mixture model that stays close to the direct paths.

Most of an instrument's energy is in a few partials, where the others are absent. A model that is free in each bin
spends several sources on one such partial, and so splits it. Here each covariance is drawn towards its source's direct
path, and the mask is not a bin's own posterior but its prior, which is pooled over the bins and frames around it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter

from streamsep.localization.delays import onsets
from streamsep.methods.base import About, Model, Report, Spectrogram
from streamsep.records import FrameRecord, Record
from streamsep.settings import Settings
from streamsep.simd.tiles import to_tiles
from streamsep.starts.clustering.masks import without_empty_bins
from streamsep.starts.clustering.mixture import Mixture

PATCH_SECONDS, PATCH_HZ = 0.7, 100  # over which one instrument tends to dominate
LEAST_PRIOR = 0.01
LEAST_NOVELTY = 0.02
DIFFUSE = 0.7  # the reverberation's power in a covariance, over the direct path's
PULL = 0.3  # the weight of that covariance in an update, over that of all frames
_HELD_SHARE = 2 / 3  # of the iterations, which update only the priors
_MOST_MICROPHONES = 8


class Frames(FrameRecord):
    priors: np.ndarray  # (T, N, bins)
    novelty: np.ndarray  # (T, bins): the share of a bin's power that is new, and so has come by the direct path


class Parameters(Record):
    expected: np.ndarray  # float64 complex lanes (tiles, N, M, M): direct path plus reverberation, of trace 1


class Instruments(Model[Frames]):
    """For full batch only. `iterate` is an EM step, but the pooling of the priors may raise its cost."""

    about = About(good_for="Music", batch_iterations=15)
    parameters: Parameters

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.parameters, self.statistics = Parameters(expected=np.empty(0)), Record()
        self._patch = settings.frames_in(PATCH_SECONDS) | 1, round(PATCH_HZ * settings.fft / settings.rate) | 1
        self._evidence = 0.0

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        each_bin = 16 * settings.channels + 32 * min(settings.channels, _MOST_MICROPHONES) + 24 * settings.sources
        return settings.bins * frames * each_bin + 2**29  # the rest is the search for delays

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        frames = self.admit(recording[:], None)
        return self.run_iterations(frames, report, round(_HELD_SHARE * self.settings.iterations))

    def admit(self, spectra: np.ndarray, earlier: Frames | None) -> Frames:
        """Also finds the sources, so it takes all frames at once."""
        settings = self.settings
        count = min(settings.channels, _MOST_MICROPHONES)
        spectra = spectra[:, np.linspace(0, settings.channels - 1, count).round().astype(int)]
        delays = onsets.delays_from_onsets(spectra, settings)
        spectra = without_empty_bins(spectra)
        self.parameters.expected = to_tiles(expected_covariances(spectra, delays), dtype=np.float64)
        self.mixture = Mixture(spectra, settings.sources, settings.threads)
        power = np.mean(np.abs(spectra) ** 2, 1) + np.float32(1e-12)
        earlier_power = np.pad(power, ((max(settings.fft // settings.hop // 2, 1), 0), (0, 0)))[: len(power)]
        novelty = np.maximum(1 - earlier_power / power, np.float32(LEAST_NOVELTY))
        return Frames(priors=np.ones((len(power), settings.sources, settings.bins), np.float32), novelty=novelty)

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """The covariances, the posteriors, then the priors. `hold` keeps the covariances at the expected ones."""
        sums, expected = self.mixture.covariances, self.parameters.expected
        if hold:
            sums[:] = 0
        weight = np.einsum("tniil->tl", sums[..., 0, :])[:, None, None, None, None] + 1e-30
        sums += PULL * weight * expected
        self._evidence = self.mixture.step(frames.priors.swapaxes(0, 1))
        pooled = uniform_filter(self.mixture.masks * frames.novelty, (1, *self._patch))
        frames.priors[:] = (np.maximum(pooled, 0) / uniform_filter(frames.novelty, self._patch)).swapaxes(0, 1)
        frames.priors += LEAST_PRIOR

    def absorb(self, frames: Frames) -> None:
        raise RuntimeError("A full-batch model keeps no statistics.")

    def cost(self, frames: Frames) -> float:
        """The negative log-likelihood before the latest step."""
        return -self._evidence

    def kept_for_filtering(self, frames: Frames) -> Frames:
        del self.mixture
        return replace(frames, novelty=np.empty((len(frames), 0)))

    def separate(self, frames: Frames, spectra: np.ndarray, microphones: Sequence[int]) -> np.ndarray:
        """Wiener's mask, with the priors as the sources' magnitudes."""
        powers = np.square(frames.priors[-len(spectra) :, :, None])
        return powers / powers.sum(1, keepdims=True) * spectra[:, None, list(microphones)]


def expected_covariances(spectra: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """(N, M, M, bins), of trace 1, for spectra (T, M, bins) and delays (N, M) in samples.

    A diffuse field's covariance is real. So without the array's shape, the real part of the mixture's stands in for
    it, smoothed over half the frequency to either side. It also shows how sensitive each microphone is.
    """
    channels, bins = spectra.shape[1:]
    unit = (spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + np.float32(1e-20))).transpose(2, 1, 0)
    sums = np.pad((unit @ unit.conj().mT).real, ((1, 0), (0, 0), (0, 0))).cumsum(0, np.float64)
    centres = np.arange(bins)
    reach = np.maximum(centres // 2, 8)
    diffuse = sums[np.minimum(centres + reach + 1, bins)] - sums[np.maximum(centres - reach, 0)] + 1e-9
    diffuse /= np.einsum("fii->f", diffuse)[:, None, None]
    gains = np.sqrt(np.diag(sums[-1]) + 1e-9)
    steering = (gains / np.linalg.norm(gains))[:, None] * np.exp(-1j * delays[..., None] * np.linspace(0, np.pi, bins))
    reverberation = (diffuse + 1e-3 / channels * np.eye(channels)).transpose(1, 2, 0)
    return (steering[:, :, None] * steering[:, None].conj() + DIFFUSE * reverberation) / (1 + DIFFUSE)
