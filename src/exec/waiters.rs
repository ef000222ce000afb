//! Serves blocked clients whose keys have changed, and ends the waits that have run out.

use std::time::{Duration, Instant};

use super::{call, effects};
use crate::base::hash::Key;
use crate::base::ids::ConnId;
use crate::clients::Client;
use crate::clients::blocking::{Ticket, Waiter};
use crate::commands::{self, Ctx, Origin};
use crate::keyspace::KeyView;
use crate::net::Conn;
use crate::node::State;
use crate::spec::Flags;

/// How long the retry of a write is put off while clients are paused.
const PAUSE_POLL: Duration = Duration::from_millis(50);

/// Goes on until no key is ready: a client that is served may itself write to a key that others wait for.
pub fn serve_ready_keys(state: &mut State) {
    while let Some((database, name)) = state.node.clients.blocking_mut().pop_ready_key() {
        // The command that wrote the key may have outlasted it.
        state.keyspace.follow_clock(&state.node.clock);
        let (key, mut served) = (Key::new(&name), Ticket::default());
        while let kind = state.keyspace.peek_in(database, key).map(KeyView::kind)
            && let Some((ticket, id)) =
                state.node.clients.blocking().next_to_serve(database, key, kind, served)
        {
            served = ticket;
            retry_unless_paused(state, id);
        }
    }
}

fn retry_unless_paused(state: &mut State, id: ConnId) {
    let clients = &mut state.node.clients;
    let is_write = |it: &Waiter| commands::get(it.command).spec.flags.contains(Flags::WRITE);
    match clients.pauses().kind().is_some() && clients.blocking().waiter(id).is_some_and(is_write) {
        true => clients.blocking_mut().set_retry(id, Some(Instant::now() + PAUSE_POLL)),
        false => retry(state, id),
    }
}

/// Runs a waiter's command again. If it still cannot answer, it keeps its place and its timeout.
fn retry(State { keyspace, node }: &mut State, id: ConnId) {
    // A client that has gone takes no element, but it may still be reading its earlier replies.
    let has_keys = node.clients.blocking().waiter(id).is_some_and(|it| !it.wait.keys.is_empty());
    if node.net.get(id).is_none_or(|conn| (has_keys && conn.has_hung_up()) || !conn.is_open()) {
        node.clients.blocking_mut().unblock(id);
        node.net.update(id, Conn::close_after_reply);
        return;
    }
    let Some(waiter) = node.clients.blocking().waiter(id) else { return };
    let (command, request) = (commands::get(waiter.command), waiter.wait.request.clone());
    let (spent_ns, slot) = (waiter.wait.spent_ns, waiter.wait.charged_slot);
    let Some(mut client) = node.check_out(id) else { return };
    let Client { conn, session } = &mut client;
    let Conn { requests: input, reply, .. } = &mut **conn;
    effects::note_interest(keyspace, node);
    let mut ctx = Ctx {
        db: keyspace,
        node,
        session,
        reply,
        input,
        request: request.args(),
        origin: Origin::Client,
    };
    let start = ctx.reply.mark();
    let mut next_wait = None;
    if call::is_still_allowed(&mut ctx, command) {
        next_wait = call::call(&mut ctx, command);
        let spent_ns = next_wait.as_ref().map_or(spent_ns, |wait| wait.spent_ns);
        ctx.node.stats.note_wait(command.id, slot, spent_ns);
    }
    if let Some(wait) = next_wait {
        node.clients.blocking_mut().set_retry(id, wait.retry_at);
    } else {
        if ctx.session.reply_mode.mutes_reply() {
            ctx.reply.truncate(start);
        }
        node.clients.blocking_mut().unblock(id);
        node.clients.resume(id);
        node.persistence.note_writer(id);
    }
    keyspace.journal.finish_unit();
    node.check_in(client);
}

/// Runs the commands whose time for another try has come, and then ends the waits that have run out.
pub fn time_out_waiters(state: &mut State, now: Instant) {
    // A pause may just have run out.
    serve_ready_keys(state);
    let is_due = |&(at, _): &(Instant, ConnId)| at <= now;
    while let Some((_, id)) = state.node.clients.blocking().next_retry().filter(is_due) {
        state.node.clients.blocking_mut().set_retry(id, None);
        retry_unless_paused(state, id);
        serve_ready_keys(state);
    }
    while let Some((_, id)) = state.node.clients.blocking().next_timeout().filter(is_due) {
        state.node.cancel_wait(id, None);
    }
}
