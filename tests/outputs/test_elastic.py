"""The jitter buffer, against simulated clocks."""

import numpy as np
import pytest

from streamsep.outputs.playback.elastic import ElasticBuffer

RATE, TICK = 16000, 128


def carry(sound, speed=1.0, burst=256, jitter=0.01):
    """What comes out, and the most seconds that waited just after a message."""
    buffer, out, most, sent = ElasticBuffer(RATE), [], 0, 0
    lateness = np.random.default_rng(0).uniform(0, jitter, len(sound) // burst + 1)
    while sent < len(sound) or len(buffer):
        while sent < len(sound) and sent / speed / RATE + lateness[sent // burst] <= len(out) * TICK / RATE:
            buffer.add(sent, sound[sent : sent + burst])
            sent, most = sent + burst, max(most, len(buffer))
        out.append(buffer.take(TICK))
    return np.concatenate(out), most / RATE


def speech(seconds, pauses):
    sound = np.random.default_rng(1).uniform(0.1, 0.5, seconds * RATE).astype(np.float32)
    return sound * (np.arange(len(sound)) % (4 * RATE) < (4 - pauses) * RATE)


@pytest.mark.parametrize("burst", [256, 4096])
def test_equal_clocks_change_nothing(burst):
    sound = speech(20, pauses=0)
    np.testing.assert_array_equal(np.trim_zeros(carry(sound, burst=burst)[0]), sound)


@pytest.mark.parametrize("speed", [0.998, 1.002])
def test_a_drift_is_made_up_in_the_pauses(speed):
    sound = speech(120, pauses=1)
    out, most = carry(sound, speed)
    np.testing.assert_array_equal(out[out != 0], sound[sound != 0])
    assert most < 0.11 and np.count_nonzero(np.diff(out != 0, prepend=False)) == 2 * 30


@pytest.mark.parametrize(("speed", "bound"), [(0.9, 0.1), (1.01, 0.2), (50, 1.1)])
def test_the_delay_stays_bounded_without_pauses(speed, bound):
    out, most = carry(speech(60, pauses=0), speed)
    assert most < bound and len(out) / RATE == pytest.approx(60 / speed, abs=bound)


def test_sources_are_mixed_and_a_gap_is_closed():
    buffer, ones = ElasticBuffer(RATE), np.ones(100, np.float32)
    for position, level in (0, 1), (0, 2), (10**9, 4), (10**9, 8), (0, 16):
        buffer.add(position, level * ones)
    np.testing.assert_array_equal(np.trim_zeros(buffer.take(RATE)), np.repeat([3, 12], 100))
