"""Starts and reshapes a cluster as an operator would, and writes to it meanwhile."""

import itertools
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import redis
from redis.backoff import ConstantBackoff, NoBackoff
from redis.retry import Retry

from harness import PATIENCE_SECS, expect, reserved_port, wait_until
from runner import process

HOST = "127.0.0.1"
# No node is suspected on a busy machine, and none changes its master by itself.
CONFIG = """\
bind 127.0.0.1
save ""
cluster-enabled yes
cluster-node-timeout 30000
cluster-allow-replica-migration no
repl-diskless-sync-delay 0
repl-ping-replica-period 1
"""


class Node:
    def __init__(self, stack: ExitStack, folder: Path, command: list[str]) -> None:
        self.port, bus_port = (stack.enter_context(reserved_port()) for _ in range(2))
        self.address, home = f"{HOST}:{self.port}", folder / str(self.port)
        home.mkdir()
        (home / "conf").write_text(f"{CONFIG}port {self.port}\ncluster-port {bus_port}\n")
        log = home / "server.log"
        self.child = stack.enter_context(process([command[0], "conf", *command[1:]], log))
        wait_until("the node has started", lambda: "Ready to accept" in log.read_text())
        options = {"protocol": 2, "decode_responses": True, "retry": Retry(NoBackoff(), 0)}
        self.client = redis.Redis(HOST, self.port, socket_timeout=PATIENCE_SECS, **options)
        self.id = self.cluster("MYID")

    def cluster(self, *words: object):
        """Under this name redis-py leaves the reply as it is."""
        return self.client.execute_command("cluster", *words)

    def is_master(self) -> bool:
        return self.client.role()[0] == "master"

    def is_in_sync(self) -> bool:
        return self.client.info("replication").get("master_link_status") == "up"

    def view(self) -> list[list[str]]:
        """Each node's id, flags, master and slots."""
        lines = self.cluster("NODES").replace("myself,", "").splitlines()
        return sorted(words[:1] + words[2:4] + words[8:] for words in map(str.split, lines))

    def slots(self) -> list[int]:
        (own,) = (line for line in self.view() if line[0] == self.id)
        ranges = (word.split("-") for word in own[3:])
        return [slot for ends in ranges for slot in range(int(ends[0]), int(ends[-1]) + 1)]


class Cluster:
    def __init__(self, stack: ExitStack, folder: Path, cli: str) -> None:
        self.stack, self.folder, self.cli = stack, folder, cli
        self.nodes: list[Node] = []

    def manage(self, *words: object, succeeds: bool = True) -> str:
        command = [self.cli, "--cluster", *map(str, words), "--cluster-yes"]
        # `fix` asks even so.
        run = subprocess.run(
            command, input="yes\n", capture_output=True, text=True, timeout=3 * PATIENCE_SECS
        )
        assert (run.returncode == 0) == succeeds, f"{command}:\n{run.stdout[-3000:]}{run.stderr}"
        return run.stdout

    def create(self, command: list[str], masters: int, replicas_each: int = 0) -> None:
        count = masters * (1 + replicas_each)
        self.nodes = [Node(self.stack, self.folder, command) for _ in range(count)]
        addresses = [node.address for node in self.nodes]
        self.manage("create", *addresses, "--cluster-replicas", replicas_each)
        self.wait_until_agreed()

    def add(self, command: list[str], master: Node | None = None) -> Node:
        node = Node(self.stack, self.folder, command)
        role = ["--cluster-slave", "--cluster-master-id", master.id] if master else []
        self.manage("add-node", node.address, self.nodes[0].address, *role)
        self.nodes.append(node)
        self.wait_until_agreed()
        return node

    def remove(self, node: Node) -> None:
        self.nodes.remove(node)
        self.manage("del-node", self.nodes[0].address, node.id)
        node.child.kill()
        self.wait_until_agreed()

    def reshard(self, source: Node, target: Node, count: int) -> None:
        before = len(target.slots())
        route = ["--cluster-from", source.id, "--cluster-to", target.id]
        self.manage("reshard", source.address, *route, "--cluster-slots", count)
        self.wait_until_agreed()
        expect(len(target.slots()), before + count)

    def move_atomically(self, source: Node, target: Node, count: int) -> None:
        slots = source.slots()[:count]
        task = target.cluster("MIGRATION", "IMPORT", *(slot for slot in slots for _ in "ab"))
        question = ("MIGRATION", "STATUS", "ID", task)
        wait_until("the slots have moved", lambda: "completed" in target.cluster(*question)[0])
        self.wait_until_agreed()
        assert set(slots) <= set(target.slots())

    def wait_until_agreed(self) -> None:
        def agrees() -> bool:
            first = self.nodes[0].view()
            return len(first) == len(self.nodes) and all(
                node.view() == first and "cluster_state:ok" in node.cluster("INFO")
                for node in self.nodes
            )

        wait_until("the nodes agree", agrees)

    def client(self, **options: object) -> redis.RedisCluster:
        retry = Retry(ConstantBackoff(0.05), 200)
        options = {"decode_responses": True, "retry": retry, "socket_timeout": 30} | options
        return redis.RedisCluster(HOST, self.nodes[0].port, **options)


class Writer:
    """Each write can be repeated without harm, as a client does when it has had no reply."""

    SETS = 500

    def __init__(self, client: redis.RedisCluster) -> None:
        self.client, self.acknowledged, self.is_stopping = client, 0, False
        self.failure: Exception | None = None

    def run(self) -> None:
        try:
            for number in itertools.takewhile(lambda _: not self.is_stopping, itertools.count()):
                self.client.set(f"key:{number}", number)
                self.client.sadd(f"set:{number % self.SETS}", number)
                self.acknowledged = number + 1
                time.sleep(0.002)
        except Exception as failure:
            self.failure = failure

    def await_progress(self) -> None:
        goal = self.acknowledged + 20
        wait_until("more is written", lambda: self.failure or self.acknowledged >= goal)
        assert not self.failure, f"the client has given up: {self.failure!r}"

    def check(self, client: redis.RedisCluster) -> None:
        self.await_progress()
        numbers = [str(number) for number in range(self.acknowledged)]
        values = client.mget_nonatomic([f"key:{number}" for number in numbers])
        reads = client.pipeline()
        for number in range(self.SETS):
            reads.smembers(f"set:{number}")
        kept = set(values).intersection(set().union(*reads.execute()))
        expect([number for number in numbers if number not in kept], [])


@contextmanager
def writing(cluster: Cluster) -> Iterator[Writer]:
    """Writes with redis-py meanwhile, and at the end looks for all that was acknowledged."""
    writer = Writer(cluster.client())
    thread = threading.Thread(target=writer.run, daemon=True)
    thread.start()
    try:
        writer.await_progress()
        yield writer
        writer.check(cluster.client())
    finally:
        writer.is_stopping = True
    thread.join(PATIENCE_SECS)
