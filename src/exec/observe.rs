//! Tells monitors, the slow log, the latency monitor and the tracking table of a command.
//!
//! A call gets here only if `Observers::care_about` its duration, as they do about any while there is a
//! monitor or a tracking client. So all four cost other calls one comparison.

use std::rc::Rc;

use crate::base::hash::Key;
use crate::clients::Notice;
use crate::commands::{Command, Ctx, Origin};
use crate::monitoring::Observers;
use crate::monitoring::latency::Event;
use crate::monitoring::{monitors, slow_log};
use crate::net::Peer;
use crate::spec::Flags;

#[cold]
pub fn ended(ctx: &mut Ctx, command: &Command, duration_ns: u64) {
    let flags = command.spec.flags;
    if !flags.contains(Flags::SKIP_MONITOR) {
        show(ctx, command);
    }
    if duration_ns >= Observers::slow_from_ns(&ctx.node.config)
        && !flags.contains(Flags::SKIP_SLOWLOG)
    {
        log_as_slow(ctx, command, duration_ns);
    }
    let event = if flags.contains(Flags::FAST) { Event::FastCommand } else { Event::Command };
    ctx.node.note_latency(event, duration_ns);
    if ctx.node.clients.tracking().is_used() {
        track_reads(ctx, command);
        end_opting(ctx, Some(command));
    }
}

/// Shows the command to the monitors. One that waits is shown when it begins to, and not again.
#[inline]
pub fn show(ctx: &mut Ctx, command: &Command) {
    if !ctx.node.clients.monitors().is_empty()
        && !command.spec.flags.contains(Flags::ADMIN)
        && !ctx.node.clients.is_blocked(ctx.session.conn)
    {
        send_line(ctx, command);
    }
}

#[cold]
fn send_line(ctx: &mut Ctx, command: &Command) {
    let Ctx { node, session, .. } = ctx;
    let source = match &session.peer {
        _ if matches!(ctx.origin, Origin::Script | Origin::Aof) => "lua".into(),
        Peer::Unix(path) => format!("unix:{}", path.display()),
        peer => peer.addresses()[0].clone(),
    };
    let words = command.without_secrets(ctx.request);
    let line: Rc<str> =
        monitors::line(node.clock.since_epoch(), session.database, &source, words).into();
    for monitor in node.clients.monitors().clone() {
        node.clients.tell(
            monitor,
            Notice::MonitorLine(Rc::clone(&line)),
            &mut node.net,
            &node.config,
        );
    }
}

fn log_as_slow(ctx: &mut Ctx, command: &Command, duration_ns: u64) {
    let [client_address, _] = ctx.session.peer.addresses();
    let entry = slow_log::SlowCommand {
        at: ctx.node.clock.now(),
        duration_us: duration_ns / 1000,
        words: slow_log::abridge(command.without_secrets(ctx.request)),
        client_address,
        client_name: ctx.session.name.clone(),
    };
    ctx.node.observers.slow_log_mut().add(entry, ctx.node.config.slowlog_max_len);
}

/// A script is not followed by the keys that it declares, but by the commands that it calls.
fn track_reads(ctx: &mut Ctx, Command { spec, .. }: &Command) {
    let is_read = spec.flags.contains(Flags::READONLY) && !spec.flags.contains(Flags::RUNS_SCRIPT);
    let keys = match is_read && ctx.node.clients.tracking().follows_reads_of(ctx.session.id) {
        true => spec.keys_in(ctx.request).unwrap_or_default(),
        false => Vec::new(),
    };
    for name in keys.iter().filter_map(|&(index, _)| ctx.request.get(index)) {
        ctx.node.clients.tracking_mut().remember(Key::new(name), ctx.session.id);
    }
    ctx.node.clients.limit_tracked_keys(keys.len(), &mut ctx.node.net, &ctx.node.config);
}

/// `CLIENT CACHING` holds for the next command, transaction or script, other than `CLIENT`.
pub fn end_opting(ctx: &mut Ctx, command: Option<&Command>) {
    if ctx.stands_alone()
        && ctx.session.transaction.is_none()
        && !command.is_some_and(|command| command.spec.flags.contains(Flags::KEEPS_CACHING))
        && let Some(tracker) = ctx.node.clients.tracking_mut().tracker_mut(ctx.session.id)
    {
        tracker.has_opted = false;
    }
}
