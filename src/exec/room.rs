//! Evicts keys to keep within `maxmemory`, before a command and between turns.

use super::effects;
use crate::base::alloc;
use crate::commands::Ctx;
use crate::keyspace::{Keyspace, Room};
use crate::monitoring::latency::Event;
use crate::state::Server;

/// The client hears of evicted keys before its reply, which may tell that they are gone.
pub fn make_room_for_client(ctx: &mut Ctx) -> Room {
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
