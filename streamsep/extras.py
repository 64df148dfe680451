"""Libraries that only some commands need, and the one way to say that one is missing."""

import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from streamsep.errors import UsageError

# Each extra of pyproject.toml: the modules that show it is there, and what to give pip.
EXTRAS = {
    "plot": (["matplotlib"], "matplotlib"),
    "estoi": (["pystoi"], "pystoi"),
    "rooms": (["pyroomacoustics"], "pyroomacoustics"),
    "dask": (["distributed"], '"dask[distributed]"'),
    "transcribe": (
        ["ctranslate2", "faster_whisper", "ml_dtypes", "safetensors", "tokenizers", "transformers"],
        "faster-whisper ctranslate2 transformers ml_dtypes",
    ),
    "voices": (
        ["huggingface_hub", "kaldi_native_fbank", "onnxruntime"],
        "onnxruntime kaldi-native-fbank huggingface_hub",
    ),
}


def require(extra: str, purpose: str) -> ModuleType:
    """The extra's last library. Call it before any long work; `purpose` opens the message, such as "--plot"."""
    try:
        return [import_module(module) for module in EXTRAS[extra][0]][-1]
    except ImportError as error:
        raise _missing(extra, purpose) from error


def check(extra: str, purpose: str) -> None:
    """As `require`, but without the seconds that importing it takes."""
    if not all(map(find_spec, EXTRAS[extra][0])):
        raise _missing(extra, purpose)


def import_without(module: str, optional: str) -> ModuleType:
    """Import a library as if one that it can do without were not installed, unless that is loaded already."""
    if optional in sys.modules:
        return import_module(module)
    sys.modules[optional] = None  # type: ignore[assignment]
    try:
        return import_module(module)
    finally:
        del sys.modules[optional]


def _missing(extra: str, purpose: str) -> UsageError:
    return UsageError(
        f"{purpose} needs the {extra} extra, which is not installed: run `pip install {EXTRAS[extra][1]}`."
    )
