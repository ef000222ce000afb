//! The commands of cluster mode, which answer as a Redis without it does. Clients probe with them.

use super::prelude::*;

const NO_CLUSTER: Error = Error::new("ERR This instance has cluster support disabled");
const SUMMARY: &str = "Refused: cluster support is disabled.";

pub fn commands() -> Vec<Command> {
    let row = |name, arity, since, syntax| {
        Command::new(name, arity, refuse).flags(STALE).doc(since, syntax, SUMMARY)
    };
    let view = |name, arity, since, syntax| {
        row(name, arity, since, syntax).flags(LOADING).tips("nondeterministic_output")
    };
    let change = |name, arity, since, syntax| {
        row(name, arity, since, syntax).flags(ADMIN | NO_ASYNC_LOADING)
    };
    let mut cluster = Command::container("cluster").doc("3.0.0", "", SUMMARY).subcommands([
        change("addslots", -3, "3.0.0", "slot:int..."),
        change("addslotsrange", -4, "7.0.0", "<start-slot:int end-slot:int>..."),
        change("bumpepoch", 2, "3.0.0", "").tips("nondeterministic_output"),
        view("count-failure-reports", 3, "3.0.0", "node-id").flags(ADMIN),
        row("countkeysinslot", 3, "3.0.0", "slot:int"),
        change("delslots", -3, "3.0.0", "slot:int..."),
        change("delslotsrange", -4, "7.0.0", "<start-slot:int end-slot:int>..."),
        change("failover", -2, "3.0.0", "[FORCE | TAKEOVER]"),
        change("flushslots", 2, "3.0.0", ""),
        change("forget", 3, "3.0.0", "node-id"),
        row("getkeysinslot", 4, "3.0.0", "slot:int count:int").tips("nondeterministic_output"),
        view("info", 2, "3.0.0", ""),
        row("keyslot", 3, "3.0.0", "name").flags(LOADING),
        view("links", 2, "7.0.0", ""),
        change("meet", -4, "3.0.0", "ip port:int [cluster-bus-port:int]"),
        row("myid", 2, "3.0.0", "").flags(LOADING),
        view("myshardid", 2, "7.2.0", ""),
        view("nodes", 2, "3.0.0", ""),
        view("replicas", 3, "5.0.0", "node-id").flags(ADMIN),
        change("replicate", 3, "3.0.0", "node-id"),
        row("reset", -2, "3.0.0", "[HARD | SOFT]").flags(ADMIN | NO_SCRIPT),
        change("saveconfig", 2, "3.0.0", ""),
        change("set-config-epoch", 3, "3.0.0", "config-epoch:int"),
        change("setslot", -4, "3.0.0", "slot:int state [node-id]"),
        view("shards", 2, "7.0.0", ""),
        view("slaves", 3, "3.0.0", "node-id").flags(ADMIN).deprecated("5.0.0", "CLUSTER REPLICAS"),
        view("slots", 2, "3.0.0", "").deprecated("7.0.0", "CLUSTER SHARDS"),
        change("migration", -4, "8.4.0", "action [argument...]"),
        change("syncslots", -3, "8.4.0", "action [argument...]").tips("nondeterministic_output"),
        row("slot-stats", -4, "8.2.0", "filter [argument...]")
            .flags(LOADING)
            .tips("nondeterministic_output request_policy:all_shards"),
        change("cancelslotmigrations", 2, "9.0.0", ""),
        change("flushslot", -3, "9.0.0", "slot:int [ASYNC | SYNC]"),
        row("getslotmigrations", 2, "9.0.0", "").flags(ADMIN),
        change(
            "migrateslots",
            -7,
            "9.0.0",
            "<SLOTSRANGE <start-slot:int end-slot:int>... NODE node-id>...",
        ),
    ]);
    // Even HELP.
    for subcommand in &mut cluster.subcommands {
        (subcommand.handler, subcommand.spec.summary) = (refuse, SUMMARY);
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
