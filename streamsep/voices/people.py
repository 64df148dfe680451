"""The file of enrolled people: JSON, with their names and their voices' embeddings, and no audio."""

import json
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.options import suggestion
from streamsep.textfiles import read_text
from streamsep.turns import checked_name
from streamsep.voices.hub import is_hub_name
from streamsep.voices.model import VoiceModel, load_voice_model

FORMAT = "streamsep-people"
VERSION = 1
_DECIMALS = 5


class Enrolled(NamedTuple):
    name: str
    embeddings: np.ndarray  # (pieces, dimensions), as `VoiceModel.embed` gave them
    seconds: np.ndarray  # (pieces,) of speech


class People(NamedTuple):
    """All that a file holds."""

    model_name: str
    model_digest: str
    enrolled: list[Enrolled]


def read_people(path: str | Path, model: VoiceModel) -> list[Enrolled]:
    """Embeddings mean nothing to another network, so the file must be this one's."""
    people = read_people_file(path)
    if people.model_digest != model.digest:
        raise UsageError(
            f"The people in {path} were enrolled with {people.model_name} (SHA-256 {people.model_digest[:12]}), and "
            f"{model.name} is another network ({model.digest[:12]}): use the first, or enrol them into a new file."
        )
    if any(person.embeddings.shape[1] != model.dimensions for person in people.enrolled):
        raise _damaged(path, "the embeddings do not have the model's length")
    return people.enrolled


def model_for(path: str | Path | None, name: str | None) -> VoiceModel:
    """The model of that name; without one, the people file's own; without either, the default."""
    if name is not None or path is None:
        return load_voice_model(name)
    own = read_people_file(path).model_name
    if not is_hub_name(own) and not os.path.isfile(own):
        raise UsageError(f"{path} was made with the voice model {own}, which is not there: give --voice-model a copy.")
    return load_voice_model(own)


def read_people_file(path: str | Path) -> People:
    text = read_text(path, most_bytes=limits.PEOPLE_BYTES)
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError) as error:
        if FORMAT in text[:1000]:
            raise _damaged(path, f"it is not JSON: {error}") from None
        stored = None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise UsageError(
            f"{path} is not a people file: name one that streamsep enrol made, or a new one to enrol into."
        )
    version = stored.get("version")
    if type(version) is not int or version < 1:
        raise _damaged(path, "it has no version")
    if version > VERSION:
        raise UsageError(f"{path} has format version {version}: upgrade streamsep to read it.")
    try:
        people = People(stored["model"]["name"], stored["model"]["sha256"], list(map(_person, stored["people"])))
    except UsageError as error:
        raise UsageError(f"In {path}: {error}") from None
    except (KeyError, TypeError, ValueError, OverflowError):
        raise _damaged(path, "a field is missing, or is not what it should be") from None
    if not (isinstance(people.model_name, str) and isinstance(people.model_digest, str) and people.model_name):
        raise _damaged(path, "it names no model")
    if not isinstance(stored["people"], list):
        raise _damaged(path, "its people are not a list")
    if len({person.name for person in people.enrolled}) < len(people.enrolled):
        raise _damaged(path, "two people have the same name")
    return people


def write_people(path: str | Path, model: VoiceModel, enrolled: Sequence[Enrolled]) -> None:
    write_people_file(path, People(model.name, model.digest, list(enrolled)))


def write_people_file(path: str | Path, people: People) -> None:
    """Only its owner can ever read it. It replaces nothing but a people file, and only once it is whole."""
    target = Path(os.path.realpath(path))
    if not is_new(path):
        read_people_file(path)
    model = {"name": people.model_name, "sha256": people.model_digest}
    stored = {"format": FORMAT, "version": VERSION, "model": model, "people": list(map(_plain, people.enrolled))}
    data = json.dumps(stored, ensure_ascii=False).encode(errors="backslashreplace") + b"\n"
    if len(data) > limits.PEOPLE_BYTES:
        raise UsageError(f"{path} is full: remove someone, or start another file.")
    try:
        descriptor, draft = tempfile.mkstemp(".partial", dir=target.parent)
        try:
            with open(descriptor, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(descriptor)
            os.replace(draft, target)
        finally:
            Path(draft).unlink(missing_ok=True)
    except OSError as error:
        raise UsageError(f"Cannot write {path} ({error.strerror}): choose another place.") from None


def remove_people(path: str | Path, names: Sequence[str]) -> People:
    """All of them, or else none. Returns what is left."""
    names = list(map(checked_name, names))
    read_people_file(path)  # before the lock, which would make its folder
    with locked(path):
        people = read_people_file(path)
        known = [person.name for person in people.enrolled]
        for name in names:
            if name not in known:
                raise UsageError(f"{path} has no {name}: {suggestion(name, known) if known else 'it is empty.'}")
        people = people._replace(enrolled=[person for person in people.enrolled if person.name not in names])
        write_people_file(path, people)
    return people


def is_new(path: str | Path) -> bool:
    """Whether nothing is there that could be lost."""
    return not os.path.exists(path) or (os.path.isfile(path) and not os.path.getsize(path))


@contextmanager
def locked(path: str | Path) -> Iterator[None]:
    """So that of two changes at once, neither is lost. The lock is the folder's, since the file is replaced."""
    folder = Path(os.path.realpath(path)).parent
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as held:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # a network's file system may have no locks
                held.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def _plain(person: Enrolled) -> dict[str, Any]:
    seconds, embeddings = (np.asarray(each, float).round(_DECIMALS) for each in (person.seconds, person.embeddings))
    return {"name": person.name, "seconds": seconds.tolist(), "embeddings": embeddings.tolist()}


def _person(stored: dict[str, Any]) -> Enrolled:
    embeddings, seconds = np.array(stored["embeddings"], float), np.array(stored["seconds"], float)
    if embeddings.ndim != 2 or seconds.shape != embeddings.shape[:1] or not (seconds > 0).all():
        raise ValueError("pieces")
    with np.errstate(over="ignore"):
        if not np.isfinite(seconds.sum()) or not np.allclose(np.linalg.norm(embeddings, axis=1), 1, atol=0.01):
            raise ValueError("lengths")
    return Enrolled(checked_name(stored["name"]), embeddings.astype(np.float32), seconds)


def _damaged(path: str | Path, cause: str) -> UsageError:
    return UsageError(f"The people file {path} is damaged ({cause}): restore a copy, or enrol into a new file.")
