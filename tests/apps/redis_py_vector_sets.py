"""redis-py's `vset()` in RESP2 and RESP3, which it parses into different shapes."""

import struct

import redis
from redis.commands.vectorset.commands import QuantizationOptions

from harness import expect, server_url


def elements(vset):
    expect(vset.vadd("films", [1, 0, 0], "alien", attributes={"year": 1979}), 1)
    expect(vset.vadd("films", struct.pack("<3f", 0, 2, 0), "heat", cas=True, ef=50), 1)
    expect(vset.vadd("films", [1, 1, 0], "solaris", attributes={"year": 2002}), 1)
    expect((vset.vcard("films"), vset.vdim("films")), (3, 3))
    expect(vset.vemb("films", "heat"), [0, 2, 0])
    expect(vset.vemb("films", "heat", raw=True)["l2"], 2)
    expect(vset.vsetattr("films", "heat", {"year": 1995}), 1)
    expect(vset.vgetattr("films", "heat"), {"year": 1995})
    expect(vset.vinfo("films")["quant-type"], "int8")
    expect(vset.vrange("films", "(alien", "+", 1), ["heat"])
    expect(sorted(vset.vrandmember("films", 5)), ["alien", "heat", "solaris"])
    expect("solaris" in vset.vlinks("films", "alien", with_scores=True)[-1], True)

    expect(vset.vsim("films", [1, 0.1, 0], count=2), ["alien", "solaris"])
    expect(vset.vsim("films", "alien", filter=".year > 1990", truth=True), ["solaris", "heat"])
    expect(vset.vsim("films", "heat", with_scores=True, epsilon=0.1), {"heat": 1})
    expect(
        vset.vsim("films", "heat", with_scores=True, with_attribs=True, count=1),
        {"heat": {"score": 1, "attributes": {"year": 1995}}},
    )
    expect(vset.vrem("films", "heat"), 1)


def shapes(vset):
    vset.vadd("bits", [3, -2], "a", quantization=QuantizationOptions.BIN, numlinks=8)
    expect(vset.vemb("bits", "a"), [1, -1])
    vset.vadd("reduced", [1, 2, 3, 4], "a", reduce_dim=2, quantization=QuantizationOptions.NOQUANT)
    expect([round(number) for number in vset.vemb("reduced", "a")], [5, -1])


for protocol in (2, 3):
    client = redis.Redis.from_url(server_url(), protocol=protocol, decode_responses=True)
    for check in (elements, shapes):
        client.flushall()
        check(client.vset())
