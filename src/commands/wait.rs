//! `WAIT` and `WAITAOF`: waiting until a connection's writes have reached replicas or disks.

use super::prelude::*;
use crate::replication::Quorum;

pub fn commands() -> Vec<Command> {
    const TIPS: &str = "request_policy:all_shards response_policy:agg_min";
    vec![
        Command::new("wait", 3, wait).flags(BLOCKING).tips(TIPS).doc(
            "3.0.0",
            "numreplicas:int timeout:int",
            "Waits until replicas have this connection's writes.",
        ),
        Command::new("waitaof", 4, waitaof).flags(BLOCKING).tips(TIPS).doc(
            "7.2.0",
            "numlocal:int numreplicas:int timeout:int",
            "Waits until this connection's writes are synced to append-only files.",
        ),
    ]
}

fn wait(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if ctx.node.replication.is_replica() {
        return Err(Error::new(
            "ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a replica \
             is configured to be writable (which is not the default) writes to replicas are just local and are \
             not propagated.",
        ));
    }
    let replicas = args.int()?.max(0) as usize;
    wait_for_quorum(ctx, args, replicas, None)
}

fn waitaof(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let needs_own = args.int_within(0..=1)? == 1;
    let replicas = args.count_or(0, errors::NOT_POSITIVE)?;
    if ctx.node.replication.is_replica() {
        return Err(Error::new(
            "ERR WAITAOF cannot be used with replica instances. Please also note that writes to replicas are \
             just local and are not propagated.",
        ));
    }
    wait_for_quorum(ctx, args, replicas, Some(needs_own))
}

fn wait_for_quorum(
    ctx: &mut Ctx,
    mut args: Args,
    replicas: usize,
    own_aof: Option<bool>,
) -> CommandResult {
    let timeout = args.timeout_in_ms(ctx.db.now())?;
    let offset = ctx.node.replication.stream_offset(ctx.db);
    let quorum = Quorum {
        writes: ctx.node.persistence.last_write_of(ctx.session, offset),
        replicas,
        own_aof,
    };
    if ctx.node.with_replicator(|replicator| replicator.is_met(quorum))? || !ctx.stands_alone() {
        ctx.node.with_replicator(|replicator| replicator.tally(quorum))(ctx.reply);
        return Ok(Done);
    }
    ctx.node.replication.begin_wait(ctx.session.conn, quorum);
    ctx.block(ctx.wait_for_server(timeout))
}
