"""FastStream: a subscriber takes over what a dead consumer has left, by XREADGROUP CLAIM."""

import anyio
from faststream.redis import RedisBroker, StreamSub

from harness import PATIENCE_SECS, connect, expect, server_ports, server_url

broker = RedisBroker(server_url(), logger=None)
handled = []


@broker.subscriber(stream=StreamSub("jobs", group="all", consumer="heir", claim_min_idle_time=50))
async def handle(job: int):
    handled.append(job)


async def main():
    client = connect(server_ports()[0])
    client.xgroup_create("jobs", "all", mkstream=True)
    async with broker:
        entry = await broker.publish(1, stream="jobs")
        client.xclaim("jobs", "all", "dead", 0, [entry], force=True, justid=True)
        client.xgroup_setid("jobs", "all", entry)
        await broker.start()
        await broker.publish(2, stream="jobs")
        with anyio.fail_after(PATIENCE_SECS):
            while len(handled) < 2 or client.xpending("jobs", "all")["pending"]:
                await anyio.sleep(0.02)
    expect(sorted(handled), [1, 2])


anyio.run(main)
