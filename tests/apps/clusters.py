"""Replaces real clusters by Spindle and back, and runs the cluster tools and clients against it."""

import argparse
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from cluster_clients import use_clients
from cluster_nodes import HOST, Cluster, Node, writing
from harness import PATIENCE_SECS, expect, wait_until
from runner import program

RUNS_AT_ONCE = 3
TAGS = 200
MOVED_SLOTS = 100


def fill(client) -> None:
    """Keys of each type and of several encodings, some in any hundred slots."""
    writes = client.pipeline()
    for tag in range(TAGS):
        members = [f"member:{number}" for number in range(3 if tag % 10 else 600)]
        writes.set(f"string:{tag}", "x" * (100 * tag), ex=10_000)
        writes.rpush(f"list:{tag}", *members)
        writes.sadd(f"members:{tag}", *members)
        writes.hset(f"hash:{tag}", mapping=dict.fromkeys(members, tag))
        writes.zadd(f"zset:{tag}", dict.fromkeys(members, tag / 3))
        writes.xadd(f"stream:{tag}", {"field": tag})
        writes.xgroup_create(f"stream:{tag}", "group", "0")
    writes.execute()


def contents(client) -> list[object]:
    reads = client.pipeline()
    for tag in range(TAGS):
        reads.get(f"string:{tag}")
        reads.lrange(f"list:{tag}", 0, -1)
        reads.smembers(f"members:{tag}")
        reads.hgetall(f"hash:{tag}")
        reads.zrange(f"zset:{tag}", 0, -1, withscores=True)
        reads.xrange(f"stream:{tag}")
        reads.xpending(f"stream:{tag}", "group")
    return [*reads.execute(), all(client.ttl(f"string:{tag}") > 0 for tag in range(TAGS))]


def replace(cluster: Cluster, old: Node, command: list[str]) -> None:
    new = cluster.add(command, master=old)
    wait_until("the new node has the data", new.is_in_sync)
    new.cluster("FAILOVER")
    wait_until("the new node is the master", lambda: new.is_master() and not old.is_master())
    cluster.wait_until_agreed()
    cluster.remove(old)


def replace_and_return(real: list[str], spindle: list[str], cluster: Cluster) -> None:
    cluster.create(real, masters=3)
    fill(cluster.client(protocol=2))
    before = contents(cluster.client(protocol=2))
    with writing(cluster) as writer:
        for command in (spindle, real):
            for shard in range(3):
                replace(cluster, cluster.nodes[0], command)
                writer.await_progress()
                if shard == 0:
                    # Now the first node is of one make, and the last of the other.
                    cluster.reshard(cluster.nodes[0], cluster.nodes[-1], MOVED_SLOTS)
                    cluster.reshard(cluster.nodes[-1], cluster.nodes[1], MOVED_SLOTS)
            makes = ["spindle_version" in node.client.info() for node in cluster.nodes]
            expect(makes, [command is spindle] * 3)
            cluster.reshard(cluster.nodes[1], cluster.nodes[2], MOVED_SLOTS)
            if command is spindle:
                cluster.move_atomically(cluster.nodes[2], cluster.nodes[0], 1000)
            writer.check(cluster.client())
            assert contents(cluster.client(protocol=2)) == before, "the data has changed"


def drop(node: Node, slot: int) -> bool:
    """Returns whether the node knew of an owner."""
    is_covered = "cluster_slots_assigned:16384" in node.cluster("INFO")
    return is_covered and node.cluster("DELSLOTS", slot)


def use_tools(spindle: list[str], cluster: Cluster) -> None:
    cluster.create(spindle, masters=3, replicas_each=1)
    first, second = cluster.nodes[:2]
    assert "All 16384 slots covered" in cluster.manage("check", first.address)
    benchmark = [str(Path(cluster.cli).with_name("redis-benchmark")), "--cluster", "-h", HOST]
    benchmark += ["-p", str(first.port), "-n", "3000", "-r", "1000", "-t", "set,get,lpush,mset"]
    output = subprocess.check_output([*benchmark, "--csv"], text=True, timeout=PATIENCE_SECS)
    expect([name in output for name in ('"SET"', '"GET"', '"LPUSH"', '"MSET')], [True] * 4)
    for node in cluster.nodes[:3]:
        assert node.client.dbsize() > 0
        assert "errorstat_MOVED" not in node.client.info("errorstats")
    with writing(cluster):
        cluster.reshard(first, second, MOVED_SLOTS)
        extra = cluster.add(spindle)
        for weight, has_slots in [(0.02, True), (0, False)]:
            options = ["--cluster-use-empty-masters", "--cluster-weight", f"{extra.id}={weight}"]
            cluster.manage("rebalance", first.address, *options, "--cluster-threshold", 0.1)
            cluster.wait_until_agreed()
            expect(bool(extra.slots()), has_slots)
        cluster.remove(extra)
        # A move that was left halfway, and a slot that nobody has.
        slot = next(it for it in first.slots() if first.cluster("COUNTKEYSINSLOT", it))
        second.cluster("SETSLOT", slot, "IMPORTING", first.id)
        first.cluster("SETSLOT", slot, "MIGRATING", second.id)
        cluster.manage("check", first.address, succeeds=False)
        cluster.manage("fix", first.address)
        cluster.wait_until_agreed()
        assert slot in second.slots()
    slot = first.slots()[0]
    # A claim that is on its way can bring the slot back.
    wait_until("nobody has the slot", lambda: not [it for it in cluster.nodes if drop(it, slot)])
    cluster.manage("fix", first.address)
    cluster.wait_until_agreed()
    assert "All 16384 slots covered" in cluster.manage("check", first.address)


def serve_clients(spindle: list[str], cluster: Cluster) -> None:
    cluster.create([*spindle, "--cluster-ping-interval", "200"], masters=3, replicas_each=1)
    use_clients(cluster)


def report(name: str, scenario: Callable[[Cluster], None], cli: str) -> bool:
    """Prints the verdict on one run, and after a failure its logs."""
    started, verdict = time.monotonic(), "ok"
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        try:
            scenario(Cluster(stack, Path(folder), cli))
        except Exception:
            verdict = f"FAILED\n{traceback.format_exc()}"
            for log in sorted(Path(folder).glob("*/*.log")):
                verdict += f"\n--- {log.parent.name}\n{log.read_text(errors='replace')[-2500:]}"
    print(f"{name:<10} {time.monotonic() - started:5.1f} s  {verdict}\n", end="", flush=True)
    return verdict == "ok"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("spindle", "old_redis", "redis", "valkey"):
        parser.add_argument(name, type=program, help="its server")
    parser.add_argument("--only", action="append", metavar="RUN", help="may be repeated")
    options = parser.parse_args()
    spindle, cli = [options.spindle], str(Path(options.redis).with_name("redis-cli"))
    # Redis 7.0 reads no later format.
    for_old_redis = [*spindle, "--rdb-version", "10"]
    scenarios = {
        "redis-7.0": partial(replace_and_return, [options.old_redis], for_old_redis),
        "redis-8.8": partial(replace_and_return, [options.redis], spindle),
        "valkey-9.1": partial(replace_and_return, [options.valkey], spindle),
        "tools": partial(use_tools, spindle),
        "clients": partial(serve_clients, spindle),
    }
    with ThreadPoolExecutor(RUNS_AT_ONCE) as pool:
        names = options.only or scenarios
        runs = [pool.submit(report, name, scenarios[name], cli) for name in names]
    passed = sum(run.result() for run in runs)
    print(f"{passed} of {len(runs)} runs passed")
    return 0 if passed == len(runs) else 1


if __name__ == "__main__":
    sys.exit(main())
