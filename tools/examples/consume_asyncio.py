"""Say when each source starts and stops, from an asyncio program. Needs only pyzmq.

python tools/examples/consume_asyncio.py tcp://127.0.0.1:5555
"""

import asyncio
import json
import sys
from collections.abc import AsyncIterator
from typing import Any

import zmq
import zmq.asyncio


async def statuses(endpoint: str) -> AsyncIterator[dict[str, Any]]:
    with zmq.asyncio.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe("status/")
        socket.subscribe("end/")
        socket.connect(endpoint)
        while True:
            topic, text, _ = await socket.recv_multipart()
            if topic == b"end/":
                return
            yield json.loads(text)


async def main(endpoint: str = "tcp://127.0.0.1:5555") -> None:
    was_active: dict[int, bool] = {}
    async for status in statuses(endpoint):
        for index, is_active in enumerate(status["active"]):
            if is_active != was_active.get(index, False):
                was_active[index] = is_active
                azimuth = status["azimuths_deg"][index] if status["azimuths_deg"] else None
                change = ("starts" if is_active else "stops") + (
                    "" if azimuth is None else f" at {azimuth:.0f} degrees"
                )
                print(f"{status['start'] / status['rate']:8.3f} s  source {index + 1} {change}", flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
