"""redis-py with the probabilistic types, in RESP2 and RESP3."""

import warnings

import redis

from harness import expect, server_url


def fact(info, name, attribute):
    """redis-py makes an object of an INFO reply in RESP2, and may leave it a map in RESP3."""
    return info[name] if isinstance(info, dict) else getattr(info, attribute)


def copy_by_chunks(commands, source, target):
    cursor = 0
    while True:
        cursor, data = commands.scandump(source, cursor)
        if cursor == 0:
            return
        commands.loadchunk(target, cursor, data)


def bloom(client):
    bf = client.bf()
    expect(bf.create("seen", 0.001, 2, expansion=4), True)
    expect((bf.add("seen", "a"), bf.add("seen", "a")), (1, 0))
    expect(bf.madd("seen", "a", "b", "c"), [0, 1, 1])
    expect(bf.insert("other", ["x"], capacity=10, error=0.01, noScale=True), [1])
    copy_by_chunks(bf, "seen", "copy")
    expect((bf.exists("copy", "c"), bf.mexists("copy", "a", "z")), (1, [1, 0]))
    expect((bf.card("copy"), fact(bf.info("copy"), b"Number of filters", "filterNum")), (3, 2))


def cuckoo(client):
    cf = client.cf()
    expect(cf.create("open", 1000, expansion=2, bucket_size=4, max_iterations=50), True)
    expect((cf.add("open", "a"), cf.addnx("open", "a")), (1, 0))
    expect((cf.insert("open", ["a", "b"]), cf.insertnx("open", ["b", "c"])), ([1, 1], [0, 1]))
    expect((cf.count("open", "a"), cf.delete("open", "b")), (2, 1))
    copy_by_chunks(cf, "open", "copy")
    expect((cf.exists("copy", "a"), cf.mexists("copy", "b", "c")), (1, [0, 1]))
    expect(fact(cf.info("copy"), b"Bucket size", "bucketSize"), 4)


def count_min(client):
    cms = client.cms()
    expect((cms.initbyprob("today", 0.001, 0.01), cms.initbydim("week", 2000, 7)), (True, True))
    expect(cms.incrby("today", ["a", "b"], [3, 4]), [3, 4])
    expect(cms.merge("week", 1, ["today"], ["7"]), True)
    expect(cms.query("week", "a", "b", "c"), [21, 28, 0])
    expect(fact(cms.info("week"), b"count", "count"), 49)


def top_k(client):
    topk = client.topk()
    expect(topk.reserve("top", 2, 50, 4, 0.9), True)
    expect(topk.add("top", "a", "b", "a"), [None, None, None])
    expect(len(topk.incrby("top", ["c"], [5])), 1)
    expect((topk.query("top", "a", "b"), topk.count("top", "c")), ([1, 0], [5]))
    expect(topk.list("top", withcount=True)[1::2], [5, 2])
    expect(fact(topk.info("top"), b"width", "width"), 50)


def t_digest(client):
    digest = client.tdigest()
    expect(digest.create("ms", 200), True)
    digest.add("ms", list(range(1, 11)))
    digest.merge("all", 1, "ms", compression=300, override=True)
    expect((digest.min("all"), digest.max("all")), (1, 10))
    expect((digest.quantile("all", 0.5), digest.cdf("all", 2.5)), ([6], [0.2]))
    expect((digest.rank("all", 3.5), digest.revrank("all", 3.5)), ([3], [7]))
    expect((digest.byrank("all", 1), digest.byrevrank("all", 1)), ([2], [9]))
    expect(digest.trimmed_mean("all", 0.1, 0.9), 5.5)
    digest.reset("all")
    expect(fact(digest.info("all"), b"Compression", "compression"), 300)
    expect(digest.rank("all", 1), [-2])


# It calls TOPK.COUNT deprecated.
warnings.simplefilter("ignore", DeprecationWarning)
for protocol in (2, 3):
    client = redis.Redis.from_url(server_url(), protocol=protocol)
    for check in (bloom, cuckoo, count_min, top_k, t_digest):
        client.flushall()
        check(client)
