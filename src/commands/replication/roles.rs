//! Choosing a master, changing places with a replica, and telling which of the two the server is.

use std::time::Duration;

use tracing::info;

use crate::clients::Role;
use crate::commands::prelude::*;
use crate::config::HostAndPort;

pub fn commands() -> Vec<Command> {
    let (syntax, flags) =
        ("<host port:int | NO ONE>", ADMIN | NO_SCRIPT | NO_ASYNC_LOADING | STALE);
    let summary = "Makes the server a replica of another, or a master again.";
    vec![
        Command::new("replicaof", 3, replicaof).flags(flags).doc("5.0.0", syntax, summary),
        Command::new("slaveof", 3, replicaof)
            .flags(flags)
            .deprecated("5.0.0", "`REPLICAOF`")
            .doc("1.0.0", syntax, summary),
        Command::new("role", 1, role)
            .flags(NO_SCRIPT | LOADING | STALE | FAST | ADMIN_CATEGORY)
            .doc(
                "2.8.12",
                "",
                "Tells whether the server is a master or a replica, and how far it is.",
            ),
        Command::new("failover", -1, failover).flags(ADMIN | NO_SCRIPT | STALE).doc(
            "6.2.0",
            "[TO <host port:int [FORCE]>] [ABORT] [TIMEOUT milliseconds:int]",
            "Changes places with a replica, without losing a write.",
        ),
    ]
}

fn replicaof(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if ctx.node.cluster.is_some() {
        return Err(Error::new("ERR REPLICAOF not allowed in cluster mode."));
    }
    if ctx.node.replication.failover().is_some() {
        return Err(Error::new("ERR REPLICAOF not allowed while failing over."));
    }
    let mut words = args;
    if words.take_token("NO") && words.take_token("ONE") {
        if ctx.node.replication.is_replica() {
            ctx.node.replicate(ctx.db, |replicator, keyspace| replicator.promote(keyspace));
            info!("MASTER MODE enabled (user request from 'id={}')", ctx.session.id);
        }
        return ctx.ok();
    }
    if ctx.session.role == Role::Replica {
        return Err(Error::new("ERR Command is not valid when client is a replica."));
    }
    let address =
        HostAndPort::parse(args.bytes()?, args.bytes()?).map_err(|cause| format!("ERR {cause}"))?;
    if ctx.node.config.replicaof.as_ref() == Some(&address) {
        ctx.node.replication.hurry_master();
        ctx.reply.status("OK Already connected to specified master");
        return Ok(Done);
    }
    info!(
        "REPLICAOF {}:{} enabled (user request from 'id={}')",
        address.host, address.port, ctx.session.id
    );
    ctx.node.replicate(ctx.db, |replicator, keyspace| replicator.follow(keyspace, address));
    ctx.ok()
}

fn role(Ctx { db, node, reply, .. }: &mut Ctx, _: Args) -> CommandResult {
    let offset = node.replication.stream_offset(db);
    if let Some(master) = node.replication.master() {
        reply.array(5);
        reply.bulk("slave");
        reply.bulk(&master.address().host);
        reply.int(master.address().port);
        reply.bulk(master.state());
        reply.int(if master.is_up() { offset as i64 } else { -1 });
        return Ok(Done);
    }
    let online = || node.replication.replicas().iter().filter(|replica| replica.is_online());
    reply.array(3);
    reply.bulk("master");
    reply.int(offset);
    reply.array(online().count());
    for replica in online() {
        let (port, offset) =
            (Decimal::new(replica.announced.port), Decimal::new(replica.acked_offset));
        reply.bulks([replica.address.as_bytes(), &port, &offset]);
    }
    Ok(Done)
}

fn failover(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let refuse = |cause: &str| Err(format!("ERR {cause}").into());
    if ctx.node.cluster.is_some() {
        return refuse(
            "FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.",
        );
    }
    if args.len() == 1 && args.take_token("ABORT") {
        if ctx.node.replication.failover().is_none() {
            return refuse("No failover in progress.");
        }
        ctx.node.replicate(ctx.db, |replicator, keyspace| {
            replicator.abort_failover(keyspace, "Failover manually aborted")
        });
        return ctx.ok();
    }
    let (mut target, mut until, mut is_forced) = (None, None, false);
    while let Some(option) = args.keyword() {
        match &*option {
            b"TIMEOUT" if until.is_none() => match args.int()? {
                ms @ 1.. => {
                    until = Some(ctx.node.clock.last_reading() + Duration::from_millis(ms as u64))
                }
                _ => return refuse("FAILOVER timeout must be greater than 0"),
            },
            b"TO" if target.is_none() => target = Some((args.bytes()?, args.int()?)),
            b"FORCE" if !is_forced => is_forced = true,
            _ => return Err(errors::SYNTAX),
        }
    }
    let replication = &ctx.node.replication;
    let target = target.map(|(host, port)| {
        let mut replicas = replication.replicas().iter();
        replicas.find(|replica| {
            host.eq_ignore_ascii_case(replica.address.as_bytes())
                && port == i64::from(replica.announced.port)
        })
    });
    match target {
        _ if replication.failover().is_some() => refuse("FAILOVER already in progress."),
        _ if replication.is_replica() => refuse("FAILOVER is not valid when server is a replica."),
        _ if replication.replicas().is_empty() => refuse("FAILOVER requires connected replicas."),
        _ if is_forced && (until.is_none() || target.is_none()) => {
            refuse("FAILOVER with force option requires both a timeout and target HOST and IP.")
        }
        Some(None) => refuse("FAILOVER target HOST and PORT is not a replica."),
        Some(Some(replica)) if !replica.is_online() => {
            refuse("FAILOVER target replica is not online.")
        }
        _ => {
            let target = target.flatten().map(|replica| replica.listens_at());
            if replication.have_candidates_diverged(target.as_ref()) {
                return refuse("FAILOVER requires a replica that has not diverged.");
            }
            ctx.node.replicate(ctx.db, |replicator, _| {
                replicator.begin_failover(target, until, is_forced)
            });
            ctx.ok()
        }
    }
}
