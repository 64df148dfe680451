"""Speech without its silences, cut into the pieces that a voice model hears."""

import numpy as np

PIECE_SECONDS = 3.5
LEAST_PIECE_SECONDS = 1.0
_FRAME_SECONDS = 0.02
_BAND_HZ = 150, 3000  # where speech stands out most from rumble and hiss
_LOUD_FRAMES = 15  # the speech's level is that of so many, so that a click does not set it
_UNDER_LOUD_DB = 30
_ABOVE_FLOOR_DB = 6
_LEAST_RANGE_DB = 9  # between that level and the floor. Steady noise and tones have less
_MARGIN_FRAMES = 5  # kept on each side, for the weak ends of words


def speech_pieces(samples: np.ndarray, rate: int) -> list[np.ndarray]:
    """Of equal length, as near to PIECE_SECONDS as that allows."""
    speech = _without_silence(samples, rate)
    if len(speech) < LEAST_PIECE_SECONDS * rate:
        return []
    return np.array_split(speech, max(1, round(len(speech) / rate / PIECE_SECONDS)))


def _without_silence(samples: np.ndarray, rate: int) -> np.ndarray:
    size = max(1, round(_FRAME_SECONDS * rate))
    frames = np.nan_to_num(samples[: len(samples) // size * size], posinf=0, neginf=0).reshape(-1, size)
    frames = frames[np.ptp(frames, axis=1) > 0]  # digital silence says nothing of the floor
    if len(frames) < _LOUD_FRAMES:
        return samples[:0]
    band = slice(*(round(hertz * _FRAME_SECONDS) for hertz in _BAND_HZ))
    powers = np.abs(np.fft.rfft(frames * np.hanning(size))[:, band]) ** 2
    levels = 10 * np.log10(powers.sum(1) + 1e-60)
    loud, floor = np.sort(levels)[-_LOUD_FRAMES], np.percentile(levels, 5)
    if loud < floor + _LEAST_RANGE_DB:
        return samples[:0]
    is_speech = levels > max(loud - _UNDER_LOUD_DB, floor + _ABOVE_FLOOR_DB)
    return frames[np.convolve(is_speech, np.ones(2 * _MARGIN_FRAMES + 1), "same") > 0].ravel()
