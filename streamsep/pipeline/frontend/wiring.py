"""Detect inverted polarity, rotated channels and close microphones, from the channels' phases and levels."""

import numpy as np
from scipy import fft as fourier

from streamsep.pipeline.frontend.coherence import Segment

_LOW_BINS = slice(3, 10)  # about 90 to 290 Hz, where all of a compact array is in phase
_LOW_MEAN = np.full(_LOW_BINS.stop - _LOW_BINS.start, 1 / (_LOW_BINS.stop - _LOW_BINS.start), np.float32)
_PHASE_BINS = 128
_KEPT = 0.6  # of the cross-spectra, at each segment
_SURE = 0.45  # of the low bins' coherence
_COINCIDENT = 0.6  # of that coherence, in the high bins
_CLEAR_PEAK = 1.3  # by which the cross-correlation's lowest trough must outdo its highest peak

_USUAL_SEGMENTS, _ROTATION_SEGMENTS = 240, 10  # a minute, and the seconds that are compared with it
_ROTATED, _CLEARLY_MORE = 0.55, 0.15  # the correlation of the two when rotated, and its lead over none

_LOUD_DB = 10.0  # under a segment's loudest frame
_NEAR_FRAMES = 150
_NEAR_DB = 3.5  # the standard deviation of a channel's level over the mean; under 2 in a compact array


class Polarity:
    """Finds the channels that are wired the other way round. `signs` is -1 for those, and 1 for the rest."""

    def __init__(self, channels: int) -> None:
        self.signs = np.ones(channels, np.float32)
        self.is_confirmed = False  # the latest segment agrees with `signs`
        self._cross = np.zeros(1, np.complex64)

    def update(self, segment: Segment, is_coherent: np.ndarray) -> None:
        """Take a segment in which these channels are coherent."""
        new = (1 - _KEPT) * segment.cross[..., :_PHASE_BINS]
        if not all(is_coherent.tolist()):
            new *= np.outer(is_coherent, is_coherent)[..., None]
        self._cross = _KEPT * self._cross + new
        latest, low = np.array([segment.cross[..., _LOW_BINS], self._cross[..., _LOW_BINS]]).real.dot(_LOW_MEAN)
        products = self.signs[:, None] * self.signs
        self.is_confirmed = min((latest * products).ravel().tolist()) > -_SURE
        if min((low * products).ravel().tolist()) < -_SURE:
            self._settle(np.moveaxis(self._cross, 2, 0), low, is_coherent)

    def _settle(self, cross: np.ndarray, low: np.ndarray, is_coherent: np.ndarray) -> None:
        """Some pair's `low` bins contradict the signs. `cross` is (bins, channels, channels)."""
        # Coincident microphones agree at all frequencies. Their signs are those of a figure of eight's lobes.
        is_spaced = cross[len(cross) // 2 :].real.mean(0) * np.sign(low) < _COINCIDENT * np.abs(low)
        agreement = np.sign(low) * (np.abs(low) > _SURE) * (is_spaced | (low > 0))
        np.fill_diagonal(agreement, 0)
        is_disputed = agreement * np.outer(self.signs, self.signs) < 0
        if not is_disputed.any():
            return
        disputed = np.nonzero(np.tril(is_disputed))
        # Far apart, a delay can turn the low bins round too. But it only moves the correlation's peak.
        correlations = fourier.irfft(cross[:, disputed[0], disputed[1]], 4 * len(cross), 0) * agreement[disputed]
        agreement[disputed] *= correlations.max(0) > -_CLEAR_PEAK * correlations.min(0)
        agreement = np.tril(agreement) + np.tril(agreement).T
        if (agreement * np.outer(self.signs, self.signs) >= 0).all():
            return
        sides = np.linalg.eigh(agreement).eigenvectors[:, -1].round(6)
        signs = np.sign(sides)
        signs *= np.sign(signs.sum()) or signs[np.flatnonzero(signs)[0]]  # the fewer are wrong, or else not the first
        if (agreement * np.outer(signs, signs) >= 0).all() and signs[is_coherent].all():
            self.signs = np.where(signs, signs, self.signs).astype(np.float32)


class Rotation:
    """Notices that the channels have moved round by some places, as some devices' do when they are opened again.

    `usual` sums the cross-spectra of neighbouring channels, which the talkers' places decide.
    """

    def __init__(self, channels: int) -> None:
        self.usual = np.zeros((2, channels, _PHASE_BINS), np.complex64)
        self._recent = np.zeros_like(self.usual)
        self._channels = np.arange(channels)
        self._neighbours = (self._channels + np.array([[1], [2]])) % channels
        self._awaited = 0  # segments until the comparison

    def expect_change(self) -> None:
        """The input has been interrupted. At other times a change is more likely to be another talker."""
        self._recent[:], self._awaited = 0, _ROTATION_SEGMENTS * bool(self.usual.any())

    def update(self, segment: Segment, signs: np.ndarray) -> int:
        """Take a segment that holds a sound. Returns by how many places the channels have moved up; mostly 0."""
        channels, new = self._channels, segment.cross[self._channels, self._neighbours, :_PHASE_BINS]
        if -1 in signs.tolist():
            new *= (signs * signs[self._neighbours])[..., None]
        new -= new.sum(1, keepdims=True) * (1 / len(signs))  # what all pairs share tells nothing
        if not self._awaited:
            usual = self.usual[..., : new.shape[2]]
            usual += (new - usual) * (1 / _USUAL_SEGMENTS)
            return 0
        self._recent[..., : new.shape[2]] += new
        self._awaited -= 1
        if self._awaited:
            return 0
        scale = np.linalg.norm(self.usual) * np.linalg.norm(self._recent) + 1e-30
        likeness = np.array([np.vdot(np.roll(self.usual, shift, 1), self._recent).real for shift in channels]) / scale
        shift = int(likeness.argmax()) * bool(likeness.max() > max(_ROTATED, likeness[0] + _CLEARLY_MORE))
        self.usual = np.roll(self.usual, shift, 1)
        return shift


class CloseMiking:
    """Notices microphones that are each near their own source: their levels differ, and not always the same way."""

    def __init__(self, channels: int) -> None:
        self._sums = np.zeros((2, channels))  # of each channel's level over the mean, and of its square
        self._centring, self._frames = np.eye(channels) - 1 / channels, 0

    def update(self, segment: Segment) -> bool:
        """Take a segment in which all channels are coherent. Returns whether that has been the case so far."""
        levels = 10 * np.log10(segment.bands.sum(2) + 1e-60)
        peaks = levels.max(1)
        differences = levels[peaks > max(peaks.tolist()) - _LOUD_DB].dot(self._centring)
        self._sums += np.array([differences, differences * differences]).sum(1)
        self._frames += len(differences)
        variances = [square - mean**2 for mean, square in (self._sums.T / self._frames).tolist()]
        return self._frames > _NEAR_FRAMES and sorted(variances)[-2] > _NEAR_DB**2
