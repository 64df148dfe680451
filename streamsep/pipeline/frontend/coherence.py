"""Find idle, hissing and humming microphones by their coherence with the others.

A quiet room proves nothing, since healthy microphones may then hear only their own noise. So verdicts change only
while some channel can serve as a reference, because its level is modulated as that of speech or music is. Nor does one
channel's silence, unless the channels are known to hear one room: in a call, each is silent while its talker is.
"""

from collections import deque
from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np
from scipy import fft as fourier

from streamsep.pipeline import stft
from streamsep.settings import SPEECH_HZ

FRAMES = 15  # of 32 ms, overlapping by half, in a segment of 256 ms
_HOP_SECONDS = 0.016
_BAND_EDGES = np.array([2, 10, 20, 36, 64, 128])  # bins, of about 31 Hz
_MODULATED_DB = 2.0  # the standard deviation of a reference's band levels; steady noise has under 1
_FOLLOWING = 0.3  # of a reference's modulation in dB, which any microphone in the same room follows
_CHANCE_SIGMAS = 5.0
_SEGMENTS_TO_CHANGE = 2  # so that a click, or the moment of a failure, decides nothing
_SHARED_SEGMENTS = 4  # more than two voices on separate lines are coherent by chance
STEADY_SEGMENTS = 6  # over which a channel's own noise must last
_ABOVE_OTHERS = 30.0  # the ratio of powers from which a steady sound is a channel's own
_HARMFUL_SHARE = 0.03  # of the signal's power, in a channel's own noise
_TONAL_BINS = 24  # that hold most of a hum's power, and a fifth of a hiss's at most
IDLE_SHARE = 0.01  # of the others' power


class Fault(IntEnum):
    NONE = 0
    IDLE = 1  # only faint noise
    HISS = 2
    HUM = 3


@dataclass(frozen=True)
class Segment:
    """The statistics of a quarter of a second. Bins go up to SPEECH_HZ."""

    powers: np.ndarray  # (frames, channels, bins)
    cross: np.ndarray  # (bins, channels, channels): the mean phase-only cross-spectra


def hop_for(rate: int) -> int:
    """A segment is FRAMES + 1 of these."""
    return fourier.next_fast_len(round(_HOP_SECONDS * rate), real=True)


def measure(samples: np.ndarray, rate: int) -> Segment:
    """Analyse one segment's (samples, channels)."""
    hop = len(samples) // (FRAMES + 1)
    signal = np.array(samples.T, order="C")
    signal -= signal.mean(1, keepdims=True)
    spectra = stft.transform(signal, _framing(hop))[..., : min(hop, round(2 * hop * SPEECH_HZ / rate))]
    amplitudes = np.abs(spectra)
    phases = spectra * (np.float32(FRAMES**-0.5) / np.maximum(amplitudes, np.float32(1e-30)))
    cross = np.empty((len(signal), len(signal), phases.shape[2]), np.complex64)
    conjugates = phases.conj()
    for channel in range(len(signal)):
        cross[channel, : channel + 1] = (phases[:, channel, None] * conjugates[:, : channel + 1]).sum(0)
        cross[:channel, channel] = cross[channel, :channel].conj()
    # The bins stay adjacent in memory, where NumPy's loops are quick.
    return Segment(np.square(amplitudes, dtype=np.float64), cross.transpose(2, 0, 1))


@cache
def _framing(hop: int) -> stft.Framing:
    return stft.symmetric(2 * hop, hop)


class CoherenceCheck:
    """`faults` has each channel's verdict, and `has_no_signal` says which of those carry no signal at all."""

    def __init__(self, channels: int) -> None:
        self.faults = np.zeros(channels, int)
        self.has_no_signal = np.zeros(channels, bool)
        self._contrary = np.zeros(channels, int)  # segments in a row that contradict the verdict
        self.was_coherent, self.has_sounded = np.zeros((2, channels), bool)
        self._solos = np.zeros(channels, int)  # segments in which a channel had a sound that the others lacked
        self._shared = 0  # segments with a coherent sound
        self.is_one_room = False  # every channel should carry the latest sound
        self._spectra: deque[np.ndarray] = deque(maxlen=STEADY_SEGMENTS)  # each (channels, bins)
        self._unexplained: deque[np.ndarray] = deque(maxlen=STEADY_SEGMENTS)
        self._signal_powers = np.zeros(channels)
        self._noise = np.zeros((channels, 1))  # each channel's spectrum of it, when its fault was found

    @property
    def are_separate_feeds(self) -> bool:
        """Whether channels take turns to sound alone, and do so more than a microphone that crackles."""
        return bool((self._solos >= max(_SEGMENTS_TO_CHANGE, self._shared / 20)).sum() > 1)

    def update(self, segment: Segment, is_ignored: np.ndarray) -> np.ndarray:
        """Take one segment, without the channels that are dead or copies. Returns which are coherent with another."""
        counted, spectrum = ~is_ignored, segment.powers.mean(0)
        coherence = np.square(np.abs(segment.cross)) * (np.outer(counted, counted) & ~np.eye(len(counted), dtype=bool))
        self._spectra.append(spectrum)
        self._unexplained.append(1 - coherence.max(2).T)
        edges = _BAND_EDGES[spectrum.shape[1] >= _BAND_EDGES]
        widths = np.diff(edges)
        by_band = np.add.reduceat(coherence[: edges[-1]], edges[:-1]) / widths[:, None, None]
        chance = (1.05 + _CHANCE_SIGMAS * np.sqrt(2 / widths)) / FRAMES
        are_coherent = (by_band > chance[:, None, None]).any(0)

        modulation = _modulation(segment.powers, edges)
        products = modulation @ modulation.T / modulation.shape[1]
        is_modulated = (products.diagonal() > _MODULATED_DB**2) & counted
        is_coherent = (are_coherent & (is_modulated | is_modulated[:, None])).any(1)
        references, testable, powers = is_modulated & is_coherent, counted, spectrum.sum(1)
        self.has_sounded |= is_modulated | is_coherent
        self._shared += bool(is_coherent.any())
        self._solos += is_modulated & ~is_coherent.any() & (powers.sum() - powers < IDLE_SHARE * powers)
        self.is_one_room = not self.are_separate_feeds and bool(are_coherent.any() or self._shared >= _SHARED_SEGMENTS)
        if not references.any():
            # A sound in one channel alone may be its own crackle, unless the others were never coherent.
            references = is_modulated & ((self.faults == 0) | (not self.is_one_room))
            testable = counted & (~self.was_coherent | (counted.sum() == 2))
        if not references.any():
            return is_coherent
        self.was_coherent |= is_coherent
        follows = (products[:, references] > _FOLLOWING * products.diagonal()[references]).any(1)
        lacks_signal = testable & ~is_coherent & ~is_modulated & ~follows
        is_faint = powers < IDLE_SHARE * powers[references].mean()
        lacks_signal &= self.is_one_room | ~is_faint
        noise = self._own_noise(is_coherent)
        noise[lacks_signal] = spectrum[lacks_signal]
        is_bad = lacks_signal | (noise.sum(1) > _HARMFUL_SHARE * self._signal_powers)
        # Speech can hide a noise, so a channel is back only once it falls well under what was measured of that.
        has_gone = (self._noise * (spectrum < 0.2 * self._noise)).sum(1) >= 0.3 * self._noise.sum(1)
        is_back = is_coherent & ~is_bad & (has_gone | (self.has_no_signal & follows))
        is_back |= self.has_no_signal & is_modulated & (not self.is_one_room)
        is_contrary = np.where(self.faults > 0, is_back, is_bad)
        self._contrary = (self._contrary + 1) * is_contrary
        changes = self._contrary >= _SEGMENTS_TO_CHANGE
        if changes.any():
            kinds = _kinds(noise, lacks_signal & is_faint)
            self.faults = np.where(changes, kinds * is_bad, self.faults)
            self.has_no_signal = np.where(changes, lacks_signal, self.has_no_signal)
            self._noise = np.where(changes[:, None], noise, self._noise)
        self._contrary[changes] = 0
        return is_coherent

    def _own_noise(self, is_coherent: np.ndarray) -> np.ndarray:
        """Each channel's steady power that no other has, (channels, bins)."""
        spectra = np.array(self._spectra) + 1e-60
        if is_coherent.sum() < 2:
            return np.zeros_like(spectra[-1])
        # The lower median, which of two channels is the cleaner.
        typical = np.sort(spectra[:, is_coherent], 1)[:, (is_coherent.sum() - 1) // 2]
        mean = typical.mean(0)
        loud = np.argsort(mean)[-max(2, len(mean) // 8) :]
        gains = np.sort(spectra[..., loud].mean(0) / mean[loud], 1)[:, len(loud) // 3]
        self._signal_powers += (gains * typical[-1].sum() - self._signal_powers) * np.where(self._signal_powers, 0.1, 1)
        least, floors = spectra.min(0), gains[:, None] * typical.min(0)
        is_own = (least > _ABOVE_OTHERS * floors) & is_coherent[:, None] & (len(spectra) == STEADY_SEGMENTS)
        if is_own.any():
            is_own &= (least > 0.5 * np.median(spectra, 0)) & (np.median(self._unexplained, 0) > 0.7)
        return least * is_own


def _modulation(powers: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """(channels, frames * bands): each band's level in dB, less its mean. Smoothed, since a buzz beats with frames."""
    bands = np.add.reduceat(powers[..., : edges[-1]], edges[:-1], 2)
    bands = bands[:-2] + 2 * bands[1:-1] + bands[2:]
    levels = 10 * np.log10(bands + 1e-4 * powers.sum(2).mean(0)[:, None] + 1e-60)
    return (levels - levels.mean(0)).swapaxes(0, 1).reshape(powers.shape[1], -1)


def _kinds(noise: np.ndarray, is_faint: np.ndarray) -> np.ndarray:
    """What to call each channel's noise (channels, bins)."""
    total = noise.sum(1)
    is_tonal = np.sort(noise, 1)[:, -max(1, _TONAL_BINS * noise.shape[1] // 256) :].sum(1) > 0.8 * total
    return np.where(is_tonal, Fault.HUM, np.where(is_faint, Fault.IDLE, Fault.HISS))
