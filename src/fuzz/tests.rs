//! Runs every target on its seeds and on a few mutations of them.

use std::panic;

use super::*;
use crate::resp::Request;

const MUTATIONS: usize = 30;

fn exercise(Target { run, seeds }: Target) {
    let (seeds, mut rng) = (seeds(), fastrand::Rng::with_seed(1));
    let mutants = (0..MUTATIONS).map(|_| {
        let mut input = rng.choice(&seeds).unwrap().clone();
        let at = rng.usize(..input.len());
        match rng.u8(..4) {
            0 => input.truncate(at),
            1 => input.insert(at, rng.u8(..)),
            _ => input[at] ^= 1 << rng.u8(..8),
        }
        input
    });
    for input in seeds.iter().cloned().chain(mutants) {
        assert!(panic::catch_unwind(|| run(&input)).is_ok(), "on {}", input.escape_ascii());
    }
}

macro_rules! exercise {
    ($($name:ident: $target:ident),*) => {$(
        #[test]
        fn $name() {
            exercise($target);
        }
    )*};
}

exercise!(
    acl: ACL, aof: AOF, bus: BUS, commands: COMMANDS, config: CONFIG, glob: GLOB,
    hyperloglog: HYPERLOGLOG, lua: LUA, query: QUERY, rdb: RDB, replication: REPLICATION, requests: REQUESTS,
    sentinel: SENTINEL, sketches: SKETCHES, definitions: DEFINITIONS, time_series: TIME_SERIES
);

exercise!(aggregation: AGGREGATION, expression: EXPRESSION);

exercise!(json_path: JSON_PATH, json_payload: JSON_PAYLOAD, json_text: JSON_TEXT);
exercise!(vector_filter: VECTOR_FILTER, vector_payload: VECTOR_PAYLOAD);

/// These are only judged, never run.
#[test]
fn what_would_reach_outside_is_kept_out() {
    let lines = "MIGRATE,REPLICAOF,SLAVEOF,FAILOVER,SHUTDOWN,DEBUG,SAVE,BGSAVE,BGREWRITEAOF,SYNC,PSYNC,\
        ACL SAVE,ACL LOAD,CONFIG REWRITE,CONFIG SET dir x,CONFIG SET maxmemory 0 port 1,EVAL x 0,\
        SCRIPT LOAD x,FUNCTION LOAD x,FCALL call 0 migrate";
    for line in lines.split(',') {
        assert!(!guard::admits(line.split(' ').collect::<Request>().args()), "{line}");
    }
    for text in ["include x", "hz 1\n DIR x", "\"\\x69nclude\" x", "#\rdir x\n#\n#", "d\0i\0r\0"] {
        assert!(config::opens_paths(text.as_bytes()), "{text}");
    }
}
