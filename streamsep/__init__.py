"""Live blind source separation for microphone arrays.

The names in `__all__` are the whole public API; submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamsep.errors import SignalWarning, UsageError
from streamsep.version import __version__ as __version__

if TYPE_CHECKING:
    from streamsep.api import Analysis, Separator, analyze, separate, separate_spectra
    from streamsep.evaluation.arrays import Scores, evaluate
    from streamsep.methods.block_method import BlockMethod
    from streamsep.wire.message import Message
    from streamsep.wire.subscriber import Subscriber

__all__ = [
    "Analysis",
    "BlockMethod",
    "Message",
    "Scores",
    "Separator",
    "SignalWarning",
    "Subscriber",
    "UsageError",
    "analyze",
    "evaluate",
    "separate",
    "separate_spectra",
]

# Imported on first use, so that a subscriber or `--help` never waits for numba.
_HOMES = {
    "Analysis": "streamsep.api",
    "analyze": "streamsep.api",
    "BlockMethod": "streamsep.methods.block_method",
    "evaluate": "streamsep.evaluation.arrays",
    "Message": "streamsep.wire.message",
    "Scores": "streamsep.evaluation.arrays",
    "Separator": "streamsep.api",
    "separate": "streamsep.api",
    "separate_spectra": "streamsep.api",
    "Subscriber": "streamsep.wire.subscriber",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamsep' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
