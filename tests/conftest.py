import gc
import os

# Before NumPy loads, and for every process that a test starts: tests run side by side, so BLAS threads only collide.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from offline.scenes import load_scene

gc.set_threshold(50_000)  # compiling makes millions of objects, and a worker's heap is slow to search
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def scene():
    """Loads an evaluation scene by name."""
    if not os.environ.get("STREAMSEP_SHARED"):
        pytest.skip("STREAMSEP_SHARED does not name the evaluation data")
    return load_scene
