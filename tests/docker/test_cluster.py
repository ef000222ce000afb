"""The cluster example forms itself, loses a master, and comes back whole at new addresses."""

from ipaddress import ip_address

import redis

from engine import EXAMPLES, Project, run, wait_until

PASSWORD = "secret"
KEYS_PER_ROUND = 300


def is_whole(containers):
    """All serve, and see three masters and three replicas at the containers' addresses."""
    addresses = {f"{container.address}:6379" for container in containers}
    for container in containers:
        client = container.client(password=PASSWORD)
        nodes = client.cluster("NODES")
        roles = sorted(node["flags"].removeprefix("myself,") for node in nodes.values())
        if (
            set(nodes) != addresses
            or roles != ["master"] * 3 + ["slave"] * 3
            or not serves(container)
            or client.info("replication").get("master_link_status") == "down"
        ):
            return False
    return True


def serves(container):
    return container.client(password=PASSWORD).cluster("INFO")["cluster_state"] == "ok"


def is_master(container):
    return container.client(password=PASSWORD).role()[0] == "master"


def identities(containers):
    return {name: it.client(password=PASSWORD).cluster("MYID") for name, it in containers.items()}


def check_and_write(container, round_number):
    """Finds the keys of the earlier rounds, and adds this round's."""
    old, new = (round_number * KEYS_PER_ROUND, (round_number + 1) * KEYS_PER_ROUND)
    with redis.RedisCluster(container.address, password=PASSWORD, socket_timeout=30) as client:
        assert [n for n in range(old) if client.get(f"key:{n}") != str(n).encode()] == []
        assert all(client.set(f"key:{n}", n) for n in range(old, new))


def test_the_example_survives_a_killed_master_and_new_addresses():
    file = EXAMPLES / "cluster" / "compose.yaml"
    with Project(file, PASSWORD=PASSWORD) as project:
        nodes = project.up()
        wait_until("the cluster has formed", lambda: is_whole(nodes.values()))
        master, replica, other = nodes["node-1"], nodes["node-4"], nodes["node-2"]
        other.wait_until_healthy()
        check_and_write(other, 0)
        ids = identities(nodes)

        size = master.client(password=PASSWORD).dbsize()
        wait_until(
            "the replica is level", lambda: replica.client(password=PASSWORD).dbsize() == size
        )
        run("docker", "kill", master.id)
        survivors = [node for node in nodes.values() if node is not master]
        wait_until("the failover", lambda: is_master(replica) and all(map(serves, survivors)))
        check_and_write(other, 1)

        # Docker hands out the lowest free address, so each node gets that of another.
        project.compose("stop")
        first, *others = sorted(nodes.values(), key=lambda node: ip_address(node.address))
        for node in (*others, first):
            run("docker", "start", node.id)
        moved = project.up()
        assert all(moved[name].address != node.address for name, node in nodes.items())
        wait_until("the nodes have found each other", lambda: is_whole(moved.values()))
        assert identities(moved) == ids
        assert is_master(moved["node-4"]) and not is_master(moved["node-1"])
        check_and_write(moved["node-1"], 2)
