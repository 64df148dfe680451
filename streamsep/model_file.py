"""Saved models: a NumPy .npz archive of plain arrays and one JSON header. Nothing is pickled."""

import json
import os
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamsep.errors import UsageError
from streamsep.methods import method_of
from streamsep.methods.block_model import BlockModel
from streamsep.methods.diagonalized.loops.anchor import anchors_at
from streamsep.pipeline.learning.learner import Knowledge
from streamsep.pipeline.stream import Pipeline
from streamsep.pipeline.subarray import microphones_for
from streamsep.settings import Settings

FORMAT = "streamsep-model"
VERSION = 3  # which adds `microphones` and `order`, for a model that has left a microphone out
_PLAIN_VERSION = 2  # any other model is still written as this
_MUST_MATCH = ("method", "channels", "sources", "rate", "fft", "bases")
_HEADER_BYTES = 2**20


def check_savable(settings: Settings) -> None:
    if issubclass(method_of(settings), BlockModel):
        raise UsageError(
            f"{settings.method} keeps its own parameters, so streamsep cannot save or load its model: "
            "let the method itself do that."
        )


def save_model(path: str | os.PathLike[str], pipeline: Pipeline) -> None:
    """An existing file is replaced only once the new one is whole."""
    check_savable(pipeline.settings)
    knowledge, settings = pipeline.knowledge(), pipeline.settings
    header = {"format": FORMAT, "version": _PLAIN_VERSION, "heard": knowledge.heard, "settings": settings.to_json()}
    header["delays"] = None if knowledge.delays is None else knowledge.delays.tolist()
    header |= {"heading_deg": knowledge.heading} if knowledge.heading else {}
    everything = list(range(settings.channels)), list(range(settings.sources))
    if knowledge.microphones and (knowledge.microphones, knowledge.order) != everything:
        header |= {"version": VERSION, "microphones": knowledge.microphones, "order": knowledge.order}
    arrays: dict[str, Any] = {"header": np.array(json.dumps(header)), **_arrays(knowledge)}
    if knowledge.wiring is not None and knowledge.wiring.any():
        arrays["wiring"] = knowledge.wiring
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
    check_savable(pipeline.settings)
    try:
        file = open(path, "rb")  # noqa: SIM115 - only a failure to open it is about its name
    except OSError as error:
        raise UsageError(f"Cannot read the model {path} ({error.strerror}): check its name.") from None
    try:
        with file, zipfile.ZipFile(file) as archive, warnings.catch_warnings(action="ignore"):
            knowledge = _knowledge(path, archive, pipeline)
    except UsageError:
        raise
    except Exception:  # zipfile, zlib, json and NumPy's header each have their own kinds
        raise UsageError(f"{path} is not a whole streamsep model: make one with --save-model.") from None
    if not knowledge.is_finite():
        raise UsageError(f"The model {path} holds numbers that are not finite: make a new one with --save-model.")
    pipeline.start_from(knowledge)


def _knowledge(path: object, archive: zipfile.ZipFile, pipeline: Pipeline) -> Knowledge:
    header, settings = json.loads(str(_read(archive, "header", _HEADER_BYTES))), pipeline.settings
    _check_header(path, header, pipeline)
    microphones, order = header.get("microphones"), header.get("order")
    if microphones is not None or order is not None:
        is_whole = all(type(each) is int for each in microphones + order) and sorted(order) == list(
            range(settings.sources)
        )
        is_left_out = ~np.isin(np.arange(settings.channels), microphones)
        if not is_whole or microphones != microphones_for(settings, is_left_out):
            raise ValueError("microphones")
    blank = pipeline.blank_knowledge(microphones)
    wiring = {"wiring": blank.wiring} if blank.wiring is not None and "wiring.npy" in archive.namelist() else {}
    for name, values in (_arrays(blank) | wiring).items():
        stored = _member(archive, name, values.nbytes, header["version"])
        if stored is None or stored.shape != values.shape:
            raise UsageError(_misfit(path, header, pipeline, name))
        np.copyto(values, stored, "same_kind")
        # Whole numbers are indices, which no kernel checks: of a direction, or of a source.
        if values.dtype.kind == "i" and not 0 <= values.min() <= values.max() < _indexed(name, pipeline):
            raise ValueError(name)
    if float(header["heard"]) < 0:
        raise ValueError("heard")
    heard, heading = float(header["heard"]), float(header.get("heading_deg", 0))
    return replace(blank, heard=heard, delays=_delays(header, blank), order=order, heading=heading)


def _indexed(name: str, pipeline: Pipeline) -> int:
    settings = pipeline.settings
    return {"parameters.seats": settings.options.get("kernels", 0), "parameters.owners": settings.sources}.get(name, 2)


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
    if header["format"] != FORMAT or type(header["version"]) is not int or header["version"] < 1:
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
