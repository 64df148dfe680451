"""The faults that status/ carries for the page."""

import numpy as np
import pytest

from streamsep.pipeline.frontend.health import Health
from tests.meeting import MIX, RATE

TIME = np.arange(len(MIX)) / RATE
SPOILED = {
    "is dead": 0 * TIME,
    "duplicates channel 1": MIX[:, 0],
    "is clipped": np.clip(MIX[:, 2], -MIX.std(), MIX.std()),
    "has a DC offset": MIX[:, 2] + 0.3,
    "is inverted": -MIX[:, 2],
    "hisses": MIX.std() * np.random.default_rng(0).standard_normal(len(MIX)),
    "hums": MIX.std() * np.sin(2 * np.pi * 100 * TIME),
}


def faults_after(health, samples):
    for block in np.array_split(samples.astype(np.float32), len(samples) // 4096):
        health.examine(block)
    return health.faults


@pytest.mark.parametrize("fault", SPOILED)
def test_a_fault_stands_each_time_that_it_is_there_and_no_longer(fault):
    health, spoiled = Health(4, RATE, labels=(1, 2, 3, 4)), MIX.copy()
    spoiled[:, 2] = SPOILED[fault]
    for _ in range(2):
        assert faults_after(health, spoiled) == [f"Channel 3 {fault}."]
        assert faults_after(health, np.tile(MIX, (2, 1))) == []


def test_a_muted_input_is_a_fault():
    assert faults_after(Health(4, RATE), 0 * MIX[: 3 * RATE]) == ["Every channel is digitally silent."]
