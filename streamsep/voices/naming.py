"""Which enrolled person a voice is. A wrong name is worse than none, so a doubt leaves it a stranger's."""

from collections.abc import Sequence

import numpy as np

from streamsep.voices.cohort import cohort_cosines
from streamsep.voices.likeness import PIECE_SECONDS, Cosines, Profile
from streamsep.voices.model import VoiceModel
from streamsep.voices.people import Enrolled, read_people

THRESHOLD = 0.795  # of the way from the cohort's cosine for different people to that for the same
SHORT_RELIEF = 0.1  # off that for a single piece, and less for more: a short voice is further from everyone's
MARGIN = 0.1  # of that way, by which the likeliest person must beat the next
LEAST_SECONDS = 1.0


class Names:
    def __init__(self, people: Sequence[Enrolled], cohort: Cosines) -> None:
        self._names, self._cohort = [person.name for person in people], cohort
        self._voices = np.array([_unit(person.seconds @ person.embeddings) for person in people])

    def __len__(self) -> int:
        return len(self._names)

    def of(self, voice: Profile) -> str | None:
        if not self._names or voice.seconds < LEAST_SECONDS:
            return None
        same, different = self._cohort
        scores = (self._voices @ _unit(voice.embeddings) - different) / (same - different)
        runner_up, best = np.sort([-np.inf, *scores])[-2:]
        least = THRESHOLD - SHORT_RELIEF * min(PIECE_SECONDS / voice.seconds, 1)
        return self._names[scores.argmax()] if best > max(least, runner_up + MARGIN) else None


def enrolled_names(path: str | None, model: VoiceModel) -> Names:
    """Those of the file of people, if there is one."""
    return Names(read_people(path, model) if path else [], cohort_cosines(model))


def _unit(vector: np.ndarray | float) -> np.ndarray:
    return np.divide(vector, np.linalg.norm(vector) + 1e-30)
