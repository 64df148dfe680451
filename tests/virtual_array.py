"""The virtual PulseAudio array, for tests. Under CI a missing PulseAudio is a failure, never a skip."""

import os

import pytest

from tools.rigs.virtual_array import VirtualArray, is_available

__all__ = ["VirtualArray", "needs_pulseaudio"]

needs_pulseaudio = pytest.mark.skipif(
    not is_available() and not os.environ.get("CI"), reason="PulseAudio is not installed"
)
