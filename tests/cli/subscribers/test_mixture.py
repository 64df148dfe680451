"""--publish-mixture."""

import numpy as np
import pytest

from tests.cli.processes import ANY_PORT, Streamsep, subscribed
from tests.signals import mixture


@pytest.mark.parametrize("flags", [(), ("--publish-mixture", "--reference", 1, "--rate", 8000)])
def test_the_raw_microphone_is_published_only_when_asked_for(wav, flags):
    samples = mixture(4, seconds=1)[0].astype(np.float32)
    replay = "replay", wav(samples), "--speed", "max", "--publish", ANY_PORT, "--wait-subscribers", 1
    with Streamsep(*replay, *flags) as process, subscribed(process.endpoint) as received:
        received.wait_for("end/")
    if flags:
        np.testing.assert_array_equal(received.signal("mixture/"), samples[:, 1])
    else:
        assert {topic.split("/")[0] for topic, *_ in received.messages} == {"audio", "stft", "status", "end"}
