//! Takes one request from its checks to its reply.

use super::admission::{self, Way};
use super::{effects, observe, replay, roles, routing, script};
use crate::base::clock::Reading;
use crate::base::ids::CommandId;
use crate::clients::blocking::Wait;
use crate::clients::{Role, Session, Transaction};
use crate::commands::{self, Command, Ctx, Outcome};
use crate::resp::{Error, Mark, Request};
use crate::spec::Flags;

/// What has become of a request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Processed {
    Answered,
    Blocked,
    /// It has not run, and must be offered again when a pause ends.
    Paused,
}

/// Refuses, queues or runs the request in `ctx`.
#[inline]
pub fn process(ctx: &mut Ctx, id: Option<CommandId>) -> Processed {
    let command = id.map(commands::get);
    ctx.session.last_command = id;
    effects::prepare(ctx.db, ctx.node);
    let verdict = match command {
        Some(command) => admission::admit(ctx, command, Way::Request).map(|()| command),
        None => Err(admission::unknown_command(ctx)),
    };
    let (start, mut is_blocked, mut has_run) = (ctx.reply.mark(), false, false);
    let pause = ctx.node.clients.pauses().kind();
    match verdict {
        Err(error) => refuse(ctx, command, error),
        Ok(command) if pause.is_some_and(|kind| admission::is_paused(ctx, command, kind)) => {
            ctx.node.clients.pauses_mut().hold(ctx.session.conn);
            return Processed::Paused;
        }
        Ok(command) => match &mut ctx.session.transaction {
            Some(transaction) if !command.spec.flags.contains(Flags::NOT_QUEUED) => {
                let flags = command.flags_for(ctx.request, ctx.db, &mut ctx.node.scripts);
                queue(transaction, command, flags, ctx.request.into());
                ctx.reply.status("QUEUED");
            }
            _ => {
                has_run = true;
                if let Some(wait) = call(ctx, command) {
                    let Session { conn, database, .. } = *ctx.session;
                    ctx.node.clients.blocking_mut().block(conn, command.id, database, *wait);
                    is_blocked = true;
                }
                match command.spec.flags.contains(Flags::MEETS_ANY_KEY) {
                    true => ctx.db.journal.skip_multi_exec(),
                    false => ctx.db.journal.finish_unit(),
                }
            }
        },
    }
    if ctx.session.is_asking {
        routing::use_up_asking(ctx.session, command);
    }
    if ctx.session.role != Role::Client {
        roles::keep_reply_off_link(ctx, command, start);
    }
    if !is_blocked
        && ctx.session.reply_mode.mutes_reply()
        && !command.is_some_and(|it| has_run && it.spec.flags.contains(Flags::REPLIES_BY_MESSAGE))
    {
        ctx.reply.truncate(start);
    }
    if is_blocked { Processed::Blocked } else { Processed::Answered }
}

/// As [`process`], in `import-mode`, which keeps the keys that have expired.
#[cold]
#[inline(never)]
pub fn process_import(ctx: &mut Ctx, id: Option<CommandId>) -> Processed {
    // A load has suspended expiry already, and must be the one to end that.
    if ctx.node.persistence.is_loading() {
        return process(ctx, id);
    }
    // The source replays another server's writes, which may need those keys.
    if ctx.session.is_import_source {
        ctx.db.suspend_expiry(true);
        let processed = process(ctx, id);
        ctx.db.suspend_expiry(false);
        return processed;
    }
    // Any other write finds such a key missing. It must remove the key, or a replay of that write would find it.
    let may_write = id
        .map(commands::get)
        .is_some_and(|command| admission::may_write(ctx.session, command.spec.flags));
    ctx.db.keep_expired(!may_write || ctx.node.must_not_expire());
    let processed = process(ctx, id);
    ctx.node.choose_expiry(ctx.db);
    processed
}

/// Runs a command that has passed its checks. Returns what it waits for, if it cannot answer yet.
#[inline(always)]
pub fn call(ctx: &mut Ctx, command: &Command) -> Option<Box<Wait>> {
    let (start, changes, database) = (ctx.reply.mark(), ctx.db.changes(), ctx.session.database);
    let started = ctx.node.clock.last_reading();
    ctx.db.enter(database, ctx.session.notes_usage);
    let result = (command.handler)(ctx, ctx.request.skip(command.name_words));
    ctx.db.journal.finish_command(database, ctx.request, ctx.db.changes() != changes);
    if ctx.node.replication.is_replica()
        && ctx.session.role == Role::Client
        && ctx.db.changes() != changes
    {
        roles::note_own_write(ctx, command);
    }
    effects::apply_for(Some(ctx.session.id), ctx.db, ctx.node);
    match result {
        Ok(Outcome::Done) => {}
        Ok(Outcome::Block(mut wait)) => {
            wait.spent_ns = ctx.node.clock.read().ns_since(started);
            observe::feed_monitors(ctx, command);
            return Some(wait);
        }
        Ok(Outcome::Run(transaction)) => run_transaction(ctx, *transaction),
        Ok(Outcome::RunScript { script, keys }) => {
            if script::run(ctx, command, &script, keys) {
                ctx.node.stats.of(command.id).failed_calls += 1;
                roles::report_failed_script(ctx);
            }
        }
        Ok(Outcome::LoadAof) => replay::reload(ctx),
        Err(error) => {
            ctx.reply.truncate(start);
            ctx.reply.error(&error);
            roles::report(ctx, command.into(), &error);
            conclude(ctx, command, (started, start), Some(&error));
            return None;
        }
    }
    conclude(ctx, command, (started, start), None);
    None
}

/// Counts a command that has come to its end. Its duration includes those of the commands inside it.
#[inline(always)]
fn conclude(
    ctx: &mut Ctx,
    command: &Command,
    (started, start): (Reading, Mark),
    error: Option<&Error>,
) {
    let reply_bytes = ctx.reply.bytes_since(start);
    ctx.session.commands_run += 1;
    let node = &mut *ctx.node;
    let duration_ns = node.clock.read().ns_since(started);
    node.stats.note_call(command.id, error);
    node.stats.of(command.id).note_duration(duration_ns, node.config.latency_tracking);
    if node.observers.care_about(duration_ns, reply_bytes.max(ctx.request.most_bytes())) {
        observe::ended(ctx, command, duration_ns, reply_bytes);
    }
}

/// For a command that has waited since its checks, while its user's rules may have changed. A denial is replied.
pub fn is_still_allowed(ctx: &mut Ctx, command: &Command) -> bool {
    let Err(error) = admission::admit(ctx, command, Way::Deferred) else { return true };
    ctx.node.stats.of(command.id).rejected_calls += 1;
    ctx.node.stats.note_error(&error);
    observe::use_up_caching(ctx, Some(command));
    ctx.reply.error(&error);
    false
}

fn queue(transaction: &mut Transaction, command: &Command, flags: Flags, request: Request) {
    if !transaction.is_doomed {
        // A function that only reads may have been replaced by the time of `EXEC`.
        transaction.flags |= flags | (command.spec.flags & Flags::MAY_WRITE);
        if flags.contains(Flags::SELECTS) {
            transaction.selected_database =
                command.spec.databases_in(request.args()).pop().map(|it| it.1);
        }
        transaction.size_bytes += request.size_bytes();
        transaction.commands.push((command.id, request));
    }
}

#[inline(never)]
fn run_transaction(ctx: &mut Ctx, transaction: Transaction) {
    ctx.reply.array(transaction.commands.len());
    // The time spent on queueing is not the first command's.
    ctx.node.clock.read();
    for (id, request) in &transaction.commands {
        effects::note_interest(ctx.db, ctx.node);
        let (ctx, command) = (&mut ctx.nested(request.args()), commands::get(*id));
        if is_still_allowed(ctx, command) {
            call(ctx, command);
        }
    }
}

#[cold]
fn refuse(ctx: &mut Ctx, command: Option<&Command>, mut error: Error) {
    let command = command.filter(|it| it.is_meant_by(ctx.request));
    ctx.session.last_command = command.map(|command| command.id);
    if let Some(transaction) = &mut ctx.session.transaction {
        transaction.is_doomed = true;
    }
    if let Some(command) = command {
        ctx.node.stats.of(command.id).rejected_calls += 1;
        if command.spec.flags.contains(Flags::RUNS_QUEUE) {
            ctx.end_transaction();
            if !routing::is_redirect(&error) {
                let cause = error.text().strip_prefix(b"ERR ").unwrap_or(error.text());
                error = Error::join(&[b"EXECABORT Transaction discarded because of: ", cause]);
            }
        }
    }
    roles::report(ctx, command, &error);
    ctx.node.stats.note_error(&error);
    observe::use_up_caching(ctx, command);
    if !ctx.session.is_leaving {
        ctx.reply.error(&error);
    }
}
