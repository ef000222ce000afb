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
mod crossing;
mod generator;
mod known;
mod leeway;
mod migration;
mod modules;
mod replay;
mod report;
mod request;
mod session;
mod surface;
mod values;

use std::env;

use crate::harness::{Server, number_from_env, peer_program};
use catalog::Command;
use generator::Generator;
use known::Difference;
use session::Session;

const DATA_GROUPS: &str =
    "string,generic,list,hash,set,sorted-set,stream,bitmap,geo,hyperloglog,array,transactions";
/// The commands that have something of Valkey's, and some that give them data to work on.
const OF_VALKEY: &str =
    "delifeq msetex geosearch geosearchstore hsetex zscan set get pttl rpush geoadd zadd hgetall";

struct Peer {
    /// It names the binary.
    variable: &'static str,
    /// Options, as `command:TOKEN` or, for all commands, `TOKEN`.
    lacks: &'static [&'static str],
    takes_any_order: bool,
    known: &'static [Difference],
}

const REDIS: Peer = Peer {
    variable: "SPINDLE_REDIS",
    lacks: &["BYPOLYGON", "NOSCORES", "hsetex:NX", "hsetex:XX"],
    takes_any_order: true,
    known: known::FROM_REDIS,
};
/// It has `IFEQ`, but Redis decides what that may stand beside.
const VALKEY: Peer = Peer {
    variable: "SPINDLE_VALKEY",
    lacks: &["IFEQ", "IFNE", "IFDEQ", "IFDNE"],
    takes_any_order: false,
    known: known::FROM_VALKEY,
};

impl Peer {
    fn start(&self, args: &[&str]) -> Server {
        Server::start_peer(&peer_program(self.variable), args)
    }
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn replies_match_redis() {
    let groups = env::var("SPINDLE_DIFFERENTIAL_GROUPS").unwrap_or_else(|_| DATA_GROUPS.into());
    let groups: Vec<&str> = groups.split(',').collect();
    for group in &groups {
        assert!(DATA_GROUPS.split(',').any(|known| known == *group), "no data group `{group}`");
    }
    compare_with(&REDIS, command_count(), |command| {
        groups.contains(&command.group.as_str()) && command.name != "delifeq"
    });
}

#[test]
#[ignore = "needs Valkey 9.1 in SPINDLE_VALKEY"]
fn replies_match_valkey_where_redis_lacks_the_command() {
    compare_with(&VALKEY, command_count() / 5, |command| {
        OF_VALKEY.split(' ').any(|name| name == command.name)
    });
}

fn compare_with(peer: &Peer, count: u64, is_covered: impl Fn(&Command) -> bool) {
    let (server, spindle) = (peer.start(&[]), Server::start());
    let mut commands = catalog::load(&mut spindle.client(), peer.lacks);
    commands.retain(is_covered);
    assert!(!commands.is_empty(), "Spindle has none of the commands to compare");

    let seed = number_from_env("SPINDLE_DIFFERENTIAL_SEED", 1);
    println!("seed {seed}");
    let mut generator = Generator::new(&commands, seed);
    generator.shuffles = peer.takes_any_order;
    let report =
        Session::new(spindle.client(), server.client(), peer.known).run(&mut generator, count);
    report.conclude(commands.iter().map(|command| &command.name), seed);
}

/// Spindle's commands that work on data. With a false `ENTRIESREAD` a group can come to have read more than was
/// added, which neither server can log.
fn data_commands() -> Vec<Command> {
    let mut commands = catalog::load(&mut Server::start().client(), &["ENTRIESREAD"]);
    commands.retain(|command| DATA_GROUPS.split(',').any(|group| group == command.group));
    commands
}

fn command_count() -> u64 {
    number_from_env("SPINDLE_DIFFERENTIAL_COMMANDS", 100_000)
}
