"""Saved models: a NumPy .npz archive of plain arrays and one JSON header. Nothing is pickled."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from streamsep.errors import UsageError
from streamsep.methods.diagonalized.loops.anchor import anchors_at
from streamsep.pipeline.learning.learner import Knowledge
from streamsep.pipeline.stream import Pipeline

FORMAT = "streamsep-model"
VERSION = 2
_MUST_MATCH = ("method", "channels", "sources", "rate", "fft", "bases")
_HEADER_BYTES = 2**20


def save_model(path: str | os.PathLike[str], pipeline: Pipeline) -> None:
    """An existing file is replaced only once the new one is whole."""
    knowledge = pipeline.knowledge()
    header = {"format": FORMAT, "version": VERSION, "heard": knowledge.heard, "settings": pipeline.settings.to_json()}
    header["delays"] = None if knowledge.delays is None else knowledge.delays.tolist()
    arrays: dict[str, Any] = {"header": np.array(json.dumps(header)), **_arrays(knowledge)}
    draft = Path(f"{os.fspath(path)}.{os.getpid()}.partial")
    try:
        with draft.open("wb") as file:
            np.savez(file, **arrays)
        draft.replace(path)
    except OSError as error:
        if draft.is_file():
            draft.unlink()
        raise UsageError(f"Cannot save the model to {path} ({error.strerror}): choose another place.") from None


def load_model(path: str | os.PathLike[str], pipeline: Pipeline) -> None:
    blank = pipeline.blank_knowledge()
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(str(_read(archive, "header", _HEADER_BYTES)))
            _check_header(path, header, pipeline)
            for name, values in _arrays(blank).items():
                stored = _member(archive, name, values.nbytes, header["version"])
                if stored is None or stored.shape != values.shape:
                    raise UsageError(_misfit(path, header, pipeline, name))
                values[...] = stored
            knowledge = Knowledge(blank.parameters, blank.statistics, float(header["heard"]), _delays(header, blank))
    except UsageError:
        raise
    except OSError as error:
        raise UsageError(f"Cannot read the model {path} ({error.strerror}): check its name.") from None
    except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError, AttributeError):
        raise UsageError(f"{path} is not a whole streamsep model: make one with --save-model.") from None
    if not knowledge.is_finite():
        raise UsageError(f"The model {path} holds numbers that are not finite: make a new one with --save-model.")
    pipeline.start_from(knowledge)


def _arrays(knowledge: Knowledge) -> dict[str, np.ndarray]:
    parts = {"parameters": knowledge.parameters, "statistics": knowledge.statistics}
    return {f"{part}.{name}": values for part, record in parts.items() for name, values in record.named().items()}


def _delays(header: dict[str, Any], blank: Knowledge) -> np.ndarray | None:
    if blank.delays is None or header["delays"] is None:
        return None
    return np.array(header["delays"], float).reshape(-1, blank.delays.shape[1])[: header["settings"]["sources"]]


def _member(archive: zipfile.ZipFile, name: str, most_bytes: int, version: int) -> np.ndarray | None:
    """An array as today's version has it."""
    if version == 1 and name.endswith("anchors"):  # its covariances were of Q's own outputs
        diagonalizer = _member(archive, name.removesuffix("anchors") + "diagonalizer", most_bytes, version)
        return None if diagonalizer is None else anchors_at(diagonalizer)
    if f"{name}.npy" not in archive.namelist():
        return None
    owner = name.replace("statistics.", "parameters.").removesuffix("covariances") + "diagonalizer.npy"
    if version == 1 and name.endswith("covariances") and owner in archive.namelist():
        matrices = _read(archive, name, 2 * most_bytes)  # (tiles, M, M, M), whose upper triangles were scratch
        return None if matrices is None else _lower_triangles(matrices)
    return _read(archive, name, most_bytes)


def _lower_triangles(matrices: np.ndarray) -> np.ndarray | None:
    if matrices.ndim < 4 or matrices.shape[2] != matrices.shape[3]:
        return None
    rows, columns = np.tril_indices(matrices.shape[2])
    return matrices[:, :, rows, columns].swapaxes(1, 2)


def _read(archive: zipfile.ZipFile, name: str, most_bytes: int) -> np.ndarray | None:
    """None for an array too large to be the one wanted, whatever its own header claims."""
    with archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if np.prod(shape, dtype=float) * dtype.itemsize > most_bytes:
            return None
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def _check_header(path: object, header: dict[str, Any], pipeline: Pipeline) -> None:
    if header["format"] != FORMAT:
        raise ValueError(header["format"])
    if header["version"] > VERSION:
        raise UsageError(f"The model {path} has format version {header['version']}: upgrade streamsep to load it.")
    for name in _MUST_MATCH:
        saved, wanted = header["settings"][name], getattr(pipeline.settings, name)
        if saved != wanted:
            raise UsageError(
                f"The model {path} was made with {name} {saved}, but this run has {wanted}: "
                "use the same settings, or make a new model."
            )
    saved_array, array = header["settings"]["array"], pipeline.settings.array
    if saved_array is not None and array is not None and not np.allclose(saved_array, array, atol=1e-3):
        raise UsageError(f"The model {path} was made with another array: give that one, or make a new model.")


def _misfit(path: object, header: dict[str, Any], pipeline: Pipeline, array_name: str) -> str:
    saved, wanted = header["settings"]["options"], json.loads(json.dumps(dict(pipeline.settings.options)))
    changed = [f"{name}={saved[name]}" for name in saved if saved[name] != wanted.get(name)]
    if changed:
        return f"The model {path} was made with {', '.join(changed)}: use the same options, or make a new model."
    return f"The model {path} does not fit this run, because its {array_name} differs in size: make a new model."
