"""coredis, which offers a command only if the version that the server announces has it."""

import anyio
import coredis
from coredis import PureToken

from harness import expect, server_url


async def main():
    async with coredis.Redis.from_url(server_url(), decode_responses=True) as client:
        await client.set("lock", "mine")
        expect(await client.delex("lock", ifdne=await client.digest("lock")), False)
        expect(await client.delex("lock", ifeq="mine"), True)
        await client.increx("visits", increment=7, upperbound=5, saturate=True)
        expect(await client.get("visits"), "5")

        await client.xgroup_create("jobs", "workers", mkstream=True)
        expect(await client.xcfgset("jobs", idmp_maxsize=10), True)
        entry = await client.xadd("jobs", {"n": 1})
        await client.xreadgroup("workers", "first", streams={"jobs": ">"})
        expect(await client.xnack("jobs", "workers", PureToken.FAIL, [entry]), 1)

        await client.arset("seats", 5, ["a"])
        expect(await client.arget("seats", 5), "a")


anyio.run(main)
