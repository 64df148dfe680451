"""Say when each source starts and stops, from an asyncio program.

python tools/examples/consume_asyncio.py tcp://127.0.0.1:5555
"""

import asyncio
import sys

import streamsep


async def main(endpoint: str = "tcp://127.0.0.1:5555") -> None:
    was_active: dict[int, bool] = {}
    async with streamsep.Subscriber(endpoint, topics="status/") as subscriber:
        async for message in subscriber:
            if message.kind != "status":
                continue
            azimuths = message.header["azimuths_deg"]
            for index, is_active in enumerate(message.header["active"]):
                if is_active != was_active.get(index, False):
                    was_active[index] = is_active
                    change = "starts" if is_active else "stops"
                    if azimuths and azimuths[index] is not None:
                        change += f" at {azimuths[index]:.0f} degrees"
                    print(f"{message.start / message.rate:8.3f} s  source {index + 1} {change}", flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
