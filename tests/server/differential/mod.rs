//! Sends the same generated commands to Spindle and to a real server, and compares the replies.
//! The commands come from Spindle's own `COMMAND DOCS`, so a new one is covered without an edit.
//!
//! | variable | meaning |
//! | --- | --- |
//! | `SPINDLE_REDIS`, `SPINDLE_VALKEY` | the binaries of Redis 8.8 and Valkey 9.1 |
//! | `SPINDLE_DIFFERENTIAL_COMMANDS` | how many commands to send |
//! | `SPINDLE_DIFFERENTIAL_SEED` | which ones |
//! | `SPINDLE_DIFFERENTIAL_GROUPS` | only these groups against Redis, such as `list,set` |

mod catalog;
mod contents;
mod generator;
mod known;
mod leeway;
mod migration;
mod replay;
mod report;
mod request;
mod session;
mod surface;
mod values;

use std::env;
use std::path::Path;

use crate::harness::Server;
use catalog::Command;
use generator::Generator;
use session::Session;

const DATA_GROUPS: &str =
    "string,generic,list,hash,set,sorted-set,stream,bitmap,geo,hyperloglog,transactions";
const VALKEY_COMMANDS: &[&str] = &["delifeq", "msetex"];
const VALKEY_OPTIONS: &[&str] = &["IFEQ"];

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn replies_match_redis() {
    let groups = env::var("SPINDLE_DIFFERENTIAL_GROUPS").unwrap_or_else(|_| DATA_GROUPS.into());
    let groups: Vec<&str> = groups.split(',').collect();
    for group in &groups {
        assert!(DATA_GROUPS.split(',').any(|known| known == *group), "no data group `{group}`");
    }
    compare_with("SPINDLE_REDIS", command_count(), VALKEY_OPTIONS, |command| {
        groups.contains(&command.group.as_str()) && !VALKEY_COMMANDS.contains(&&*command.name)
    });
}

#[test]
#[ignore = "needs Valkey 9.1 in SPINDLE_VALKEY"]
fn replies_match_valkey_where_redis_lacks_the_command() {
    compare_with("SPINDLE_VALKEY", command_count() / 10, &[], |command| {
        VALKEY_COMMANDS.iter().chain(&["set", "get", "pttl", "rpush"]).any(|n| *n == command.name)
    });
}

fn compare_with(
    peer_variable: &str,
    count: u64,
    options_peer_lacks: &[&str],
    is_covered: impl Fn(&Command) -> bool,
) {
    let Some(program) = env::var_os(peer_variable) else {
        panic!("set {peer_variable} to the server's binary, or use `.ci/run peers`");
    };
    let peer = Server::try_start_program(Path::new(&program), &[]).expect("the peer should start");
    let spindle = Server::start();
    let mut commands = catalog::load(&mut spindle.client(), options_peer_lacks);
    commands.retain(is_covered);
    assert!(!commands.is_empty(), "Spindle has none of the commands to compare");

    let seed = number_from_env("SPINDLE_DIFFERENTIAL_SEED", 1);
    println!("seed {seed}");
    let mut generator = Generator::new(&commands, seed);
    let report = Session::new(spindle.client(), peer.client()).run(&mut generator, count);
    report.conclude(&commands, seed);
}

fn command_count() -> u64 {
    number_from_env("SPINDLE_DIFFERENTIAL_COMMANDS", 100_000)
}

pub fn number_from_env(name: &str, default: u64) -> u64 {
    env::var(name).map_or(default, |text| {
        text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number, not `{text}`"))
    })
}
