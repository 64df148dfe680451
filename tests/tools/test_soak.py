from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np

from tests.wire.peers import await_subscription, frames, plain_publisher
from tools.checks.soak import Tally, subscribe_healthily


def test_a_healthy_subscriber_notices_lost_messages_and_nan():
    tally, done = Tally(), Event()
    with plain_publisher() as (socket, endpoint), ThreadPoolExecutor() as pool:
        try:
            job = pool.submit(subscribe_healthily, endpoint, tally, done)
            await_subscription(socket, "")
            for parts in (frames(seq=1), frames(samples=[np.nan], seq=4), frames("end/", [])):
                socket.send_multipart(parts)
            job.result(30)
        finally:
            done.set()
    assert (tally.lost, tally.not_finite, tally.samples, tally.has_ended) == (3, 1, 3, True)
