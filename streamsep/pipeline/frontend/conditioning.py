"""Turn any spectra into ones that a model can safely learn from."""

from dataclasses import dataclass
from math import inf

import numpy as np

from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.stft import Framing

SILENT_POWER = 1e-18  # of a bin; a 24-bit recording's last bit is far above this
_QUIETEST_FRAME = 1e-8  # after scaling
_RELEASE = 0.98  # of the level, at each call
_SUBSTITUTE = 0.03  # amplitude, relative to the usable channels
_SOUNDS = np.ones(1, bool)


def frame_powers(spectra: np.ndarray) -> np.ndarray:
    """The mean power of each frame."""
    flat = spectra.reshape(len(spectra), -1).view(np.float32)
    return 2 * np.vecdot(flat, flat).astype(np.float64) / flat.shape[1]


@dataclass(slots=True)
class Conditioned:
    spectra: np.ndarray  # every frame at the input's scale, with noise in the unusable channels: what is filtered
    sounding: np.ndarray  # which frames are not digital silence
    gains: np.ndarray  # which bring those frames near unit power
    offset: np.ndarray | None  # (channels, bins): the DC that was taken out of every frame

    def scaled(self) -> np.ndarray:
        """The frames to learn from: those that are not silent, times their gains."""
        kept = self.spectra if len(self.gains) == len(self.spectra) else self.spectra[self.sounding]
        parts = np.ascontiguousarray(kept).view(kept.real.dtype)  # quicker than a complex product
        return (parts * self.gains.astype(np.float32)[:, None, None]).view(kept.dtype)


class Conditioner:
    """Takes out DC, replaces unusable channels, and finds the gains that give unit power."""

    def __init__(self, framing: Framing) -> None:
        self._unit_offset = np.fft.rfft(framing.analysis).astype(np.complex64)
        self._level = 0.0
        self._frames = 0

    def prepare(self, spectra: np.ndarray, health: Health) -> Conditioned:
        """A stream's next frames."""
        spectra, offset = self.repair(spectra, health, self._frames)
        self._frames += len(spectra)
        return Conditioned(spectra, *self.level(frame_powers(spectra)), offset)

    def prepare_hop(self, frame: np.ndarray, health: Health) -> tuple[Conditioned, float | None]:
        """`prepare` for one frame, in plain numbers. Also returns its gain, or None if it is silent."""
        frame, offset = self.repair(frame, health, self._frames)
        self._frames += 1
        power = float(np.vdot(frame, frame).real) / frame.size
        if not SILENT_POWER < power < inf:
            return Conditioned(frame, np.zeros(1, bool), np.zeros(0), offset), None
        self._level = max(self._level * _RELEASE, power)
        gain = min(self._level, power / _QUIETEST_FRAME) ** -0.5
        return Conditioned(frame, _SOUNDS, np.array([gain]), offset), gain

    def repair(self, spectra: np.ndarray, health: Health, first: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Correct the polarity, DC and unusable channels of the frames from number `first` on. Also returns the DC."""
        unusable, offset = health.unusable, None
        if not health.needs_repair:
            return spectra, offset
        if health.offsets.any():
            offset = health.offsets[:, None] * self._unit_offset
            spectra = spectra - offset
        if health.signs.min() < 0:
            spectra = spectra * health.signs[:, None]
            offset = None if offset is None else offset * health.signs[:, None]
        if unusable.any():
            spectra = spectra.copy()
            spectra[:, unusable] = _substitute_noise(spectra[:, ~unusable], int(unusable.sum()), first)
        return spectra, offset

    def level(self, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of the next frames sound, and the gains of those."""
        sounding = (powers > SILENT_POWER) & np.isfinite(powers)
        powers = powers[sounding]
        if len(powers):
            self._level = max(self._level * _RELEASE, powers.mean())
        return sounding, np.minimum(self._level, powers / _QUIETEST_FRAME) ** -0.5


def _substitute_noise(usable: np.ndarray, count: int, first: int) -> np.ndarray:
    """Noise that follows the mixture's spectrogram. Like reverberation, it misleads no model; steady noise
    would be taken for a source, and zeros make every covariance singular. A frame's number is its seed."""
    magnitude = _SUBSTITUTE * np.sqrt(np.mean(np.abs(usable) ** 2, axis=1, keepdims=True) / 2)
    noise = np.empty((len(usable), count, 2 * usable.shape[2]), np.float32)
    for number, frame in enumerate(noise, first):
        np.random.default_rng(number).standard_normal(dtype=np.float32, out=frame)
    return magnitude * noise.view(np.complex64)
