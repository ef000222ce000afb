"""The Sentinel example loses its master, while a client that asks the Sentinels goes on writing."""

import itertools
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from contents import contents
from engine import EXAMPLES, Project, run, wait_until

PASSWORD = "secret"
NAME = "mymaster"
SENTINEL_PORT = 26379


class OutsideSentinel(redis.Sentinel):
    """The tests run outside the network, where its names do not resolve."""

    def __init__(self, containers, **options):
        self.containers = containers
        addresses = [(containers[f"sentinel-{n}"].address, SENTINEL_PORT) for n in (1, 2)]
        super().__init__(addresses, sentinel_kwargs=options, **options)

    def discover_master(self, service_name):
        name, port = super().discover_master(service_name)
        return self.containers[name].address, port


class Writer:
    """Writes numbered keys, and notes those that both replicas have confirmed."""

    def __init__(self, containers):
        options = {"password": PASSWORD, "socket_timeout": 2, "retry": Retry(NoBackoff(), 0)}
        self.master = OutsideSentinel(containers, **options).master_for(NAME)
        self.accepted, self.confirmed = [], []
        self.stopping = threading.Event()

    def run(self):
        for n in itertools.count():
            if self.stopping.wait(0.01):
                return
            batch = self.master.pipeline(transaction=False)
            try:
                *_, replicas = batch.set(f"key:{n}", n).rpush("order", n).wait(2, 100).execute()
            except (redis.ConnectionError, redis.TimeoutError, redis.ReadOnlyError):
                time.sleep(0.1)
            except redis.ResponseError as error:
                if not any(code in str(error) for code in ("NOREPLICAS", "UNBLOCKED")):
                    raise
            else:
                self.accepted.append(n)
                if replicas == 2:
                    self.confirmed.append(n)


class Group:
    def __init__(self, containers):
        self.servers = [containers[f"server-{n}"] for n in (1, 2, 3)]
        self.sentinels = [containers[f"sentinel-{n}"] for n in (1, 2, 3)]

    def views(self):
        clients = (each.client(port=SENTINEL_PORT, password=PASSWORD) for each in self.sentinels)
        return [client.sentinel_master(NAME) for client in clients]

    def agreed_master(self):
        names = {view["ip"] for view in self.views()}
        return next((server for server in self.servers if {server.service} == names), None)

    def is_whole(self):
        """The Sentinels know each other and both replicas, and those follow the master."""
        knows_all = all(
            (view["num-other-sentinels"], view["num-slaves"], view["flags"]) == (2, 2, "master")
            for view in self.views()
        )
        if not knows_all or not (master := self.agreed_master()):
            return False
        infos = [server.client(password=PASSWORD).info("replication") for server in self.servers]
        links = [(info.get("master_host"), info.get("master_link_status")) for info in infos]
        return links.count((master.service, "up")) == 2 and (None, None) in links

    def converged_contents(self):
        first, *others = (contents(server.client(password=PASSWORD)) for server in self.servers)
        return all(other == first for other in others) and first


def stop(master, group):
    """A Sentinel also starts while the master's name is gone. It may get the master's address."""
    sentinel = group.sentinels[2]
    run("docker", "kill", sentinel.id, master.id)
    run("docker", "start", sentinel.id)
    sentinel.update_address()
    return lambda: run("docker", "start", master.id)


def cut_off(master, _):
    run("docker", "network", "disconnect", master.network, master.id)
    # A client on the master's side of the cut is served until the replicas count as lost.
    write = 'redis-cli -a "$PASSWORD" set stray 1'
    wait_until("the old master refuses writes", lambda: "NOREPLICAS" in master.shell(write))
    mend = ("docker", "network", "connect", "--alias", master.service, master.network, master.id)
    return lambda: run(*mend)


@pytest.mark.parametrize("fault", [stop, cut_off])
def test_a_failover_keeps_the_confirmed_writes(fault):
    with Project(EXAMPLES / "sentinel" / "compose.yaml", PASSWORD=PASSWORD) as project:
        containers = project.up()
        group = Group(containers)
        wait_until("the group has formed", group.is_whole)
        old_master, writer = group.agreed_master(), Writer(containers)

        with ThreadPoolExecutor() as pool:
            writing = pool.submit(writer.run)

            def wait_for_more(writes):
                goal = len(writes) + 20
                wait_until("writes go on", lambda: writing.done() or len(writes) >= goal)
                assert not writing.done(), writing.exception()

            try:
                wait_for_more(writer.confirmed)
                mend = fault(old_master, group)
                wait_until("the failover", lambda: group.agreed_master() not in (None, old_master))
                wait_for_more(writer.accepted)
                mend()
                old_master.update_address()
                wait_until("the old master has rejoined", group.is_whole)
                wait_for_more(writer.confirmed)
            finally:
                writer.stopping.set()
        writing.result()

        assert old_master.client(password=PASSWORD).role()[0] == "slave"
        keys = wait_until("the contents converge", group.converged_contents)
        assert [n for n in writer.confirmed if keys.get(f"key:{n}") != (str(n), -1)] == []
        order, confirmed = map(int, keys["order"][0]), set(writer.confirmed)
        assert [n for n in order if n in confirmed] == writer.confirmed
        assert "stray" not in keys

        # Sentinel ignores the replies to the commands with which it changes a role.
        master = group.agreed_master()
        calls = master.client(password=PASSWORD).info("commandstats")
        for command in ("slaveof", "config|rewrite", "client|kill"):
            counts = calls[f"cmdstat_{command}"]
            assert counts["calls"] > 0 == counts["failed_calls"] + counts["rejected_calls"]
        for server in group.servers:
            line = server.shell("grep ^replicaof redis.conf || true")
            assert line == ("" if server is master else f"replicaof {master.service} 6379")
        for sentinel in group.sentinels:
            info = sentinel.client(port=SENTINEL_PORT, password=PASSWORD).info()
            assert "spindle_version" in info
            assert not re.search(r"\d+\.\d+\.\d+\.\d+", sentinel.shell("cat sentinel.conf"))
