"""redis-py with the commands that Redis 8 has added, in RESP2 and RESP3."""

import warnings

import redis
from redis.commands.core import HotkeysMetricsTypes

from harness import expect, server_url


def conditional_writes(client):
    client.set("lock", "mine")
    expect(client.set("lock", "yours", ifne="mine"), None)
    expect(client.set("lock", "ours", ifdeq=client.digest("lock")), True)
    expect([client.delex("lock", ifeq=owner) for owner in ("mine", "ours")], [0, 1])
    expect(list(client.increx("visits", byint=7, ubound=5, saturate=True, ex=60)), [5, 5])


def streams(client):
    client.xgroup_create("jobs", "workers", mkstream=True)
    first, again = (client.xadd("jobs", {"n": 1}, idmp=("producer", "job-1")) for _ in range(2))
    expect((again, client.xinfo_stream("jobs")["iids-duplicates"]), (first, 1))
    client.xreadgroup("workers", "first", {"jobs": ">"})
    expect(client.xnack("jobs", "workers", "FAIL", first), 1)
    client.xreadgroup("workers", "second", {"jobs": ">"}, claim_min_idle_time=60_000)
    expect(client.xpending("jobs", "workers")["consumers"], [{"name": "second", "pending": 1}])


def arrays(client):
    expect(client.arset("seats", 1_000_000, "a", "b"), 2)
    expect(client.argetrange("seats", 999_999, 1_000_001), [None, "a", "b"])
    expect(client.type("seats"), "array")


def hot_keys(client):
    client.hotkeys_start([HotkeysMetricsTypes.NET], count=1)
    client.set("cold", "v")
    client.set("hot", "v" * 1000)
    client.hotkeys_stop()
    expect(client.hotkeys_get()[0]["by-net-bytes"][0], "hot")


# It calls some of these experimental.
warnings.simplefilter("ignore", UserWarning)
for protocol in (2, 3):
    client = redis.Redis.from_url(server_url(), protocol=protocol, decode_responses=True)
    for check in (conditional_writes, streams, arrays, hot_keys):
        client.flushall()
        check(client)
