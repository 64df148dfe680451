import asyncio
import threading

import numpy as np
import psutil
import pytest

from streamsep import Subscriber, UsageError, limits
from streamsep.cli import run
from streamsep.wire.security import Security
from tests.wire.peers import WAIT, await_subscription, frames, plain_publisher, publisher, until

END = frames("end/", (), source=0)


async def collect(subscriber):
    return [message async for message in subscriber]


@pytest.fixture
def without_polling(monkeypatch):
    """Only the socket can wake the loop before a test gives up."""
    monkeypatch.setattr("streamsep.wire.subscriber.POLL_SECONDS", 10 * WAIT)


def test_it_gives_what_plain_iteration_gives():
    def received(read):
        with plain_publisher() as (socket, endpoint), Subscriber(endpoint, "audio/1/", timeout=WAIT) as subscriber:
            await_subscription(socket)
            for seq, start in [(5, 10), (6, 12), (9, 18), (10, 120)]:
                for each in (frames(seq=seq, start=start), frames("audio/2/", source=2), frames(shape=[3])):
                    socket.send_multipart(each)
            socket.send_multipart(END)
            return [(m.kind, m.header, m.data.tolist(), m.lost, m.gap) for m in read(subscriber)], subscriber.rejected

    messages, rejected = received(lambda subscriber: asyncio.run(collect(subscriber)))
    assert (messages, rejected) == received(list)
    assert [each[-2:] for each in messages] == [(0, 0), (0, 0), (2, 4), (0, 100), (0, 0)] and rejected == 4


def test_the_socket_wakes_the_loop_without_a_thread(without_polling):
    async def main(socket, subscriber):
        threads, messages = threading.active_count(), aiter(subscriber)
        for seq in range(50):
            waiting = asyncio.ensure_future(anext(messages))
            await asyncio.sleep(0.001)
            assert not waiting.done() and threading.active_count() <= threads
            for each in (frames(shape=[3]), frames(shape=[3]), frames(seq=seq)):
                socket.send_multipart(each)
            assert (await asyncio.wait_for(waiting, WAIT)).seq == seq

    with plain_publisher() as (socket, endpoint), Subscriber(endpoint) as subscriber:
        await_subscription(socket)
        asyncio.run(main(socket, subscriber))


def test_a_backlog_does_not_starve_other_tasks():
    async def main(subscriber):
        reading, turns = asyncio.create_task(collect(subscriber)), 0
        while not reading.done():
            turns += 1
            await asyncio.sleep(0)
        return turns, reading.result()

    with plain_publisher() as (socket, endpoint), Subscriber(endpoint, timeout=WAIT) as subscriber:
        await_subscription(socket)
        for each in [*(frames(seq=seq) for seq in range(300)), END]:
            socket.send_multipart(each)
        assert subscriber.receive(WAIT).seq == 0
        turns, messages = asyncio.run(main(subscriber))
    assert turns >= len(messages) == 300


def test_cancelling_at_any_step_loses_no_message_and_no_descriptor():
    async def main(socket, subscriber):
        messages, seen, cancelled = aiter(subscriber), [], 0
        descriptors = psutil.Process().num_fds()
        for seq, (before, after) in enumerate(np.ndindex(6, 10)):
            waiting = asyncio.ensure_future(anext(messages))
            for step in range(before + after + 1):
                if step == before:
                    socket.send_multipart(frames(seq=seq))
                await asyncio.sleep(0)
            waiting.cancel()
            await asyncio.wait([waiting])
            cancelled += waiting.cancelled()
            seen.append(await anext(messages) if waiting.cancelled() else waiting.result())
        assert [message.seq for message in seen] == list(range(60)) and cancelled
        assert psutil.Process().num_fds() <= descriptors

    with plain_publisher() as (socket, endpoint), Subscriber(endpoint, timeout=WAIT) as subscriber:
        await_subscription(socket)
        asyncio.run(main(socket, subscriber))


def test_silence_times_out_and_async_with_closes():
    async def main(endpoint):
        with pytest.raises(TimeoutError, match=endpoint):
            async with Subscriber(endpoint, timeout=0.05) as subscriber:
                await collect(subscriber)
        with pytest.raises(UsageError, match="closed"):
            subscriber.receive(0)

    with publisher() as out:
        asyncio.run(main(out.endpoint))


@pytest.mark.parametrize("from_a_thread", [False, True])
def test_closing_ends_iteration_and_the_next_subscriber_works(from_a_thread):
    async def main(out):
        first = Subscriber(out.endpoint, timeout=WAIT)
        reading = asyncio.create_task(collect(first))
        await asyncio.to_thread(until, lambda: first.connected)
        await asyncio.to_thread(first.close) if from_a_thread else first.close()
        async with Subscriber(out.endpoint, timeout=WAIT) as second:
            following = asyncio.create_task(collect(second))
            assert await reading == []
            await asyncio.to_thread(until, lambda: second.connected)
            out.wait_for_subscribers(1)
            out.close()
            assert [message.kind for message in await following] == ["end"]

    with publisher() as out:
        asyncio.run(main(out))


def test_follow_goes_on_through_an_end_and_an_oversized_message():
    async def main(socket, subscriber):
        messages = aiter(subscriber)
        socket.send_multipart(END)
        assert (await anext(messages)).kind == "end"
        waiting = asyncio.ensure_future(anext(messages))
        socket.send_multipart([*frames()[:2], bytes(limits.MESSAGE_BYTES + 1)])
        await asyncio.to_thread(await_subscription, socket)
        socket.send_multipart(frames(stream="b"))
        assert (await waiting).stream == "b" and subscriber.rejected == 1

    with plain_publisher() as (socket, endpoint), Subscriber(endpoint, timeout=WAIT, follow=True) as subscriber:
        await_subscription(socket)
        asyncio.run(main(socket, subscriber))


def test_a_listed_key_receives_and_another_is_told_why_not(tmp_path, monkeypatch):
    def client(name):
        return Subscriber(out.endpoint, timeout=WAIT, key=f"keys/{name}.key_secret", server_key="keys/server.key")

    monkeypatch.chdir(tmp_path)
    assert run(["keys", "server", "client", "stranger"]) == 0
    with publisher(security=Security("keys/server.key_secret", ["keys/client.key"])) as out:
        with client("stranger") as unlisted, pytest.raises(UsageError, match="refused your key"):
            asyncio.run(collect(unlisted))
        with client("client") as listed:
            out.wait_for_subscribers(1)
            out.audio(np.float32([[1], [2]]), 0, 0.0)
            out.close()
            assert [message.data.tolist() for message in asyncio.run(collect(listed))] == [[1, 2], []]
