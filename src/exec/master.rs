//! Runs the commands that a master sends. They count as applied, and go on to further replicas, as they came.

use std::mem;

use super::{Prefetcher, call, effects, room, waiters};
use crate::base::user_data;
use crate::clients::Client;
use crate::commands::{self, Ctx, Origin};
use crate::keyspace::Keyspace;
use crate::node::{Node, State};
use crate::replication::Stream;
use crate::resp::{Error, ParseRules, Reply};

/// This server's limits on requests do not bind its master.
const RULES: ParseRules = ParseRules::new(usize::MAX, commands::resolve_logged);

pub fn follow_master(state: &mut State, prefetcher: &mut Prefetcher) {
    let mut share = state.node.with_replicator(|replicator| replicator.share_for_master());
    loop {
        super::outside_commands(state, |State { keyspace, node }| {
            node.replicate(keyspace, |replicator, keyspace| replicator.tend_master(keyspace))
        });
        while !state.node.with_replicator(|replicator| replicator.holds_master())
            && run_stream(state, prefetcher)
        {
            waiters::serve_ready_keys(state);
        }
        state.node.with_replicator(|replicator| replicator.handle_divergence());
        if !state.node.with_replicator(|replicator| replicator.read_more_from_master(&mut share)) {
            return;
        }
    }
}

/// Returns whether it has stopped early, for the sake of clients whose keys are ready.
fn run_stream(State { keyspace, node }: &mut State, prefetcher: &mut Prefetcher) -> bool {
    let Some((id, stream)) = node.replication.stream_mut() else { return false };
    stream.parse(&ParseRules { finds_slots: keyspace.is_clustered(), ..RULES });
    if stream.requests.front().is_none() {
        if let Some(error) = stream.requests.error().map(Error::from) {
            tracing::warn!(
                "== CRITICAL == The master has sent {:?}",
                user_data::error_text(error.text())
            );
            node.with_replicator(|replicator| replicator.note_broken_stream());
        }
        return false;
    }
    let mut stream = mem::take(stream);
    let Some(mut client) = node.check_out(id) else { return false };
    effects::prepare(keyspace, node);
    room::make_room(keyspace, node);
    node.clock.read();
    // The master deletes what has expired. Until then its commands must find what it found.
    keyspace.suspend_expiry(true);
    let is_interrupted = run_commands(keyspace, node, &mut client, &mut stream, prefetcher);
    keyspace.suspend_expiry(false);
    node.check_in(client);
    node.replication.restore_stream(stream);
    is_interrupted
}

fn run_commands(
    db: &mut Keyspace,
    node: &mut Node,
    Client { session, .. }: &mut Client,
    stream: &mut Stream,
    prefetcher: &mut Prefetcher,
) -> bool {
    let reply = &mut Reply::default();
    session.active_at = node.clock.last_reading();
    prefetcher.plan_for(session.database, &stream.requests);
    while !db.is_snapshot_behind()
        && !node.with_replicator(|replicator| replicator.must_leave_master())
        && let Some((command, request)) = stream.requests.front()
    {
        let keys = request.hashed_keys();
        if keys > 0 && prefetcher.has_run_out() {
            prefetcher.plan_for(session.database, &stream.requests);
        }
        prefetcher.advance(db, keys);
        let (input, origin) = (&stream.requests, Origin::Master);
        call::process(&mut Ctx { db, node, session, reply, input, request, origin }, command);
        stream.pop_front();
        if session.transaction.is_none() {
            node.replication.commit(stream, session.database);
        }
        if node.clients.blocking().has_ready_keys() {
            return true;
        }
    }
    false
}
