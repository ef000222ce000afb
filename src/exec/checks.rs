//! What a request must pass before it runs, in Redis's order.

use super::{effects, roles};
use crate::base::alloc;
use crate::clients::pause;
use crate::commands::{Command, Ctx, Origin, errors};
use crate::keyspace::{Keyspace, Room};
use crate::monitoring::latency::Event;
use crate::resp::{Args, Error};
use crate::spec::Flags;
use crate::state::{Server, Session};

const NO_AUTH: Error = Error::new("NOAUTH Authentication required.");
pub const NO_MEMORY: Error = Error::new("OOM command not allowed when used memory > 'maxmemory'.");
const NOT_IN_TRANSACTION: Error = Error::new("ERR Command not allowed inside a transaction");
const CANNOT_SAVE: Error = Error::new(
    "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk. \
     Commands that may modify the data set are disabled, because this instance is configured to report \
     errors during writes if RDB snapshotting fails (stop-writes-on-bgsave-error option). Please check \
     the Redis logs for details about the RDB error.",
);
const PROTECTED: Error = Error::new(
    "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you can run it \
     from a local connection, otherwise you need to set this option in the configuration file, and then \
     restart the server.",
);

/// How much of a user's words an error repeats.
const ECHO_BYTES: usize = 128;

#[inline]
pub fn admit<'c>(ctx: &mut Ctx, command: Option<&'c Command>) -> Result<&'c Command, Error> {
    let Some(command) = command else { return Err(unknown_command(ctx)) };
    let flags = command.flags_for(ctx.request, ctx.db, &mut ctx.server.scripts);
    if !command.subcommands.is_empty() && ctx.request.len() > 1 {
        return Err(unknown_subcommand(ctx.request));
    }
    if !command.spec.accepts(ctx.request.len()) {
        return Err(errors::wrong_arity(&command.spec.name));
    }
    if ctx.origin == Origin::Master {
        return roles::admit_from_master(command).map(|()| command);
    }
    if flags.contains(Flags::PROTECTED) && !ctx.session.has(ctx.server.config.enable_debug_command)
    {
        return Err(PROTECTED);
    }
    if ctx.session.needs_auth() && !flags.contains(Flags::NO_AUTH) {
        return Err(NO_AUTH);
    }
    if flags.contains(Flags::NO_MULTI) && ctx.session.transaction.is_some() {
        return Err(NOT_IN_TRANSACTION);
    }
    ctx.authorize(command)?;
    if ctx.server.config.maxmemory_bytes > 0
        && ctx.server.loading.is_none()
        && ctx.server.scripts.busy.is_none()
        && make_room_for_client(ctx) == Room::Exhausted
        && needs_memory(ctx, command, flags)
    {
        return Err(NO_MEMORY);
    }
    // A ping fails too, so that health checks notice.
    if is_disk_failing(ctx.server)
        && (flags.contains(Flags::WRITE)
            || acting_flags(ctx.session, command, flags).contains(Flags::WRITE)
            || command.spec.name == "ping")
    {
        admit_to_disk(ctx.server)?;
    }
    if roles::need_checking(ctx) {
        roles::admit(ctx, command, flags)?;
    }
    if !ctx.session.subscriptions.is_empty()
        && !ctx.reply.is_resp3()
        && !flags.contains(Flags::WHILE_SUBSCRIBED)
    {
        return Err(format!(
            "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are \
             allowed in this context",
            command.spec.name
        )
        .into());
    }
    if ctx.server.loading.is_some() && !flags.contains(Flags::LOADING) {
        return Err(errors::STILL_LOADING);
    }
    match &ctx.server.scripts.busy {
        Some(busy) if !flags.contains(Flags::ALLOW_BUSY) => Err(busy.refusal()),
        _ => Ok(command),
    }
}

#[inline]
fn is_disk_failing(server: &Server) -> bool {
    server.dumps.blocks_writes(&server.config) || server.aof.is_failing()
}

/// Refuses a write that could not be saved or logged.
#[inline]
pub fn admit_to_disk(server: &Server) -> Result<(), Error> {
    if is_disk_failing(server) { Err(server.aof.refusal().unwrap_or(CANNOT_SAVE)) } else { Ok(()) }
}

/// The client hears of evicted keys before its reply, which may tell that they are gone.
fn make_room_for_client(ctx: &mut Ctx) -> Room {
    let room = make_room(ctx.db, ctx.server);
    if ctx.server.has_deferred_pushes() {
        ctx.server.catch_up(ctx.session, ctx.reply);
    }
    room
}

pub fn make_room(keyspace: &mut Keyspace, server: &mut Server) -> Room {
    let limit_bytes = server.config.maxmemory_bytes;
    let is_within = limit_bytes == 0 || alloc::used_bytes() <= limit_bytes;
    let leaves_it_to_master =
        || server.replication.is_replica() && server.config.replica_ignore_maxmemory;
    let room = match is_within || server.pauses.kind().is_some() || leaves_it_to_master() {
        true => Room::Enough,
        // What slow replicas are owed does not count, since evicting would only add to it.
        false => {
            let (_, owed_bytes) = server.replication_bytes();
            let limit_bytes = limit_bytes.saturating_add(owed_bytes);
            let evict = |server: &mut Server| keyspace.make_room(limit_bytes, &server.config);
            server.timed(Event::EvictionCycle, evict).0
        }
    };
    server.stats.note_over_limit(room != Room::Enough);
    server.is_evicting = matches!(room, Room::Coming | Room::Awaited);
    server.is_exhausted = room == Room::Exhausted;
    effects::apply(keyspace, server);
    room
}

/// Whether a pause of this kind makes the command wait, even for its place in a transaction.
#[cold]
pub fn is_paused(ctx: &mut Ctx, command: &Command, kind: pause::Kind) -> bool {
    let flags = match &ctx.session.transaction {
        Some(transaction) if command.spec.name == "exec" => transaction.flags,
        _ => command.flags_for(ctx.request, ctx.db, &mut ctx.server.scripts),
    };
    !ctx.session.is_exempt_from_pauses()
        && (kind == pause::Kind::All || flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE))
}

/// Whether a request with these flags could change data if it ran now.
pub fn may_write(session: &Session, command: &Command, flags: Flags) -> bool {
    acting_flags(session, command, flags).intersects(Flags::WRITE | Flags::MAY_WRITE)
}

/// The flags of what would run now: nothing while commands are queued, and all of them at `EXEC`.
fn acting_flags(session: &Session, command: &Command, flags: Flags) -> Flags {
    match &session.transaction {
        Some(transaction) if command.spec.name == "exec" => transaction.flags,
        Some(_) => Flags::empty(),
        None => flags,
    }
}

fn needs_memory(ctx: &Ctx, command: &Command, flags: Flags) -> bool {
    match &ctx.session.transaction {
        Some(transaction) if command.spec.name == "exec" => {
            transaction.flags.contains(Flags::DENY_OOM)
        }
        // The queue itself takes memory.
        Some(_) => !command.spec.flags.contains(Flags::NOT_QUEUED),
        None => flags.contains(Flags::DENY_OOM),
    }
}

/// A web page can make a browser send HTTP here, with commands in the body. Such a connection is dropped.
#[cold]
fn unknown_command(ctx: &mut Ctx) -> Error {
    let name = ctx.request.get(0).unwrap_or_default();
    if name.eq_ignore_ascii_case(b"post") || name.eq_ignore_ascii_case(b"host:") {
        tracing::warn!(
            "Possible SECURITY ATTACK detected: {} sent an HTTP request, and was disconnected",
            ctx.session.peer.addresses()[0]
        );
        ctx.session.is_leaving = true;
    }
    let mut shown = Vec::new();
    for word in ctx.request.skip(1).iter() {
        let Some(room @ 1..) = ECHO_BYTES.checked_sub(shown.len()) else { break };
        shown.extend([b"'", errors::clip(word, room), b"' "].concat());
    }
    let name = errors::clip(name, ECHO_BYTES);
    Error::join(&[b"ERR unknown command '", name, b"', with args beginning with: ", &shown])
}

#[cold]
fn unknown_subcommand(request: Args) -> Error {
    let [parent, name] = [0, 1].map(|index| request.get(index).unwrap_or_default());
    let (parent, name) = (parent.to_ascii_uppercase(), errors::clip(name, ECHO_BYTES));
    Error::join(&[b"ERR unknown subcommand '", name, b"'. Try ", &parent, b" HELP."])
}
