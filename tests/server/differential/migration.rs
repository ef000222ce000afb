//! A live migration under generated writes: a real server replicates into Spindle, Spindle is promoted,
//! and Redis 8.8 replicates from it. The data must be the same after each step.

use super::contents::{DELIVERIES, NOT_LOGGED, describe, run_batch};
use super::crossing::assert_crossed;
use super::data_commands;
use super::generator::Generator;
use crate::harness::{Client, Server, number_from_env, peer_program, wait_until};
use crate::replication::{AT_ONCE, wait_until_level};

const BATCHES_PER_STEP: usize = 40;
/// Redis does not tell its replicas of every consumer that has no entry, nor that an entry was read again.
const NOT_SENT_BY_REDIS: &[&str] = &["consumers", DELIVERIES];
/// What `XINFO STREAM` tells only since Redis 8.6.
const NEWER_STREAM_FIELDS: &[&str] = &[
    "idmp-duration",
    "idmp-maxsize",
    "pids-tracked",
    "iids-tracked",
    "iids-added",
    "iids-duplicates",
    "nacked-count",
];
/// Older servers do not tell their replicas how many entries a group has read.
const READ_COUNTS: &[&str] = &["entries-read", "lag"];
const LIBRARY: &str = "#!lua name=jobs\n\
    redis.register_function('push', function(keys) return redis.call('LPUSH', keys[1], redis.call('TIME')[2]) end)";
const SCRIPT: &str = "redis.call('SADD', KEYS[1], 1, 2, 3) return redis.call('SET', KEYS[2], redis.call('SPOP', KEYS[1]))";

#[test]
#[ignore = "needs Redis 7.0 on the PATH, and Redis 8.8 in SPINDLE_REDIS"]
fn from_redis_7_0() {
    migrate_from(
        Server::start_peer("redis-server", &AT_ONCE),
        &[&["HPEXPIRETIME"], NEWER_STREAM_FIELDS, READ_COUNTS].concat(),
    );
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn from_redis_8_8() {
    migrate_from(Server::start_peer(&peer_program("SPINDLE_REDIS"), &AT_ONCE), &[]);
}

#[test]
#[ignore = "needs Valkey 9.1 in SPINDLE_VALKEY, and Redis 8.8 in SPINDLE_REDIS"]
fn from_valkey_9_1() {
    migrate_from(
        Server::start_peer(&peer_program("SPINDLE_VALKEY"), &AT_ONCE),
        &[NEWER_STREAM_FIELDS, READ_COUNTS].concat(),
    );
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn redis_does_not_count_a_replica_that_has_diverged() {
    let (redis, spindle) =
        (Server::start_peer(&peer_program("SPINDLE_REDIS"), &AT_ONCE), Server::start());
    let (mut writer, follow) = (redis.client(), format!("REPLICAOF 127.0.0.1 {}", redis.port()));
    writer.check("CONFIG SET min-replicas-to-write 1 min-replicas-max-lag 1000", "+OK");
    spindle.client().check(&follow, "+OK");
    wait_until("it counts", || !writer.call("SET key 1").is_error());
    writer.check_transaction(["DEBUG REPLICATE NEWER", "SET key 2"], "*2\r\n+OK\r\n+OK");
    writer.check("WAIT 1 100", ":0");
    wait_until("it counts no more", || writer.call("SET other 1").is_error());
    writer.check("FAILOVER", "-ERR FAILOVER requires connected replicas.");

    spindle.client().call(&follow);
    wait_until_level(&spindle, &redis);
    spindle.client().check("GET key", "$1\r\n2");
    wait_until("it counts again", || !writer.call("SET key 3").is_error());
}

fn migrate_from(old: Server, unknown_questions: &[&str]) {
    let spindle = Server::start_with(&["--repl-diskless-sync-delay", "0"]);
    let commands = data_commands();
    let mut generator = Generator::new(&commands, number_from_env("SPINDLE_DIFFERENTIAL_SEED", 1));
    old.client().call_args(&[b"FUNCTION", b"LOAD", LIBRARY.as_bytes()]);

    replicate_under_load(&spindle, &old, &mut generator, unknown_questions);
    spindle.client().check("REPLICAOF NO ONE", "+OK");
    replicate_under_load(
        &Server::start_peer(&peer_program("SPINDLE_REDIS"), &AT_ONCE),
        &spindle,
        &mut generator,
        &[],
    );
}

/// The first writes reach the replica in the snapshot, and the others in the stream.
fn replicate_under_load(
    replica: &Server,
    master: &Server,
    generator: &mut Generator,
    unknown_questions: &[&str],
) {
    let (mut generated, mut scripted) = master.two_clients();
    generator.restart();
    for batch in 0..BATCHES_PER_STEP {
        if batch == BATCHES_PER_STEP / 4 {
            replica.client().check(&format!("REPLICAOF 127.0.0.1 {}", master.port()), "+OK");
        }
        run_batch(&mut generated, generator);
        run_scripts(&mut scripted, batch);
        if batch >= BATCHES_PER_STEP / 4 + 2 && batch % 4 == 3 {
            assert_same_data(replica, master, unknown_questions);
        }
    }
    assert_eq!(master.client().info_field("sync_full"), "1");
    assert!(!replica.log().contains("CRITICAL"), "{}", replica.log());
    replica.client().call("FUNCTION LIST").items().first().expect("the library has come along");
}

fn run_scripts(client: &mut Client, batch: usize) {
    let popped = format!("popped:{batch}");
    assert_eq!(
        client.call_args(&[b"EVAL", SCRIPT.as_bytes(), b"2", b"pool", popped.as_bytes()]).text(),
        "OK"
    );
    assert!(client.call("FCALL push 1 times").int() > 0);
    client.check(&format!("SET brief:{batch} 1 PX {}", 1 + batch % 20), "+OK");
}

fn assert_same_data(replica: &Server, master: &Server, unknown_questions: &[&str]) {
    let ignored = [NOT_LOGGED, NOT_SENT_BY_REDIS, unknown_questions].concat();
    let mut client = master.client();
    wait_until("the brief keys have expired", || client.call("KEYS brief:*").items().is_empty());
    let expected = describe(&mut client, &ignored);
    wait_until_level(replica, master);
    assert_crossed(describe(&mut replica.client(), &ignored), expected);
    wait_until("the replica has deleted what has expired", || {
        replica.client().call("DBSIZE") == master.client().call("DBSIZE")
    });
}
