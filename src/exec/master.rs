//! Runs the commands that a master sends. They count as applied, and go on to further replicas, as they came.

use std::mem;

use super::{Prefetcher, call, effects, room, waiters};
use crate::commands::{self, Ctx, Origin};
use crate::keyspace::Keyspace;
use crate::replication::{Master, Stream};
use crate::resp::{Error, ParseRules, Reply};
use crate::state::{Client, Server, State};

/// A master's limits are its own.
const RULES: ParseRules =
    ParseRules { max_word_bytes: usize::MAX, resolve: commands::resolve_logged };

pub fn follow_master(state: &mut State, prefetcher: &mut Prefetcher) {
    let mut share = state.server.share_for_master();
    loop {
        super::outside_commands(state, |State { keyspace, server }| server.tend_master(keyspace));
        while !state.server.holds_master() && run_stream(state, prefetcher) {
            waiters::serve_ready_keys(state);
        }
        state.server.heed_divergence();
        if !state.server.read_more_from_master(&mut share) {
            return;
        }
    }
}

/// Returns whether it has stopped early, for the sake of clients whose keys are ready.
fn run_stream(State { keyspace, server }: &mut State, prefetcher: &mut Prefetcher) -> bool {
    let master = server.replication.master.as_mut().filter(|master| master.is_up());
    let Some(open) = master.and_then(Master::open_mut) else { return false };
    open.link.stream.parse(&RULES);
    if open.link.stream.requests.front().is_none() {
        if let Some(error) = open.link.stream.requests.error().map(Error::from) {
            tracing::warn!(
                "== CRITICAL == The master has sent {:?}",
                String::from_utf8_lossy(error.text())
            );
            server.note_broken_stream();
        }
        return false;
    }
    let (id, mut stream) = (open.conn, mem::take(&mut open.link.stream));
    let Some(mut client) = server.check_out(id) else { return false };
    effects::prepare(keyspace, server);
    room::make_room(keyspace, server);
    server.clock.read();
    // The master deletes what has expired. Until then its commands must find what it found.
    keyspace.suspend_expiry(true);
    let is_interrupted = run_commands(keyspace, server, &mut client, &mut stream, prefetcher);
    keyspace.suspend_expiry(false);
    server.check_in(client);
    if let Some(open) = server.replication.master.as_mut().and_then(Master::open_mut) {
        open.link.stream = stream;
    }
    is_interrupted
}

fn run_commands(
    db: &mut Keyspace,
    server: &mut Server,
    Client { session, .. }: &mut Client,
    stream: &mut Stream,
    prefetcher: &mut Prefetcher,
) -> bool {
    let reply = &mut Reply::default();
    session.active_at = server.clock.last_reading();
    prefetcher.plan_for(session.database, &stream.requests);
    while !db.is_snapshot_behind()
        && !server.must_leave_master()
        && let Some((command, request)) = stream.requests.front()
    {
        let keys = request.hashed_keys();
        if keys > 0 && prefetcher.has_run_out() {
            prefetcher.plan_for(session.database, &stream.requests);
        }
        prefetcher.advance(db, keys);
        let (input, origin) = (&stream.requests, Origin::Master);
        call::process(&mut Ctx { db, server, session, reply, input, request, origin }, command);
        stream.pop_front();
        if session.transaction.is_none() {
            stream.commit(&mut server.replication.history);
            server.replication.database = session.database;
        }
        if server.blocking.has_ready_keys() {
            return true;
        }
    }
    false
}
