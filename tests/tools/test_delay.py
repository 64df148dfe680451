import numpy as np
import pytest

from tools.benchmarks.delay import RATE, Arrivals, delays


def test_a_known_delay_is_found_despite_a_late_recorder_and_lost_audio():
    rng = np.random.default_rng(0)
    microphone = rng.standard_normal(3 * RATE).astype(np.float32)
    captured, received = Arrivals(), Arrivals()
    for start in range(0, len(microphone), 32):
        captured.add(microphone[start : start + 32], 100 + (start + 32) / RATE + rng.choice([0, 0.001]))
    for start in (*range(1000, 9000, 256), *range(20_000, 40_000, 256)):
        received.add(microphone[start : start + 256], 100 + start / RATE + 0.045)
    received.add(rng.standard_normal(256), 102.9)
    *found, foreign = delays(captured, received)
    assert found == pytest.approx([0.045] * 111) and np.isnan(foreign)
