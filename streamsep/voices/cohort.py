"""What cosines a model gives, measured on the bundled meeting's synthesised voices.

Played faster or slower, each voice is another person to the model, so three make a dozen.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

import numpy as np
import soundfile

from streamsep.errors import UsageError
from streamsep.sample import MEETING
from streamsep.simd.cache import folders
from streamsep.voices.likeness import PIECE_SECONDS, Cosines
from streamsep.voices.model import VoiceModel

_SPEEDS = 0.8, 0.93, 1.08, 1.25
_LEAST_GAP = 1e-3


@cache
def cohort_cosines(model: VoiceModel) -> Cosines:
    """Kept beside the compiled kernels, since measuring them takes a second or two."""
    name = f"voices-{model.digest[:32]}-1.json"
    for folder in folders():
        with suppress(OSError, ValueError, TypeError):
            return Cosines(*map(float, json.loads((folder / name).read_text())))
    cosines = _measured(model)
    if not cosines.same - cosines.different > _LEAST_GAP:
        raise UsageError("The voice model does not tell voices apart: give --voice-model a speaker-embedding model.")
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(json.dumps(cosines))
            break
    return cosines


def _measured(model: VoiceModel) -> Cosines:
    firsts, lasts = np.array(list(_pairs(model))).swapaxes(0, 1)
    cosines = firsts @ lasts.T
    return Cosines(float(cosines.diagonal().mean()), float(cosines[~np.eye(len(cosines), dtype=bool)].mean()))


def _pairs(model: VoiceModel) -> Iterator[list[np.ndarray]]:
    """The embeddings of each person's first and last words."""
    voices, rate = soundfile.read(MEETING.references, dtype="float32")
    for voice in voices.T:
        blocks = voice[: len(voice) // 1600 * 1600].reshape(-1, 1600)
        speech = blocks[blocks.std(1) > 0.02 * voice.std()].ravel()
        for speed in _SPEEDS:
            length = round(PIECE_SECONDS * rate * speed)
            yield [model.embed(piece, round(rate * speed)) for piece in (speech[:length], speech[-length:])]
