"""Arrays, simulated rooms and noise fields, and the files that every rendered folder has."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import butter, oaconvolve, sosfilt

from offline.data import RATE, data_path
from streamsep.conversation.tracks.aperture import diffuse_coherence
from streamsep.extras import require

OFFICE_SPACING = 0.03  # metres
_MOST_REFLECTIONS = 40
_MIXING_TAPS = 512


def towards(azimuth: float | np.ndarray) -> np.ndarray:
    """Level unit vectors (..., 3), for degrees."""
    turn = np.exp(1j * np.radians(azimuth))
    return np.stack([turn.real, turn.imag, np.zeros_like(turn.real)], -1)


def ring(count: int, radius: float) -> np.ndarray:
    return radius * towards(np.linspace(0, 360, count, endpoint=False))


def measured_array(place: str) -> np.ndarray:
    """All the microphones of the room that a place such as "office/7" is in."""
    return np.outer(OFFICE_SPACING * np.arange(32), [1, 0, 0]) if place.startswith("office") else ring(8, 0.1)


def measured_response(place: str, microphones: Sequence[int]) -> np.ndarray:
    """(taps, microphones)."""
    return soundfile.read(data_path(f"rooms/{place}.wav"))[0].take(microphones, 1)


def simulated_response(
    size: Sequence[float], t60: float, microphones: np.ndarray, source: np.ndarray, reflects: bool = True
) -> np.ndarray:
    """(taps, microphones), by the image-source method."""
    rooms = require("rooms", "A simulated room")
    absorption, order = rooms.inverse_sabine(t60, size)
    order = min(order, _MOST_REFLECTIONS) * reflects
    room = rooms.ShoeBox(size, RATE, materials=rooms.Material(absorption), max_order=order)
    room.add_microphone_array(microphones.T).add_source(source).compute_rir()
    response = np.zeros((round(t60 * RATE), len(microphones)))
    for column, (taps,) in zip(response.T, room.rir, strict=True):
        column[: len(taps)] = taps[: len(column)]
    return without_rumble(response)


def without_rumble(sound: np.ndarray) -> np.ndarray:
    return sosfilt(butter(3, 65, "high", fs=RATE, output="sos"), sound, axis=0)


def heard_through(response: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """(samples, microphones), with its tail."""
    return oaconvolve(sound[:, None], response, axes=0)


def from_all_round(independent: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Signals (samples, microphones), through filters that give them the coherence of a diffuse field."""
    spans = np.linalg.norm(positions[:, None] - positions, axis=-1)
    coherence = diffuse_coherence(spans, np.fft.rfftfreq(_MIXING_TAPS, 1 / RATE)).transpose(2, 0, 1)
    left, values, right = np.linalg.svd(coherence, hermitian=True)
    filters = np.fft.fftshift(np.fft.irfft(left * np.sqrt(values)[:, None] @ right, axis=0), 0)
    field = np.zeros_like(independent)
    for index, signal in enumerate(independent.T):
        field += heard_through(filters[..., index], signal)[_MIXING_TAPS // 2 :][: len(field)]
    return field


def save(folder: Path, mix: np.ndarray, references: np.ndarray, positions: np.ndarray, subtype: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, audio, kind in ("mix.wav", mix, subtype), ("refs.wav", references, "FLOAT"):
        soundfile.write(folder / name, audio, RATE, kind)
    rows = "".join(f"{x:.4f},{y:.4f},{z:.4f}\n" for x, y, z in positions)
    (folder / "array.csv").write_text(f"x,y,z\n{rows}")
