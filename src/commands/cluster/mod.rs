//! The commands of cluster mode. Without a cluster they are refused as in Redis, since clients probe with them.

mod admin;
pub(super) mod debug;
mod keys;
mod migration;
mod ownership;
mod report;
mod scan;
mod slot_stats;
mod views;

pub(super) use self::ownership::parse_slot;
use super::command::Handler;
use super::prelude::*;
use crate::cluster::{Machine, Refusal, Topology};

const NO_CLUSTER: Error = Error::new("ERR This instance has cluster support disabled");

pub fn commands() -> Vec<Command> {
    let groups = [
        admin::subcommands(),
        ownership::subcommands(),
        views::subcommands(),
        keys::subcommands(),
        migration::subcommands(),
        vec![report::subcommand(), slot_stats::subcommand()],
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
    vec![cluster]
}

/// The commands in `@keyspace`.
pub fn keyspace_commands() -> Vec<Command> {
    vec![keys::trim_command(), scan::command()]
}

/// The commands in `@connection`.
pub fn connection_commands() -> Vec<Command> {
    let row = |name, handler| Command::new(name, 1, handler).flags(FAST);
    vec![
        row("asking", asking).flags(PREPARES_ASKING).doc(
            "3.0.0",
            "",
            "Lets the next command run in a slot that this node is importing.",
        ),
        row("readonly", |ctx, _| read_from_replica(ctx, true)).flags(LOADING | STALE).doc(
            "3.0.0",
            "",
            "Lets a replica answer this connection's reads: in a cluster, or after CLIENT \
             CAPA redirect.",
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
        require_cluster(ctx)?;
    }
    ctx.session.reads_from_replica = is_allowed;
    ctx.ok()
}

fn asking(ctx: &mut Ctx, _: Args) -> CommandResult {
    require_cluster(ctx)?;
    ctx.session.is_asking = true;
    ctx.ok()
}

/// The row of a subcommand that only describes the cluster.
fn view(name: &str, arity: i32, handler: Handler) -> Command {
    Command::new(name, arity, handler).flags(STALE | LOADING).tips(NONDETERMINISTIC)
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
