"""Spindle's Sentinels and real ones fail over together, while redis-py goes on writing.

Each run has three failovers. In the first two, one kind of Sentinel leads and needs every vote.
Then each Sentinel is restarted as the other kind, from the same file, and any of them may lead.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from harness import expect, reserved_port, wait_until
from runner import process, program

NAME = "main"
PASSWORD = "secret"
OPTIONS = {
    "password": PASSWORD,
    "decode_responses": True,
    "socket_timeout": 10,
    "retry": Retry(NoBackoff(), 0),
}
# Shorter waits than the defaults, and no TILT on a busy machine.
PERIODS = "info-period 500 publish-period 250 ask-period 250 tilt-trigger 60000"
# A Sentinel with this quorum votes, but never stands for election.
NEVER = 9
RUNS_AT_ONCE = 3


class Instance:
    def __init__(self, stack: ExitStack, folder: Path, command: list[str], config: str) -> None:
        self.stack, self.command, self.starts = stack, command, 0
        self.port = stack.enter_context(reserved_port())
        self.file = folder / f"{self.port}.conf"
        self.file.write_text(f"bind 127.0.0.1\nport {self.port}\nrequirepass {PASSWORD}\n{config}")
        self.client = redis.Redis("127.0.0.1", self.port, protocol=2, **OPTIONS)
        self.start()

    def start(self) -> None:
        self.starts += 1
        self.log = self.file.with_suffix(f".{self.starts}.log")
        command = [self.command[0], str(self.file), *self.command[1:]]
        self.child: subprocess.Popen[bytes] = self.stack.enter_context(process(command, self.log))
        wait_until("it answers", self.answers)
        if "--sentinel" in self.command:
            self.client.execute_command("SENTINEL", "DEBUG", *PERIODS.split())

    def answers(self) -> bool:
        assert self.child.poll() is None, f"{self.command} has exited"
        try:
            return self.client.ping()
        except redis.ConnectionError:
            return False

    def kill(self) -> None:
        self.child.kill()
        self.child.wait()

    def state(self) -> list[object]:
        """What a Sentinel's file must keep."""
        view = self.client.sentinel_master(NAME)
        fields = "port config-epoch num-slaves num-other-sentinels quorum down-after-milliseconds"
        return [self.client.execute_command("SENTINEL", "MYID"), *map(view.get, fields.split())]


class Writer(threading.Thread):
    """Notes the numbers whose keys both replicas have confirmed."""

    def __init__(self, sentinels: list[Instance]) -> None:
        super().__init__()
        addresses = [("127.0.0.1", sentinel.port) for sentinel in sentinels]
        self.master = redis.Sentinel(addresses, sentinel_kwargs=OPTIONS, **OPTIONS).master_for(NAME)
        self.accepted = 0
        self.confirmed: list[int] = []
        self.stopping = threading.Event()

    def run(self) -> None:
        for n in itertools.count():
            if self.stopping.wait(0.02):
                return
            try:
                _, replicas = (
                    self.master.pipeline(transaction=False).set(n, n).wait(2, 50).execute()
                )
            except (redis.ConnectionError, redis.TimeoutError, redis.ResponseError):
                continue
            self.accepted += 1
            if replicas == 2:
                self.confirmed.append(n)


@contextmanager
def writing(sentinels: list[Instance]) -> Iterator[Writer]:
    writer = Writer(sentinels)
    writer.start()
    try:
        yield writer
    finally:
        writer.stopping.set()
        writer.join()


class Group:
    def __init__(self, stack: ExitStack, folder: Path, server: str, sentinels: list[str]) -> None:
        def start_server(number: int, role: str) -> Instance:
            config = f"masterauth {PASSWORD}\nrepl-diskless-sync-delay 0\ndbfilename {number}.rdb\n"
            return Instance(stack, folder, [server], config + role)

        master = start_server(0, "")
        role = f"replicaof 127.0.0.1 {master.port}\n"
        self.servers = [master, start_server(1, role), start_server(2, role)]
        config = (
            f"sentinel monitor {NAME} 127.0.0.1 {master.port} {NEVER}\n"
            f"sentinel auth-pass {NAME} {PASSWORD}\n"
            f"sentinel down-after-milliseconds {NAME} 1500\n"
            f"sentinel failover-timeout {NAME} 5000\n"
        )
        self.sentinels = [Instance(stack, folder, [it, "--sentinel"], config) for it in sentinels]

    def master(self) -> Instance | None:
        """The one that all Sentinels name."""
        ports = {it.client.sentinel_master(NAME)["port"] for it in self.sentinels}
        return next((server for server in self.servers if {server.port} == ports), None)

    def is_whole(self) -> bool:
        """Every Sentinel is connected to all others, and sees both replicas follow the master."""
        if not (master := self.master()):
            return False
        following = ("slave", "ok", master.port)
        for client in (sentinel.client for sentinel in self.sentinels):
            replicas = client.sentinel_slaves(NAME)
            links = [(it["flags"], it["master-link-status"], it["master-port"]) for it in replicas]
            peers = [it["is_disconnected"] for it in client.sentinel_sentinels(NAME)]
            if links != [following] * 2 or peers != [False] * 2:
                return False
        return True

    def fail_over(self, writer: Writer, quorums: list[int]) -> None:
        wait_until("the group is whole", self.is_whole)
        confirmed = len(writer.confirmed)
        wait_until("writes are confirmed", lambda: len(writer.confirmed) > confirmed + 5)
        for sentinel, quorum in zip(self.sentinels, quorums, strict=True):
            sentinel.client.sentinel_set(NAME, "quorum", quorum)
        old = self.master()
        assert old
        old.kill()
        wait_until("a new master is agreed on", lambda: self.master() not in (None, old))
        accepted = writer.accepted
        wait_until("writes go on", lambda: writer.accepted > accepted + 5)
        for sentinel in self.sentinels:
            sentinel.client.sentinel_set(NAME, "quorum", NEVER)
        old.start()
        wait_until("the old master has rejoined", self.is_whole)


def run(folder: Path, server: str, many: str, one: str) -> None:
    with ExitStack() as stack:
        group = Group(stack, folder, server, [many, many, one])
        writer = stack.enter_context(writing(group.sentinels))
        for leader in (0, 2):
            group.fail_over(writer, [3 if index == leader else NEVER for index in range(3)])
            assert "+elected-leader" in group.sentinels[leader].log.read_text()
        for sentinel, other_kind in zip(group.sentinels, [one, one, many], strict=True):
            state = sentinel.state()
            sentinel.kill()
            sentinel.command[0] = other_kind
            sentinel.start()
            expect(sentinel.state(), state)
        group.fail_over(writer, [2, 2, 2])
        keys = [str(n) for n in writer.confirmed]
        for instance in group.servers:
            expect(instance.client.mget(keys), keys)


def report(programs: dict[str, str], server: str, many: str, one: str) -> bool:
    """Prints the verdict on one run, and after a failure its logs."""
    started, verdict = time.monotonic(), "ok"
    with tempfile.TemporaryDirectory() as folder:
        try:
            run(Path(folder), programs[server], programs[many], programs[one])
        except (AssertionError, OSError, redis.RedisError):
            verdict = f"FAILED\n{traceback.format_exc()}"
            for log in sorted(Path(folder).glob("*.log")):
                verdict += f"\n--- {log.name}\n{log.read_text(errors='replace')[-4000:]}"
    title = f"{server} under 2 Sentinels of {many} and 1 of {one}"
    print(f"{title:<54} {time.monotonic() - started:5.1f} s  {verdict}\n", end="", flush=True)
    return verdict == "ok"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("Spindle", "Redis", "Valkey"):
        parser.add_argument(name, type=program, help="its server")
    programs = vars(parser.parse_args())
    mixes = [mix for real in ("Redis", "Valkey") for mix in [("Spindle", real), (real, "Spindle")]]
    with ThreadPoolExecutor(RUNS_AT_ONCE) as pool:
        runs = [pool.submit(report, programs, server, *mix) for server in programs for mix in mixes]
    passed = sum(run.result() for run in runs)
    print(f"{passed} of {len(runs)} runs passed")
    return 0 if passed == len(runs) else 1


if __name__ == "__main__":
    sys.exit(main())
