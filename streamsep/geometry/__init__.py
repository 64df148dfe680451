"""Where the microphones are, and where sound comes from. Importing it loads neither numba nor scipy."""

from streamsep.geometry.array import MicrophoneArray, checked_array, positions_from
from streamsep.geometry.loading import load_array
from streamsep.geometry.presets import PRESETS

__all__ = ["PRESETS", "MicrophoneArray", "checked_array", "load_array", "positions_from"]
