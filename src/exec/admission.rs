//! Whether a command may run. Every way into a command asks [`admit`], which checks in Redis's order.

use super::room::make_room_for_client;
use super::{roles, routing};
use crate::clients::Session;
use crate::clients::pause;
use crate::commands::{Command, Ctx, Origin, errors};
use crate::keyspace::Room;
use crate::lua::{Script, ScriptFlags};
use crate::node::Node;
use crate::resp::Error;
use crate::spec::Flags;

pub const NOT_IN_LOG: Error = Error::new("ERR This command has no place in the append only file");
const NOT_IN_SCRIPT: Error = Error::new("ERR This Redis command is not allowed from script");
const NO_AUTH: Error = Error::new("NOAUTH Authentication required.");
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

/// How a command has come to run.
#[derive(Clone, Copy)]
pub enum Way {
    /// It has just been read from a client or a master.
    Request,
    /// It was admitted as a request, and has waited since: in a transaction, or for a key.
    Deferred,
    Script(ScriptLimits),
    /// From the append-only file.
    Log,
}

/// What a running script may still do.
#[derive(Clone, Copy)]
pub struct ScriptLimits {
    pub is_read_only: bool,
    /// From then on, neither a limit nor a kill may stop it halfway. A replayed script starts so.
    pub has_written: bool,
    pub allows_oom: bool,
    pub may_cross_slots: bool,
}

/// Decides about `command` with the request in `ctx`.
#[inline(always)]
pub fn admit(ctx: &mut Ctx, command: &Command, way: Way) -> Result<(), Error> {
    check_form(ctx, command, way)?;
    if ctx.is_replayed() {
        return admit_replayed(ctx, command, way);
    }
    check_caller(ctx, command, way)?;
    ctx.authorize(command)?;
    match way {
        Way::Request => check_server(ctx, command),
        Way::Script(limits) => {
            check_script_write(ctx, command.spec.flags, limits)?;
            match ctx.db.is_clustered() {
                true => routing::admit_from_script(ctx, command, limits.may_cross_slots),
                false => Ok(()),
            }
        }
        Way::Deferred | Way::Log => Ok(()),
    }
}

/// Whether the words make a command that can come this way at all.
#[inline(always)]
fn check_form(ctx: &Ctx, command: &Command, way: Way) -> Result<(), Error> {
    let (flags, has_arity) = (command.spec.flags, command.spec.accepts(ctx.request.len()));
    let belongs_in_log =
        Flags::WRITE | Flags::READONLY | Flags::RUNS_SCRIPT | Flags::PREPARES_WRITES;
    match way {
        Way::Request if !command.is_meant_by(ctx.request) => {
            Err(errors::unknown_subcommand(ctx.request))
        }
        Way::Log if !flags.intersects(belongs_in_log) || flags.contains(Flags::DIALS_OUT) => {
            Err(NOT_IN_LOG)
        }
        Way::Script(_) if !has_arity => {
            Err(Error::new("ERR Wrong number of args calling Redis command from script"))
        }
        _ if !has_arity => Err(errors::wrong_arity(&command.spec.name)),
        Way::Script(_) if flags.contains(Flags::NO_SCRIPT) && !is_script_ban_lifted(ctx, flags) => {
            Err(NOT_IN_SCRIPT)
        }
        _ => Ok(()),
    }
}

/// Tests can lift the ban on commands, but for those that would nest a script or a transaction.
#[cold]
fn is_script_ban_lifted(Ctx { node, session, .. }: &Ctx, flags: Flags) -> bool {
    !node.switches.restricts_scripts
        && session.has(node.config.enable_debug_command)
        && !flags.contains(Flags::NEVER_NESTED)
}

/// What a server has run before is applied whatever the limits. But a master has no reason to administer its
/// replica, and nothing that is replayed may call another server.
#[inline]
fn admit_replayed(ctx: &Ctx, command: &Command, way: Way) -> Result<(), Error> {
    let flags = command.spec.flags;
    let administers = flags.contains(Flags::ADMIN) && !flags.contains(Flags::FROM_MASTER);
    match way {
        Way::Script(_) if flags.contains(Flags::DIALS_OUT) => Err(NOT_IN_SCRIPT),
        Way::Request
            if ctx.origin == Origin::Master
                && (administers || flags.contains(Flags::DIALS_OUT)) =>
        {
            Err(Error::new("ERR A master may not send this command"))
        }
        _ => Ok(()),
    }
}

/// The checks on the connection that come before its user's rules.
#[inline(always)]
fn check_caller(ctx: &Ctx, command: &Command, way: Way) -> Result<(), Error> {
    let (flags, Ctx { session, node, .. }) = (command.spec.flags, ctx);
    match way {
        Way::Request
            if flags.contains(Flags::PROTECTED)
                && !session.has(node.config.enable_debug_command) =>
        {
            Err(PROTECTED)
        }
        Way::Request if session.needs_auth() && !flags.contains(Flags::NO_AUTH) => Err(NO_AUTH),
        Way::Request if flags.contains(Flags::NO_MULTI) && session.transaction.is_some() => {
            Err(errors::NOT_IN_TRANSACTION)
        }
        Way::Script(_) if roles::is_stale(ctx) && !flags.contains(Flags::STALE) => {
            Err(Error::new("ERR Can not execute the command on a stale replica"))
        }
        _ => Ok(()),
    }
}

/// Whether the server is in a state to take a request.
#[inline(always)]
fn check_server(ctx: &mut Ctx, command: &Command) -> Result<(), Error> {
    let flags = command.flags_for(ctx.request, ctx.db, &mut ctx.node.scripts);
    if ctx.db.is_clustered() {
        routing::admit(ctx, command, flags)?;
    }
    if ctx.node.config.maxmemory_bytes > 0
        && !ctx.node.persistence.is_loading()
        && ctx.node.scripts.busy().is_none()
        && make_room_for_client(ctx) == Room::Exhausted
        && ctx.effective_flags(flags).contains(Flags::DENY_OOM)
    {
        return Err(errors::NO_MEMORY);
    }
    if is_disk_failing(ctx.node)
        && (flags.intersects(Flags::WRITE | Flags::HEALTH_CHECK)
            || acting_flags(ctx.session, flags).contains(Flags::WRITE))
    {
        admit_to_disk(ctx.node)?;
    }
    if roles::need_checking(ctx) {
        roles::admit(ctx, flags)?;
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
    if ctx.node.persistence.is_loading() && !flags.contains(Flags::LOADING) {
        return Err(errors::STILL_LOADING);
    }
    match ctx.node.scripts.busy() {
        Some(busy) if !flags.contains(Flags::ALLOW_BUSY) => Err(busy.refusal()),
        _ => Ok(()),
    }
}

/// A script's first write meets the limits that a request would have met.
#[inline]
fn check_script_write(ctx: &Ctx, flags: Flags, limits: ScriptLimits) -> Result<(), Error> {
    if limits.is_read_only && flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE) {
        return Err(Error::new("ERR Write commands are not allowed from read-only scripts."));
    }
    if flags.contains(Flags::WRITE) && !limits.has_written {
        roles::admit_write(ctx)?;
        admit_to_disk(ctx.node)?;
        if ctx.node.upkeep.is_out_of_memory(&ctx.node.config)
            && flags.contains(Flags::DENY_OOM)
            && !limits.allows_oom
        {
            return Err(errors::NO_MEMORY);
        }
    }
    Ok(())
}

/// What must hold before a script starts. Inside a transaction, much may have changed since it was admitted.
#[inline]
pub fn admit_script(ctx: &Ctx, script: &Script, is_read_only_command: bool) -> Result<(), Error> {
    if ctx.is_replayed() {
        return Ok(());
    }
    if script.declares(ScriptFlags::NO_CLUSTER) && ctx.is_refused_in_cluster() {
        return Err(Error::new("ERR Can not run script on cluster, 'no-cluster' flag is set."));
    }
    if roles::is_stale(ctx) && !script.declares(ScriptFlags::ALLOW_STALE) {
        return Err(roles::MASTER_DOWN);
    }
    let Some(flags) = script.flags.filter(|flags| !flags.contains(ScriptFlags::NO_WRITES)) else {
        return Ok(());
    };
    roles::admit_write(ctx)?;
    admit_to_disk(ctx.node)?;
    if is_read_only_command {
        return Err(Error::new("ERR Can not execute a script with write flag using *_ro command."));
    }
    if ctx.node.upkeep.is_out_of_memory(&ctx.node.config) && !flags.contains(ScriptFlags::ALLOW_OOM)
    {
        return Err(Error::new(
            "OOM allow-oom flag is not set on the script, can not run it when used memory > 'maxmemory'",
        ));
    }
    Ok(())
}

#[inline]
fn is_disk_failing(node: &Node) -> bool {
    node.persistence.dumps().blocks_writes(&node.config) || node.persistence.aof().is_failing()
}

/// Refuses a write that could not be saved or logged.
#[inline]
fn admit_to_disk(node: &Node) -> Result<(), Error> {
    if is_disk_failing(node) {
        Err(node.persistence.aof().refusal().unwrap_or(CANNOT_SAVE))
    } else {
        Ok(())
    }
}

/// Whether a pause of this kind makes the command wait, even for its place in a transaction.
#[cold]
pub fn is_paused(ctx: &mut Ctx, command: &Command, kind: pause::Kind) -> bool {
    let flags = command.flags_for(ctx.request, ctx.db, &mut ctx.node.scripts);
    let flags = ctx.effective_flags(flags);
    !ctx.session.is_exempt_from_pauses()
        && (kind == pause::Kind::All || flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE))
}

/// Whether a request with these flags could change data if it ran now.
pub fn may_write(session: &Session, flags: Flags) -> bool {
    acting_flags(session, flags).intersects(Flags::WRITE | Flags::MAY_WRITE)
}

/// The flags of what would run now: nothing while commands are queued, and all of them at `EXEC`.
fn acting_flags(session: &Session, flags: Flags) -> Flags {
    match &session.transaction {
        Some(transaction) if flags.contains(Flags::RUNS_QUEUE) => transaction.flags,
        Some(_) => Flags::empty(),
        None => flags,
    }
}

/// A web page can make a browser send HTTP here, with commands in the body. Such a connection is dropped.
#[cold]
pub fn unknown_command(ctx: &mut Ctx) -> Error {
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
        let Some(room @ 1..) = errors::ECHO_BYTES.checked_sub(shown.len()) else { break };
        shown.extend([b"'", errors::clip(word, room), b"' "].concat());
    }
    let name = errors::clip(name, errors::ECHO_BYTES);
    let lead: &[u8] = if shown.is_empty() { b"'" } else { b"', with args beginning with: " };
    Error::join(&[b"ERR unknown command '", name, lead, &shown])
}
