"""From what --model names to a model in memory: found or downloaded, converted once if need be, and loaded."""

import errno
import hashlib
import json
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from threading import Lock
from typing import Any

import numpy as np

from streamsep import extras
from streamsep.errors import UsageError
from streamsep.transcription import DEFAULT_MODEL
from streamsep.transcription.conversion import convert
from streamsep.transcription.language import language_code
from streamsep.voices.hub import brief_cause

Say = Callable[[str], None]

_RUNNABLE = "model.bin"
_WEIGHTS = [_RUNNABLE, "model.safetensors", "model-*.safetensors"], ["pytorch_model.bin", "pytorch_model-*.bin"]

_loaded: dict[tuple[str, int], Any] = {}
_loading = Lock()


def load_model(name: str, threads: int, say: Say) -> Any:
    """faster-whisper's model. A process keeps the latest, so that a batch's worker loads it once."""
    with _loading:
        if (name, threads) not in _loaded:
            _loaded.clear()
            say(f"Loading {name}.")
            _loaded[name, threads] = _load(name, threads, say)
        return _loaded[name, threads]


def check_model(name: str, language: str | None, say: Say) -> None:
    """Download and convert it before several workers want it, and refuse what they would all refuse."""
    language_code(language, _load(name, 1, say).supported_languages, name)


def _load(name: str, threads: int, say: Say) -> Any:
    extras.check("transcribe", "transcribe")
    with _explained(name, "give a whole model, in transformers' or CTranslate2's format"):
        from ctranslate2 import get_cuda_device_count, set_random_seed

        from streamsep.transcription.encoding import ThriftyModel

        folder = str(_runnable(name, say))
        set_random_seed(0)  # for the fallbacks, which sample
        if get_cuda_device_count():
            try:
                return _tried(ThriftyModel(folder, "cuda", compute_type="auto"))
            except (RuntimeError, ValueError) as error:
                say(f"The NVIDIA card cannot run it ({brief_cause(str(error))}), so the processor does.")
        return ThriftyModel(folder, "cpu", compute_type="int8", cpu_threads=threads)


def _tried(model: Any) -> Any:
    """A card that is too small, or that lacks its libraries, fails only at the first window."""
    list(model.transcribe(np.zeros(16000, np.float32), language="en", beam_size=1, temperature=0)[0])
    return model


def _runnable(name: str, say: Say) -> Path:
    """The folder of the model in CTranslate2's format."""
    place = os.path.expanduser(name)
    if os.path.isdir(place):
        source = Path(place).resolve()
        files = sorted((path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in source.glob("*.*"))
        return _converted(source, _home(str(source)) / _digest(files), name, say)
    if os.path.exists(place) or not re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", name):
        is_size = re.fullmatch(r"[a-z\d.-]+", name)
        guess = f"openai/whisper-{name.removeprefix('whisper-')}" if is_size else DEFAULT_MODEL
        raise UsageError(f"{name} is not a folder or a hub's model: give --model a folder, or a name such as {guess}.")
    # Only a model that became whole is noted. It is then used without asking the hub, which may be out of reach.
    note = _home(name) / "folder.txt"
    if note.exists() and ((noted := Path(note.read_text("utf-8"))) / _RUNNABLE).exists():
        return noted
    source = _downloaded(name, say)
    folder = _converted(source, _home(name) / source.name, name, say)
    note.write_text(str(folder), "utf-8")
    return folder


def _downloaded(name: str, say: Say) -> Path:
    """It completes whatever an earlier try left. With no network, it gives what the cache has."""
    from huggingface_hub import snapshot_download
    from huggingface_hub.utils import disable_progress_bars

    disable_progress_bars()
    with _explained(name, "check its name and the network"):
        _check_kind(Path(snapshot_download(name, allow_patterns=["config.json"])), name)
        say("Downloading it, which happens only once and may take minutes.")
        for weights in _WEIGHTS:
            folder = Path(snapshot_download(name, allow_patterns=["*.json", "*.txt", *weights], ignore_patterns="*/*"))
            if any(any(folder.glob(pattern)) for pattern in weights):
                return folder
        raise OSError("no weights came")


def _converted(source: Path, target: Path, name: str, say: Say) -> Path:
    if (source / _RUNNABLE).exists():
        return source
    if not target.exists():
        _check_kind(source, name)
        say("Converting it, which happens only once.")
        with TemporaryDirectory(prefix="draft-", dir=target.parent) as draft:
            (whole := Path(draft, "model")).mkdir()
            convert(source, whole)
            with suppress(OSError):  # another process was quicker
                whole.rename(target)
        for earlier in target.parent.glob(f"*/{_RUNNABLE}"):  # of a folder whose model has been trained further
            if earlier.parent != target:
                shutil.rmtree(earlier.parent, ignore_errors=True)
    return target


def _check_kind(folder: Path, name: str) -> None:
    if json.loads((folder / "config.json").read_bytes()).get("model_type", "whisper") != "whisper":
        raise UsageError(f"{name} is not a Whisper model: give --model one, such as {DEFAULT_MODEL}.")


def _home(model: str) -> Path:
    """Beside the hub's cache; or, where that is read-only, as in some containers, until the process ends."""
    from huggingface_hub import cached_assets_path

    with suppress(OSError):
        if os.access(home := cached_assets_path("streamsep", "whisper", _digest(model)), os.W_OK):
            return home
    return Path(mkdtemp(dir=_temporary().name))


@cache
def _temporary() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="streamsep-")


def _digest(facts: object) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]


@contextmanager
def _explained(name: str, cure: str) -> Iterator[None]:
    try:
        yield
    except UsageError:
        raise
    except Exception as error:  # the hub, the tokenizer and the weights each have kinds of their own
        cause = brief_cause(str(error.__cause__ or error))
        if isinstance(error, MemoryError) or re.search("allocate|bad_alloc|out of memory", str(error)):
            cause, cure = "too little memory", "give --model a smaller one, or free some"
        elif isinstance(error, ImportError):
            cure = f"run `pip install --upgrade {extras.EXTRAS['transcribe'][1]}`"
        elif getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            cure = "free some space, or set HF_HOME to a folder on another disk"
        raise UsageError(f"Cannot load the model {name} ({cause}): {cure}.") from None
