"""The file of enrolled people."""

from typing import NamedTuple

import numpy as np

from streamsep.voices.model import VoiceModel


class Enrolled(NamedTuple):
    name: str
    embeddings: np.ndarray  # (pieces, dimensions), as `VoiceModel.embed` gave them
    seconds: np.ndarray  # (pieces,) of speech


def read_people(path: str, model: VoiceModel) -> list[Enrolled]:
    raise NotImplementedError
