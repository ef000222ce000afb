//! Tells monitors, the command logs, the latency monitor, the survey of hot keys and the tracking table of a command.
//!
//! A call gets here only if `Observers::care_about` its duration or size, as they do about any while somebody
//! follows every command. So all of them together cost other calls two comparisons.

use std::rc::Rc;

use crate::base::hash::Key;
use crate::base::slot::Slot;
use crate::clients::Notice;
use crate::commands::{Command, Ctx, Origin};
use crate::monitoring::command_log::{self, Excess, LoggedCommand};
use crate::monitoring::compatibility::Spread;
use crate::monitoring::hot_keys::Cost;
use crate::monitoring::latency::Event;
use crate::monitoring::monitors;
use crate::net::Peer;
use crate::node::Node;
use crate::spec::Flags;

#[cold]
pub fn ended(ctx: &mut Ctx, command: &Command, duration_ns: u64, reply_bytes: usize) {
    let flags = command.spec.flags;
    if !flags.contains(Flags::SKIP_MONITOR) {
        feed_monitors(ctx, command);
    }
    if !flags.contains(Flags::SKIP_SLOWLOG)
        && log_if_over(ctx, command, Excess::Slow, duration_ns / 1000)
    {
        ctx.node.stats.note_slow(command.id, duration_ns);
    }
    // What a script calls crosses no network, and what `EXEC` runs has been counted one by one.
    if ctx.origin != Origin::Script && !flags.contains(Flags::RUNS_QUEUE) {
        let (request_bytes, reply_bytes) = (ctx.request.wire_bytes() as u64, reply_bytes as u64);
        log_if_over(ctx, command, Excess::LargeRequest, request_bytes);
        log_if_over(ctx, command, Excess::LargeReply, reply_bytes);
        let slot = slot_of(ctx, command);
        if let Some(survey) = ctx.node.observers.running_survey() {
            survey.note(
                Cost { time_ns: duration_ns, bytes: request_bytes + reply_bytes },
                slot,
                || {
                    let keys = command.spec.keys_in(ctx.request).unwrap_or_default();
                    keys.iter().filter_map(|&(index, _)| ctx.request.get(index)).collect()
                },
            );
        }
    }
    if ctx.node.config.charges_slots() {
        charge_slot(ctx, command, duration_ns, reply_bytes);
    }
    sample_compatibility(ctx, command);
    let event = if flags.contains(Flags::FAST) { Event::FastCommand } else { Event::Command };
    ctx.node.note_latency(event, duration_ns);
    if ctx.node.clients.tracking().is_used() {
        track_reads(ctx, command);
        use_up_caching(ctx, Some(command));
    }
}

fn sample_compatibility(ctx: &mut Ctx, command: &Command) {
    let Some(compatibility) = ctx.node.observers.compatibility() else { return };
    let mut own = Spread::NoKeys;
    command.spec.visit_routed(ctx.request, |key| own = own.with(Spread::OneSlot(key.slot())));
    if !compatibility.is_incompatible(own, ctx.stands_alone() || ctx.is_replayed()) {
        return;
    }
    if ctx.origin == Origin::Script {
        // A script counts once, however many of its commands would be refused.
        compatibility.note_refusal();
    } else if fastrand::u8(..100) < ctx.node.config.cluster_compatibility_sample_percent {
        ctx.node.stats.cluster_incompatible += 1;
    }
}

/// A replayed command has not been routed, so the session does not know its slot.
fn slot_of(ctx: &Ctx, command: &Command) -> Option<Slot> {
    match ctx.db.is_clustered() && ctx.is_replayed() {
        true => command.spec.slot_of(ctx.request),
        false => ctx.session.slot,
    }
}

/// A client's time and reply count for its whole request, and its input for each command that it has sent. A master's
/// transaction may span slots, so there each command counts by itself.
fn charge_slot(ctx: &mut Ctx, command: &Command, duration_ns: u64, reply_bytes: usize) {
    const MULTI_BYTES: usize = "*1\r\n$5\r\nMULTI\r\n".len();
    let is_replayed = ctx.is_replayed();
    let Some(slot) = slot_of(ctx, command).filter(|_| ctx.origin != Origin::Script) else { return };
    let (is_whole, Node { stats, replication, .. }) = (ctx.stands_alone(), &mut *ctx.node);
    if is_whole || is_replayed {
        stats.charge_slot(command.id, slot, duration_ns);
    }
    let cost = stats.slots.of_mut(slot);
    let opening_bytes =
        if command.spec.flags.contains(Flags::RUNS_QUEUE) { MULTI_BYTES } else { 0 };
    cost.input_bytes += (opening_bytes + ctx.request.wire_bytes()) as u64;
    if is_whole {
        let replicated_bytes = ctx.db.journal.replicas.take_command_bytes();
        cost.output_bytes += (reply_bytes + replicated_bytes * replication.replicas().len()) as u64;
    }
}

/// Shows the command to the monitors. One that waits is shown when it begins to, and not again.
#[inline]
pub fn feed_monitors(ctx: &mut Ctx, command: &Command) {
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

/// Returns whether the command has been logged.
fn log_if_over(ctx: &mut Ctx, command: &Command, excess: Excess, amount: u64) -> bool {
    let (config, max_len) = (&ctx.node.config, excess.max_len(&ctx.node.config));
    if amount < excess.threshold(config)
        || max_len == 0 && ctx.node.observers.log(excess).iter().len() == 0
    {
        return false;
    }
    let [client_address, _] = ctx.session.peer.addresses();
    let entry = LoggedCommand {
        at: ctx.node.clock.now(),
        amount,
        words: command_log::abridge(command.without_secrets(ctx.request), config),
        client_address,
        client_name: ctx.session.name.clone(),
    };
    ctx.node.observers.log_mut(excess).add(entry, max_len);
    true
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
pub fn use_up_caching(ctx: &mut Ctx, command: Option<&Command>) {
    if ctx.stands_alone()
        && ctx.session.transaction.is_none()
        && !command.is_some_and(|command| command.spec.flags.contains(Flags::KEEPS_CACHING))
        && let Some(tracker) = ctx.node.clients.tracking_mut().tracker_mut(ctx.session.id)
    {
        tracker.has_opted = false;
    }
}
