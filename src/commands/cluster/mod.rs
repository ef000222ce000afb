//! The commands of cluster mode. Without a cluster they are refused as in Redis, since clients probe with them.

mod admin;
pub(super) mod debug;
mod ownership;
mod report;
mod views;

use super::command::Handler;
use super::prelude::*;
use crate::cluster::{Machine, Refusal, Topology};

const NO_CLUSTER: Error = Error::new("ERR This instance has cluster support disabled");
const SUMMARY: &str = "Refused: cluster support is disabled.";

pub fn commands() -> Vec<Command> {
    let unbuilt = [
        Command::new("countkeysinslot", 3, refuse).flags(STALE).doc("3.0.0", "slot:int", SUMMARY),
        Command::new("getkeysinslot", 4, refuse).flags(STALE).tips("nondeterministic_output").doc(
            "3.0.0",
            "slot:int count:int",
            SUMMARY,
        ),
        Command::new("keyslot", 3, refuse).flags(STALE | LOADING).doc("3.0.0", "name", SUMMARY),
        change("migration", -4, refuse).doc("8.4.0", "action [argument...]", SUMMARY),
        change("syncslots", -3, refuse).tips("nondeterministic_output").doc(
            "8.4.0",
            "action [argument...]",
            SUMMARY,
        ),
        Command::new("slot-stats", -4, refuse)
            .flags(STALE | LOADING)
            .tips("nondeterministic_output request_policy:all_shards")
            .doc("8.2.0", "filter [argument...]", SUMMARY),
        change("cancelslotmigrations", 2, refuse).doc("9.0.0", "", SUMMARY),
        change("flushslot", -3, refuse).doc("9.0.0", "slot:int [ASYNC | SYNC]", SUMMARY),
        Command::new("getslotmigrations", 2, refuse).flags(STALE | ADMIN).doc("9.0.0", "", SUMMARY),
        change("migrateslots", -7, refuse).doc(
            "9.0.0",
            "<SLOTSRANGE <start-slot:int end-slot:int>... NODE node-id>...",
            SUMMARY,
        ),
    ];
    let groups = [
        admin::subcommands(),
        ownership::subcommands(),
        views::subcommands(),
        vec![report::subcommand()],
        unbuilt.into(),
    ];
    let mut cluster = Command::container("cluster")
        .doc("3.0.0", "", "Looks at the cluster, and changes it.")
        .subcommands(groups.into_iter().flatten());
    for help in cluster.subcommands.iter_mut().filter(|it| it.spec.own_name() == "help") {
        help.handler = |ctx, args| {
            require_cluster(ctx)?;
            super::command::help(ctx, args)
        };
    }
    let trim = Command::new("trimslots", -5, refuse).flags(WRITE).dangerous();
    let scan = Command::new("clusterscan", -2, refuse).flags(READONLY);
    vec![
        cluster,
        trim.doc("8.4.0", "RANGES count:int <start-slot:int end-slot:int>...", SUMMARY),
        scan.doc("9.1.0", "cursor [option...]", SUMMARY),
    ]
}

/// Those that belong to a connection.
pub fn connection_commands() -> Vec<Command> {
    let row = |name, handler| Command::new(name, 1, handler).flags(FAST);
    vec![
        row("asking", refuse).doc("3.0.0", "", SUMMARY),
        row("readonly", |ctx, _| read_from_replica(ctx, true)).flags(LOADING | STALE).doc(
            "3.0.0",
            "",
            "After CLIENT CAPA redirect, lets a replica answer this connection's reads.",
        ),
        row("readwrite", |ctx, _| read_from_replica(ctx, false)).flags(LOADING | STALE).doc(
            "3.0.0",
            "",
            "Undoes READONLY.",
        ),
    ]
}

/// Valkey takes these without a cluster, and Redis does not. A client that knows Valkey says so first.
fn read_from_replica(ctx: &mut Ctx, is_allowed: bool) -> CommandResult {
    if !ctx.session.follows_redirects && !ctx.node.config.is_named_valkey {
        return Err(NO_CLUSTER);
    }
    ctx.session.reads_from_replica = is_allowed;
    ctx.ok()
}

fn refuse(_: &mut Ctx, _: Args) -> CommandResult {
    Err(NO_CLUSTER)
}

/// The row of a subcommand that only describes the cluster.
fn view(name: &str, arity: i32, handler: Handler) -> Command {
    Command::new(name, arity, handler).flags(STALE | LOADING).tips("nondeterministic_output")
}

/// The row of one that changes it.
fn change(name: &str, arity: i32, handler: Handler) -> Command {
    Command::new(name, arity, handler).flags(STALE | ADMIN | NO_ASYNC_LOADING)
}

fn require_cluster<'a>(ctx: &'a Ctx) -> Result<&'a Topology, Error> {
    ctx.node.topology().ok_or(NO_CLUSTER)
}

fn steer<R>(
    ctx: &mut Ctx,
    work: impl FnOnce(&mut Machine) -> Result<R, Refusal>,
) -> Result<R, Error> {
    let outcome = ctx.node.steer(ctx.db, work).ok_or(NO_CLUSTER)?;
    outcome.map_err(|refusal| errors::about("ERR ", refusal.as_bytes(), ""))
}
