"""What applications do through redis-py and Valkey GLIDE, before and after slots have moved."""

import glide_sync as glide
from redis.cluster import LoadBalancingStrategy

from cluster_nodes import HOST, Cluster
from harness import expect, wait_until

VALUES = {f"value:{number}": str(number) for number in range(300)}
SCRIPT = "return redis.call('INCRBY', KEYS[1], ARGV[1])"


def use_redis_py(client) -> None:
    client.flushall()
    client.mset_nonatomic(VALUES)
    expect(client.mget_nonatomic(list(VALUES)), list(VALUES.values()))
    expect(sorted(client.scan_iter("value:*")), sorted(VALUES))
    expect(client.dbsize(target_nodes=client.PRIMARIES), len(VALUES))
    pipeline = client.pipeline()
    for key in VALUES:
        pipeline.incr(key)
    expect(pipeline.execute(), [int(value) + 1 for value in VALUES.values()])
    with client.pipeline(transaction=True) as transaction:
        transaction.rpush("{cart}items", "a", "b")
        transaction.lmove("{cart}items", "{cart}paid")
        expect(transaction.execute(), [2, "a"])
    expect(client.blpop(["{cart}none", "{cart}paid"], 1)[1], "a")
    expect(client.evalsha(client.script_load(SCRIPT), 1, "counter", 5), 5)
    expect(client.lock("lock", timeout=60).acquire(blocking=False), True)
    with client.pubsub() as listener:
        listener.ssubscribe("news")
        wait_until("it has subscribed", lambda: listener.get_sharded_message(timeout=0.1))
        client.spublish("news", "hello")
        wait_until(
            "the message has come",
            lambda: (listener.get_sharded_message(timeout=0.1) or {}).get("data") == "hello",
        )


def use_glide(client: glide.GlideClusterClient) -> None:
    client.flushall()
    client.mset(VALUES)
    expect(client.mget(list(VALUES)), [value.encode() for value in VALUES.values()])
    expect(client.dbsize(), len(VALUES))
    cursor, found = glide.ClusterScanCursor(), set()
    while not cursor.is_finished():
        cursor, keys = client.scan(cursor, count=50)
        found.update(key.decode() for key in keys)
    expect(found, set(VALUES))
    pipeline = glide.ClusterBatch(is_atomic=False)
    for key in VALUES:
        pipeline.incr(key)
    expect(client.exec(pipeline, True), [int(value) + 1 for value in VALUES.values()])
    transaction = glide.ClusterBatch(is_atomic=True)
    transaction.rpush("{cart}items", ["a", "b"]).rename("{cart}items", "{cart}paid")
    expect(client.exec(transaction, True), [2, "OK"])
    expect(client.invoke_script(glide.Script(SCRIPT), keys=["counter"], args=["5"]), 5)
    expect(client.publish("hello", "nobody", sharded=True), 0)
    expect(client.delete(list(VALUES)), len(VALUES))


def connect_glide(cluster: Cluster, **options: object) -> glide.GlideClusterClient:
    # It warns of each redirect.
    glide.Logger.set_logger_config(glide.LogLevel.ERROR)
    addresses = [glide.NodeAddress(HOST, cluster.nodes[0].port)]
    patience = glide.AdvancedGlideClusterClientConfiguration(connection_timeout=30_000)
    config = glide.GlideClusterClientConfiguration(
        addresses, request_timeout=30_000, advanced_config=patience, **options
    )
    return glide.GlideClusterClient.create(config)


def use_clients(cluster: Cluster) -> None:
    """It needs three masters with a replica each."""
    masters, replicas = cluster.nodes[:3], cluster.nodes[3:]
    # A node names a replica to clients once it has heard that this has data.
    wait_until(
        "each node names all replicas",
        lambda: all(len(shard) == 4 for node in cluster.nodes for shard in node.cluster("SLOTS")),
    )
    old, new, by_glide = cluster.client(protocol=2), cluster.client(), connect_glide(cluster)
    for moves in (False, True):
        if moves:
            cluster.move_atomically(masters[0], masters[1], 2000)
        use_redis_py(old)
        use_redis_py(new)
        use_glide(by_glide)
    new.set("read", "it")
    strategy = LoadBalancingStrategy.ROUND_ROBIN_REPLICAS
    readers = [
        (cluster.client(load_balancing_strategy=strategy), "it"),
        (connect_glide(cluster, read_from=glide.ReadFrom.PREFER_REPLICA), b"it"),
    ]
    for reader, value in readers:
        for node in replicas:
            node.client.config_resetstat()
        wait_until(
            "a replica has served the read",
            lambda reader=reader, value=value: (
                reader.get("read") == value
                and any(node.client.info("stats")["keyspace_hits"] for node in replicas)
            ),
        )
