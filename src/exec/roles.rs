//! What replication allows a command, by the server's role and by that of the connection.

use std::process;

use tracing::warn;

use crate::base::user_data;
use crate::clients::Role;
use crate::commands::{self, Command, Ctx, errors};
use crate::config::{HostAndPort, PropagationErrors};
use crate::resp::{Error, Mark};
use crate::spec::Flags;

const NO_REPLICAS: Error = Error::new("NOREPLICAS Not enough good replicas to write.");
const READ_ONLY: Error = Error::new("READONLY You can't write against a read only replica.");
pub const MASTER_DOWN: Error =
    Error::new("MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.");

/// Whether [`admit`] has anything to check.
#[inline]
pub fn need_checking(ctx: &Ctx) -> bool {
    ctx.node.replication.is_replica()
        || ctx.node.config.min_replicas_to_write > 0
        || (ctx.session.role == Role::Replica) | ctx.session.is_monitor
}

/// `flags` are those of the request. `EXEC` has those of its commands too.
pub fn admit(ctx: &Ctx, flags: Flags) -> Result<(), Error> {
    let queue = ctx.session.transaction.iter().filter(|_| flags.contains(Flags::RUNS_QUEUE));
    let of_any = queue.clone().fold(flags, |any, queue| any | queue.flags);
    let queued = queue.flat_map(|queue| &queue.commands);
    let of_all = queued.fold(flags, |all, (id, _)| all & commands::get(*id).spec.flags);
    if let Some(master) =
        ctx.node.replication.master().as_ref().filter(|_| is_redirected(ctx, of_any))
    {
        let HostAndPort { host, port } = master.address();
        return Err(format!("REDIRECT {host}:{port}").into());
    }
    if of_any.contains(Flags::WRITE) {
        admit_write(ctx)?;
    }
    if is_stale(ctx) && !of_all.contains(Flags::STALE) {
        return Err(MASTER_DOWN);
    }
    // A load can begin between a transaction's commands and its `EXEC`.
    let is_overtaken = flags.contains(Flags::RUNS_QUEUE)
        && ctx.node.persistence.is_loading()
        && !of_all.contains(Flags::LOADING);
    if is_overtaken
        || ctx.node.replication.is_loading_aside() && of_any.contains(Flags::NO_ASYNC_LOADING)
    {
        return Err(errors::STILL_LOADING);
    }
    // A replica or a monitor is exempt from pauses, so it must not reach the data.
    if (ctx.session.role == Role::Replica || ctx.session.is_monitor)
        && of_any.intersects(Flags::WRITE | Flags::READONLY | Flags::MAY_REPLICATE)
    {
        return Err(Error::new("ERR Replica can't interact with the keyspace"));
    }
    Ok(())
}

/// Whether a replica sends the client to its master, as Valkey does with one that has asked for that.
fn is_redirected(Ctx { session, db, .. }: &Ctx, flags: Flags) -> bool {
    session.follows_redirects
        && !db.is_clustered()
        && (flags.contains(Flags::WRITE)
            || flags.contains(Flags::READONLY) && !session.reads_from_replica)
}

#[inline]
pub fn admit_write(ctx: &Ctx) -> Result<(), Error> {
    let (replication, config) = (&ctx.node.replication, &ctx.node.config);
    if replication.lacks_good_replicas(config, ctx.node.clock.last_reading()) {
        return Err(NO_REPLICAS);
    }
    if replication.is_replica() && config.replica_read_only { Err(READ_ONLY) } else { Ok(()) }
}

/// Whether the data must not be served, since the master is out of reach.
#[inline]
pub fn is_stale(ctx: &Ctx) -> bool {
    !ctx.node.config.replica_serve_stale_data
        && ctx.node.replication.master().as_ref().is_some_and(|master| !master.is_up())
}

/// Notes the keys that a client of a writable replica may have given a deadline.
#[cold]
pub fn note_own_write(ctx: &mut Ctx, command: &Command) {
    // A replica that is read-only gets here by a transaction that has made it a replica.
    if ctx.node.config.replica_read_only && command.spec.flags.contains(Flags::WRITE) {
        ctx.node.with_replicator(|replicator| replicator.require_full_sync());
    }
    for (index, _) in command.spec.keys_in(ctx.request).unwrap_or_default() {
        if let Some(key) = ctx.request.skip(index).next_key().filter(|&key| {
            ctx.db.peek_even_if_expired(key).is_some_and(|entry| entry.has_any_deadline())
        }) {
            ctx.node.replication.own_deadlines_mut().insert(ctx.session.database, key.bytes);
        }
    }
}

/// No error goes over a link, so the log must tell of it.
#[cold]
pub fn report(ctx: &mut Ctx, command: Option<&Command>, error: &Error) {
    let (own, other) = match ctx.session.role {
        Role::Client => return,
        Role::Master => ("replica", "master"),
        Role::Replica => ("master", "replica"),
    };
    let (text, name) = (user_data::error_text(error.text()), name_of(command));
    warn!(
        "== CRITICAL == This {own} is sending an error to its {other}: {text:?} after processing the command '{name}'"
    );
    if ctx.session.role == Role::Master {
        ctx.node.replication.count_failed_command();
        note_divergence(ctx, error);
        let config = &ctx.node.config;
        // On a writable replica, its own clients may be the cause.
        if config.propagation_errors != PropagationErrors::Ignore && config.replica_read_only {
            warn!(
                "The data no longer matches the master's. Exiting, as propagation-error-behavior asks."
            );
            process::exit(1);
        }
    }
}

/// A script's reply can hold an error that no command inside it has reported.
#[cold]
pub fn report_failed_script(ctx: &mut Ctx) {
    if ctx.session.role == Role::Master {
        note_divergence(ctx, &Error::new("ERR The script has returned an error"));
    }
}

fn note_divergence(ctx: &mut Ctx, error: &Error) {
    ctx.node.replication.note_failed_command(ctx.request.get(0).unwrap_or_default(), error.text());
}

/// A reply to a replica would be taken for a part of the stream, so one that asks for it is disconnected.
pub fn keep_reply_off_link(ctx: &mut Ctx, command: Option<&Command>, start: Mark) {
    let (name, len) = (name_of(command), ctx.reply.len());
    if ctx.session.role == Role::Replica
        && command.is_some_and(|command| command.spec.flags.contains(Flags::STARTS_STREAM))
    {
        return;
    }
    ctx.reply.truncate(start);
    if ctx.session.role == Role::Replica && ctx.reply.len() < len {
        warn!(
            "Replica generated a reply to command '{name}', disconnecting it: id={}",
            ctx.session.id
        );
        ctx.session.is_leaving = true;
    }
}

fn name_of(command: Option<&Command>) -> &str {
    command.map_or("<unknown>", |command| &command.spec.name)
}
