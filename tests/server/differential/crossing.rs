//! Generated writes go from one server to the other in a dump or an AOF, and must leave the same data there.
//! `replay.rs` has Spindle's AOF, and `migration.rs` has replication.

use std::collections::BTreeMap;

use super::contents::{DELIVERIES, NOT_LOGGED, assert_same, describe, run_batch};
use super::generator::Generator;
use super::leeway::excuse_negative_lag;
use super::{REDIS, data_commands};
use crate::harness::{DataDir, Frame, Server, number_from_env, wait_for_rewrite};

const ROUNDS: usize = 8;
const BATCHES_PER_ROUND: usize = 10;

type Start = fn(&[&str]) -> Server;

fn redis(args: &[&str]) -> Server {
    REDIS.start(&[args, &["--enable-debug-command", "yes"]].concat())
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn spindle_loads_the_dump_of_redis() {
    cross(redis, Server::start_with, "no", &["radix-tree-keys", "radix-tree-nodes"]);
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn redis_loads_the_dump_of_spindle() {
    cross(Server::start_with, redis, "no", &["radix-tree-keys", "radix-tree-nodes"]);
}

/// Redis does not log every consumer that has no entry, nor that an entry was read again.
#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn spindle_loads_the_aof_of_redis() {
    cross(redis, Server::start_with, "yes", &[NOT_LOGGED, &["consumers", DELIVERIES]].concat());
}

fn cross(writer: Start, reader: Start, append_only: &str, ignored: &[&str]) {
    let commands = data_commands();
    let mut generator = Generator::new(&commands, number_from_env("SPINDLE_DIFFERENTIAL_SEED", 1));
    for round in 0..ROUNDS {
        let dir = DataDir::new();
        let args = [&dir.flags()[..3], &[append_only]].concat();
        let mut client = writer(&args).client();
        generator.restart();
        for batch in 0..BATCHES_PER_ROUND {
            run_batch(&mut client, &mut generator);
            if append_only == "yes" && round % 2 == 1 && batch == BATCHES_PER_ROUND / 2 {
                client.call("BGREWRITEAOF");
            }
        }
        client.check("RESET", "+RESET");
        wait_for_rewrite(&mut client);
        client.check("SAVE", "+OK");
        let expected = describe(&mut client, ignored);
        drop(client);
        assert_crossed(describe(&mut reader(&args).client(), ignored), expected);
    }
}

/// Compares two descriptions of data, of which either may be Redis's.
#[track_caller]
pub fn assert_crossed(mut found: BTreeMap<String, Frame>, mut expected: BTreeMap<String, Frame>) {
    for (found, expected) in found.values_mut().zip(expected.values_mut()) {
        excuse_negative_lag(found, expected);
        excuse_negative_lag(expected, found);
    }
    assert_same(&found, &expected);
}
