//! Runs generated commands with the AOF on. Whoever loads its folder must have the same data, which
//! checks the form in which each command is logged. `SPINDLE_REPLAY_COMMANDS` asks for a longer run, which
//! in time meets the corners that `docs/persistence.md` lists under "What a replay can change".

use super::contents::{BATCH_LEN, NOT_LOGGED, describe, run_batch};
use super::crossing::assert_crossed;
use super::generator::Generator;
use super::{REDIS, data_commands};
use crate::harness::{DataDir, Server, number_from_env, wait_for_rewrite};

const BATCHES_PER_ROUND: u64 = 10;
/// No command sets these.
const NOT_REWRITTEN_AS_COMMANDS: &[&str] = &["iids-added", "iids-duplicates"];

#[test]
fn a_restart_gives_the_same_data() {
    check_loaded_by(8, |dir| dir.start(&[]));
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn redis_loads_the_same_data_from_the_aof() {
    check_loaded_by(20, |dir| {
        REDIS.start(&[&dir.flags()[..], &["--enable-debug-command", "yes"]].concat())
    });
}

fn check_loaded_by(default_rounds: u64, start: impl Fn(&DataDir) -> Server) {
    let commands = data_commands();
    let count = default_rounds * BATCHES_PER_ROUND * BATCH_LEN as u64;
    let batches = number_from_env("SPINDLE_REPLAY_COMMANDS", count) / BATCH_LEN as u64;
    let mut generator = Generator::new(&commands, number_from_env("SPINDLE_DIFFERENTIAL_SEED", 1));
    for round in 0..batches / BATCHES_PER_ROUND {
        let dir = DataDir::new();
        let preamble = if round % 4 == 1 { "yes" } else { "no" };
        let ignored =
            &[NOT_LOGGED, if round % 4 == 3 { NOT_REWRITTEN_AS_COMMANDS } else { &[] }].concat();
        let mut client = dir.start(&["--aof-use-rdb-preamble", preamble]).client();
        generator.restart();
        for batch in 0..BATCHES_PER_ROUND {
            run_batch(&mut client, &mut generator);
            if round % 2 == 1 && batch == BATCHES_PER_ROUND - 2 {
                client.call("BGREWRITEAOF");
            }
        }
        client.check("RESET", "+RESET");
        wait_for_rewrite(&mut client);
        let expected = describe(&mut client, ignored);
        drop(client);
        let loader = start(&dir);
        assert_crossed(describe(&mut loader.client(), ignored), expected);
        let log = loader.log();
        assert!(!log.contains("has failed") && !log.contains("CRITICAL"), "round {round}:\n{log}");
    }
}
