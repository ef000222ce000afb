//! Evicts keys to keep within `maxmemory`, before a command and between turns.

use super::effects;
use crate::base::alloc;
use crate::commands::Ctx;
use crate::keyspace::{Keyspace, Room};
use crate::monitoring::latency::Event;
use crate::node::Node;

/// The client hears of evicted keys before its reply, which may tell that they are gone.
pub fn make_room_for_client(ctx: &mut Ctx) -> Room {
    let room = make_room(ctx.db, ctx.node);
    if ctx.node.clients.has_deferred_pushes() {
        ctx.node.clients.catch_up(ctx.session, ctx.reply);
    }
    room
}

pub fn make_room(keyspace: &mut Keyspace, node: &mut Node) -> Room {
    let limit_bytes = node.config.maxmemory_bytes;
    let is_within = limit_bytes == 0 || alloc::used_bytes() <= limit_bytes;
    let leaves_it_to_master =
        || node.replication.is_replica() && node.config.replica_ignore_maxmemory;
    let room = match is_within || node.clients.pauses().kind().is_some() || leaves_it_to_master() {
        true => Room::Enough,
        false if node.config.import_mode => Room::Exhausted,
        // What slow replicas are owed does not count, since evicting would only add to it.
        false => {
            let (_, owed_bytes) = node.replication.memory_bytes(&node.net, &node.config);
            let limit_bytes = limit_bytes.saturating_add(owed_bytes);
            let evict = |node: &mut Node| keyspace.make_room(limit_bytes, &node.config);
            node.timed(Event::EvictionCycle, evict).0
        }
    };
    node.stats.note_over_limit(room != Room::Enough);
    node.upkeep.note_room(room);
    effects::apply(keyspace, node);
    room
}
