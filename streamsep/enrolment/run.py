"""A whole enrolment: its checks, the embeddings, and the change to the people file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamsep import extras
from streamsep.enrolment.pieces import speech_pieces
from streamsep.enrolment.speech import Choice, sounds_in
from streamsep.errors import UsageError
from streamsep.outputs.folder import claim
from streamsep.outputs.view import View
from streamsep.runs.request import Request
from streamsep.turns import checked_name
from streamsep.voices.model import VoiceModel
from streamsep.voices.people import Enrolled, is_new, locked, model_for, read_people, write_people

LEAST_SECONDS = 3
ADVISED_SECONDS = 6
MOST_SECONDS = 60  # for a person


def enrol(
    name: str, paths: Sequence[str], file: Path, voice_model: str | None, choice: Choice, request: Request, view: View
) -> Enrolled:
    """Returns all that the file then has of this person. The `request` says how to read a recording."""
    name = checked_name(name)
    extras.check("voices", "enrol")
    claim([file], overwrite=True)
    model = model_for(None if is_new(file) else file, voice_model)
    _everyone(file, model, name)
    pieces: list[tuple[np.ndarray, int]] = []
    for path in paths:
        sounds = sounds_in(path, choice, request, view)
        found = [(piece, sound.rate) for sound in sounds for piece in speech_pieces(*sound)]
        if not found:
            raise UsageError(f"{path} has under 1 s of speech that stands out from its noise: give another recording.")
        pieces += found
    seconds = np.array([len(piece) / rate for piece, rate in pieces])
    if seconds.sum() < LEAST_SECONDS:
        raise UsageError(
            f"There is only {seconds.sum():.1f} s of speech, and {LEAST_SECONDS} s is the least: give 10 s."
        )
    chosen = _spread(seconds, MOST_SECONDS)
    person = Enrolled(name, np.array([model.embed(*pieces[index]) for index in chosen]), seconds[chosen])
    with locked(file):
        everyone = _everyone(file, model, name)  # again, since another enrolment may have ended meanwhile
        everyone[name] = person = _joined(everyone[name], person) if name in everyone else person
        write_people(file, model, list(everyone.values()))
    if person.seconds.sum() < ADVISED_SECONDS:
        view.warn(f"So little speech may not be enough to name {name}: enrol more under the same name.")
    return person


def _everyone(file: Path, model: VoiceModel, name: str) -> dict[str, Enrolled]:
    everyone = {} if is_new(file) else {person.name: person for person in read_people(file, model)}
    for other in everyone:
        if other != name and other.casefold() == name.casefold():
            raise UsageError(f"{file} has {other} already: write the name that way, or choose one that differs more.")
    return everyone


def _joined(old: Enrolled, new: Enrolled) -> Enrolled:
    """Where there is too much, old and new each keep at least half. A piece that is given again counts once."""
    is_repeated = np.isclose(old.embeddings[:, None], new.embeddings, atol=1e-4).all(2).any(1)
    old = _part(old, np.flatnonzero(~is_repeated))
    new = _part(new, _spread(new.seconds, max(MOST_SECONDS / 2, MOST_SECONDS - old.seconds.sum())))
    old = _part(old, _spread(old.seconds, MOST_SECONDS - new.seconds.sum()))
    return Enrolled(new.name, np.vstack([old.embeddings, new.embeddings]), np.r_[old.seconds, new.seconds])


def _part(person: Enrolled, indices: np.ndarray) -> Enrolled:
    return Enrolled(person.name, person.embeddings[indices], person.seconds[indices])


def _spread(seconds: np.ndarray, most: float) -> np.ndarray:
    """The indices of as many pieces as fit into so many seconds, evenly spaced."""
    choices = (np.linspace(0, len(seconds) - 1, count).round().astype(int) for count in range(len(seconds), 0, -1))
    return next((chosen for chosen in choices if seconds[chosen].sum() <= most + 1e-3), np.zeros(0, int))
