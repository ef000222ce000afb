"""redis-py's `ts()` in RESP2 and RESP3, which it parses into different shapes."""

import redis

from harness import expect, server_url


def pairs(samples):
    return [tuple(sample) for sample in samples]


def one_series(ts, protocol):
    ts.create("heat", retention_msecs=60_000, labels={"room": "hall"}, duplicate_policy="max")
    expect(ts.add("heat", 1000, 20.5), 1000)
    expect(
        ts.madd([("heat", 1000, 0.5), ("heat", 2000, 0.125), ("heat", 4000, 3)]), [1000, 2000, 4000]
    )
    expect(ts.incrby("heat", 2, timestamp=4000), 4000)
    expect(ts.decrby("heat", 1, timestamp=4000), 4000)
    expect(tuple(ts.get("heat")), (4000, 4))
    expect(pairs(ts.revrange("heat", "-", 3000)), [(2000, 0.125), (1000, 20.5)])
    counts = ts.range(
        "heat", 2000, "+", aggregation_type="count", bucket_size_msec=1000, empty=True
    )
    expect(pairs(counts), [(2000, 1), (3000, 0), (4000, 1)])
    expect(ts.delete("heat", 0, 1500), 1)
    ts.alter("heat", labels={"room": "roof"})
    info = ts.info("heat")
    expect(info["labels"], {"room": "roof"})
    expect(info["totalSamples" if protocol == 3 else "total_samples"], 2)


def rules(ts, _):
    ts.create("raw")
    ts.create("means")
    ts.createrule("raw", "means", "avg", 10)
    ts.madd([("raw", 1, 1), ("raw", 2, 2), ("raw", 11, 7)])
    expect(pairs(ts.range("means", "-", "+", latest=True)), [(0, 1.5), (10, 7)])
    ts.deleterule("raw", "means")
    expect(tuple(ts.get("means", latest=True)), (0, 1.5))


def labels(ts, protocol):
    def by_key(reply):
        return (
            reply if protocol == 3 else {key: entry for one in reply for key, entry in one.items()}
        )

    ts.add("north", 1, 2, labels={"kind": "heat", "side": "north"})
    ts.add("south", 1, 3, labels={"kind": "heat", "side": "south"})
    expect(sorted(ts.queryindex(["kind=heat", "side!=north"])), ["south"])
    expect(by_key(ts.mget(["side=north"], select_labels=["kind"]))["north"][0], {"kind": "heat"})
    expect(pairs(by_key(ts.mrevrange("-", "+", ["kind=heat"]))["south"][-1]), [(1, 3)])
    groups = by_key(ts.mrange("-", "+", ["kind=heat"], groupby="kind", reduce="sum"))
    expect(pairs(groups["kind=heat"][-1]), [(1, 5)])


for protocol in (2, 3):
    client = redis.Redis.from_url(server_url(), protocol=protocol, decode_responses=True)
    for check in (one_series, rules, labels):
        client.flushall()
        check(client.ts(), protocol)
