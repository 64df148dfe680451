"""Publishers, subscribers and frames for tests."""

import json
import time
from contextlib import contextmanager

import numpy as np
import zmq

from streamsep.wire.endpoints import ANY_LOCAL_PORT
from streamsep.wire.publisher import Publisher

WAIT = 30  # seconds after which a test gives up


def publisher(endpoint=ANY_LOCAL_PORT, rate=16000, **options):
    deadline = time.monotonic() + 2 * WAIT
    return Publisher(endpoint, rate, **{"stopping": lambda: time.monotonic() > deadline} | options)


@contextmanager
def plain_subscriber(endpoint, *topics, stalled=False):
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 1000 * WAIT
        if stalled:
            socket.rcvhwm, socket.rcvbuf = 1, 4096
        socket.connect(endpoint)
        for topic in topics or [""]:
            socket.subscribe(topic)
        yield socket


@contextmanager
def plain_publisher():
    """Its `recv` returns the next subscription."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 1000 * WAIT
        socket.set(zmq.XPUB_VERBOSE, 1)
        socket.bind(ANY_LOCAL_PORT)
        yield socket, socket.get_string(zmq.LAST_ENDPOINT)


def await_subscription(socket, topic="end/"):
    while socket.recv() != b"\1" + topic.encode():
        pass


def frames(topic="audio/1/", samples=(0.5, -0.5), **changes):
    """A message written without the package."""
    data = np.asarray(samples, "<f4")
    header = {"version": 1, "stream": "a", "seq": 0, "start": 0, "time": 1e9, "rate": 16000}
    header |= {"source": 1, "dtype": "float32", "shape": data.shape} | changes
    return [topic.encode(), json.dumps(header).encode(), data.tobytes()]


def until(condition, seconds=WAIT):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
