"""Find the microphones that an encoder took for a subwoofer's channel (LFE), and of which it kept only the bass."""

import numpy as np

from streamsep.inputs.reader import Reader
from streamsep.limits import PIECE_SAMPLES

_CUTS_HZ = (1000, 3500)  # encoders cut below the first, but Vorbis lets sudden sounds through up to the second
_LEAST_LOSS = 1e3  # in the share of a channel's power that lies above a cut, against the median channel's
_SOUND_SECONDS = 5
_SILENCE = 1e-5  # Opus does not decode silence to zeros


def low_passed(reader: Reader, labelled: tuple[int, ...]) -> tuple[int, ...]:
    """The label alone does not tell, since some encoders keep the whole channel. So its first sound is measured."""
    powers, heard = np.zeros((PIECE_SAMPLES // 2 + 1, reader.channels)), 0
    while heard < _SOUND_SECONDS * reader.rate and len(piece := reader.read(PIECE_SAMPLES)):
        if np.abs(piece).max() > _SILENCE:
            tapered = np.nan_to_num(piece, posinf=0, neginf=0) * np.hanning(len(piece))[:, None]
            powers += np.abs(np.fft.rfft(tapered, PIECE_SAMPLES, 0)) ** 2
            heard += len(piece)
    totals, frequencies = powers.sum(0), np.fft.rfftfreq(PIECE_SAMPLES, 1 / reader.rate)
    shares = np.array([powers[frequencies > cut].sum(0) for cut in _CUTS_HZ]) / np.maximum(totals, 1e-30)
    return tuple(
        each
        for each in labelled
        if totals[each] and (_LEAST_LOSS * shares[:, each] < np.median(shares[:, totals > 0], 1)).any()
    )
