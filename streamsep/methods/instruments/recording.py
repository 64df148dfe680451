"""The preset "music" in full batch, where the covariances are at last set free of the direct paths."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter

from streamsep.localization.delays import onsets
from streamsep.methods.base import About, Model, Report, Spectrogram
from streamsep.methods.instruments import cues
from streamsep.records import FrameRecord, Record
from streamsep.settings import Settings
from streamsep.simd.tiles import to_tiles
from streamsep.starts.clustering.masks import without_empty_bins
from streamsep.starts.clustering.mixture import Mixture

PULL = 0.3  # the weight of the expected covariance in an update, over that of all frames
_HELD_SHARE = 2 / 3  # of the iterations, which update only the priors


class Frames(FrameRecord):
    priors: np.ndarray  # (T, N, bins)
    novelty: np.ndarray  # (T, bins)


class Parameters(Record):
    expected: np.ndarray  # float64 complex lanes (tiles, N, M, M): direct path plus reverberation, of trace 1


class Instruments(Model[Frames]):
    """`iterate` is an EM step, but the pooling of the priors may raise its cost."""

    about = About(good_for="Music", batch_iterations=15)
    parameters: Parameters

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.parameters, self.statistics = Parameters(expected=np.empty(0)), Record()
        self._patch = cues.patch_shape(settings)
        self._evidence = 0.0

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        each_bin = 16 * settings.channels + 32 * min(settings.channels, cues.MOST_MICROPHONES) + 24 * settings.sources
        return settings.bins * frames * each_bin + 2**29  # the rest is the search for delays

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        frames = self.admit(recording[:], None)
        return self.run_iterations(frames, report, round(_HELD_SHARE * self.settings.iterations))

    def admit(self, spectra: np.ndarray, earlier: Frames | None) -> Frames:
        """Also finds the sources, so it takes all frames at once."""
        settings = self.settings
        spectra = spectra[:, cues.heard_microphones(settings)]
        delays = onsets.delays_from_onsets(spectra, settings)
        spectra = without_empty_bins(spectra)
        self.parameters.expected = to_tiles(cues.expected_covariances(spectra, delays), dtype=np.float64)
        self.mixture = Mixture(spectra, settings.sources, settings.threads)
        novelty = cues.novelty(cues.mean_power(spectra), settings)
        return Frames(priors=np.ones((len(spectra), settings.sources, settings.bins), np.float32), novelty=novelty)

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
        frames.priors += cues.LEAST_PRIOR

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
