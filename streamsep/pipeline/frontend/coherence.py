"""Find idle, hissing and humming microphones by their coherence with the others.

A quiet room proves nothing, since healthy microphones may then hear only their own noise. So verdicts change only
while some channel can serve as a reference, because its level is modulated as that of speech or music is. Nor does one
channel's silence, unless the channels are known to hear one room: in a call, each is silent while its talker is.
"""

from enum import IntEnum
from functools import cache
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import fft as fourier

from streamsep.pipeline import stft
from streamsep.pipeline.frontend import health_loops as loops
from streamsep.settings import SPEECH_HZ
from streamsep.simd.fourier import rfft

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


class Segment(NamedTuple):
    """The statistics of a quarter of a second. Bins go up to SPEECH_HZ."""

    spectrum: np.ndarray  # (channels, bins): the mean power
    bands: np.ndarray  # (frames, channels, bands): the power below, between and above the _BAND_EDGES
    cross: np.ndarray  # (channels, channels, bins): the mean phase-only cross-spectra, with zeros on the diagonal


def hop_for(rate: int) -> int:
    """A segment is FRAMES + 1 of these."""
    return fourier.next_fast_len(round(_HOP_SECONDS * rate), real=True)


def measure(samples: np.ndarray, rate: int) -> Segment:
    """Analyse one segment's contiguous float32 (samples, channels)."""
    hop, channels = len(samples) // (FRAMES + 1), samples.shape[1]
    frames, bins = np.empty((FRAMES, channels, 2 * hop), np.float32), min(hop, round(2 * hop * SPEECH_HZ / rate))
    loops.cut_frames(samples, _window(hop), frames)
    edges = _bands(bins)[0]
    bands, cross = np.empty((FRAMES, channels, len(edges) - 1)), np.zeros((channels, channels, bins), np.complex64)
    segment = Segment(np.zeros((channels, bins)), bands, cross)
    loops.sum_spectra(rfft(frames), edges, np.empty(bins), *segment)
    return segment


@cache
def _window(hop: int) -> np.ndarray:
    return stft.hann(2 * hop).astype(np.float32)


@cache
def _bands(bins: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges of a segment's bands, and the coherence that chance reaches in each but the outer two."""
    edges = _BAND_EDGES[bins >= _BAND_EDGES]
    return np.array([0, *edges, bins]), (1.05 + _CHANCE_SIGMAS * np.sqrt(2 / np.diff(edges))) / FRAMES


class CoherenceCheck:
    """`faults` has each channel's verdict, and `has_no_signal` says which of those carry no signal at all."""

    def __init__(self, channels: int) -> None:
        self.faults = np.zeros(channels, int)
        self.has_no_signal = np.zeros(channels, bool)
        self._contrary = np.zeros(channels, int)  # segments in a row that contradict the verdict
        self.was_coherent, self.has_sounded = np.zeros((2, channels), bool)
        self._solos = [0] * channels  # segments in which a channel had a sound that the others lacked
        self._shared = 0  # segments with a coherent sound
        self.is_one_room = False  # every channel should carry the latest sound
        self._count = 0  # of segments. The latest ones take turns in the rows of these two, (rows, channels, bins)
        self._spectra, self._explained = np.zeros((2, STEADY_SEGMENTS, channels, 0))
        self._signal_powers = [0.0] * channels
        self._noise = np.zeros((channels, 1))  # each channel's spectrum of it, when its fault was found

    @property
    def are_separate_feeds(self) -> bool:
        """Whether channels take turns to sound alone, and do so more than a microphone that crackles."""
        return len(self._solos) > 1 and sorted(self._solos)[-2] >= max(_SEGMENTS_TO_CHANGE, self._shared / 20)

    def update(self, segment: Segment, is_ignored: np.ndarray) -> np.ndarray:
        """Take one segment, without the channels that are dead or copies. Returns which are coherent with another."""
        (channels, bins), row = segment.spectrum.shape, self._count % STEADY_SEGMENTS
        if not self._count:
            self._spectra, self._explained = np.zeros((2, STEADY_SEGMENTS, channels, bins))
        self._count += 1
        np.add(segment.spectrum, 1e-60, self._spectra[row])
        (edges, chance), pairs, products = _bands(bins), np.empty((channels, channels), bool), np.empty((channels,) * 2)
        loops.coherent_pairs(segment.cross, is_ignored, edges[1:], chance, self._explained[row], pairs)
        loops.modulations(segment.bands, np.empty((channels, len(chance), FRAMES - 2)), products)

        # Lists are quicker than NumPy for so few, and a healthy array mostly ends here.
        counted, are_coherent = [not each for each in is_ignored.tolist()], pairs.tolist()
        modulated = [counted[m] and own[m] > _MODULATED_DB**2 for m, own in enumerate(products.tolist())]
        coherent = [any(own) if modulated[m] else any(compress(own, modulated)) for m, own in enumerate(are_coherent)]
        is_modulated, is_coherent = np.array([modulated, coherent])
        if any(coherent):
            self._shared += 1
            self.was_coherent |= is_coherent
        elif any(modulated):
            powers = segment.spectrum.sum(1)
            self._solos = (self._solos + (is_modulated & (powers.sum() - powers < IDLE_SHARE * powers))).tolist()
        is_shared = self._shared >= _SHARED_SEGMENTS or any(map(any, are_coherent))
        self.is_one_room = is_shared and not self.are_separate_feeds
        if any(modulated):
            self.has_sounded |= is_modulated | is_coherent
            noise = self._own_noise(is_coherent, row) if any(coherent) else None
            if noise is None and coherent == counted and not any(self.faults.tolist()):
                self._contrary.fill(0)
            else:
                noise = np.zeros((channels, bins)) if noise is None else noise
                self._judge(segment.spectrum, noise, products, ~is_ignored, is_modulated, is_coherent)
        return is_coherent

    def _judge(
        self,
        spectrum: np.ndarray,
        noise: np.ndarray,
        products: np.ndarray,
        counted: np.ndarray,
        is_modulated: np.ndarray,
        is_coherent: np.ndarray,
    ) -> None:
        """Change the verdicts that enough segments contradict. `products` are those of the channels' modulations."""
        references, testable, powers = is_modulated & is_coherent, counted, spectrum.sum(1)
        if not references.any():
            # A sound in one channel alone may be its own crackle, unless the others were never coherent.
            references = is_modulated & ((self.faults == 0) | (not self.is_one_room))
            testable = counted & (~self.was_coherent | (counted.sum() == 2))
        if not references.any():
            return
        follows = (products[:, references] > _FOLLOWING * products.diagonal()[references]).any(1)
        lacks_signal = testable & ~is_coherent & ~is_modulated & ~follows
        is_faint = powers < IDLE_SHARE * powers[references].mean()
        lacks_signal &= self.is_one_room | ~is_faint
        noise[lacks_signal] = spectrum[lacks_signal]
        is_bad = lacks_signal | (noise.sum(1) > _HARMFUL_SHARE * np.array(self._signal_powers))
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

    def _own_noise(self, is_coherent: np.ndarray, latest: int) -> np.ndarray | None:
        """Each channel's steady power that no other has, (channels, bins); None if there is no sign of any."""
        spectra, (_, channels, bins) = self._spectra[: self._count], self._spectra.shape
        work, signal, noise = np.empty((3 + channels, bins)), np.empty(channels), np.empty((channels, bins))
        has_noise = loops.steady_noise(spectra, latest, is_coherent.nonzero()[0], _ABOVE_OTHERS, work, signal, noise)
        both = zip(self._signal_powers, signal.tolist(), strict=True)
        self._signal_powers = [usual + 0.1 * (new - usual) if usual else new for usual, new in both]
        if not has_noise or len(spectra) < STEADY_SEGMENTS:
            return None
        return noise * ((noise > 0.5 * np.median(spectra, 0)) & (np.median(self._explained, 0) < 0.3))


def warm_up() -> None:
    segment = measure(np.zeros(((FRAMES + 1) * hop_for(2000), 2), np.float32), 2000)
    CoherenceCheck(2).update(segment, np.zeros(2, bool))
    spectra = 1 + segment.spectrum[None]
    loops.steady_noise(
        spectra, 0, np.arange(2), _ABOVE_OTHERS, np.empty((5, spectra.shape[2])), np.empty(2), segment.spectrum
    )


def _kinds(noise: np.ndarray, is_faint: np.ndarray) -> np.ndarray:
    """What to call each channel's noise (channels, bins)."""
    total = noise.sum(1)
    is_tonal = np.sort(noise, 1)[:, -max(1, _TONAL_BINS * noise.shape[1] // 256) :].sum(1) > 0.8 * total
    return np.where(is_tonal, Fault.HUM, np.where(is_faint, Fault.IDLE, Fault.HISS))
