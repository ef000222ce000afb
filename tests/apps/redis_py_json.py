"""redis-py's `json()`, in RESP2 and RESP3."""

import redis

from harness import expect, server_url

SHOP = {
    "name": "Café",
    "open": True,
    "stock": [{"sku": "a1", "price": 5}, {"sku": "b2", "price": 7.5}],
}


def documents(client):
    json = client.json()
    expect([json.set("shop", "$", SHOP, nx=True) for _ in range(2)], [True, None])
    expect(json.get("shop"), SHOP)
    expect(json.get("shop", "$.stock[?(@.price > 6)].sku"), ["b2"])
    expect(json.get("shop", "$.open", "$..price"), {"$.open": [True], "$..price": [5, 7.5]})
    expect(json.mset([("shop", "$.open", False), ("other", "$", {"open": None})]), True)
    expect(json.mget(["shop", "other", "absent"], "$.open"), [[False], [None], None])
    expect(json.merge("other", "$", {"open": None, "size": 1}), True)
    expect((json.objkeys("other", "$"), json.objlen("shop", ".")), ([["size"]], 3))
    expect(
        (json.clear("shop", "$.stock"), json.delete("shop", "$.name"), json.forget("other")),
        (1, 1, 1),
    )
    expect(client.type("shop"), "ReJSON-RL")


def scalars(client):
    json = client.json()
    json.set("shop", "$", SHOP)
    expect(json.numincrby("shop", "$..price", 1), [6, 8.5])
    expect((json.strappend("shop", "!", "$.name"), json.strlen("shop", ".name")), ([6], 6))
    expect(json.toggle("shop", "$.open"), [0])
    expect(json.debug("MEMORY", "shop") > 0, True)


def arrays(client):
    json = client.json()
    json.set("list", "$", [1])
    expect(
        (json.arrappend("list", "$", "two", 3), json.arrinsert("list", "$", 0, None)), ([3], [4])
    )
    expect((json.arrindex("list", "$", "two"), json.arrpop("list", ".")), ([2], 3))
    expect((json.arrtrim("list", "$", 1, 2), json.arrlen("list")), ([2], 2))
    expect(json.resp("list"), ["[", 1, "two"])


def pipelines(client):
    pipeline = client.json().pipeline()
    pipeline.set("doc", "$", {"n": 1}).get("doc", "$.n").exists("doc")
    expect(pipeline.execute(), [True, [1], 1])


for protocol in (2, 3):
    client = redis.Redis.from_url(server_url(), protocol=protocol, decode_responses=True)
    for check in (documents, scalars, arrays, pipelines):
        client.flushall()
        check(client)
